"""From a TOML file or a dict to a checked `Spec`. No log is opened here."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np

from zonotube.offline.design import (
    Array,
    KeepOut,
    Model,
    Plant,
    Precision,
    Region,
    Signal,
    TerminalKind,
)
from zonotube.offline.errors import SpecError
from zonotube.offline.logs.memory import as_columns
from zonotube.offline.spec import ControllerSpec, DataSpec, Log, NoiseSpec, ScenarioSpec, Spec
from zonotube.offline.spec import checked as bounds
from zonotube.offline.spec import source as spec_source
from zonotube.offline.spec.source import NOISE_KINDS, SIGNAL_KEYS
from zonotube.offline.spec.table import Axis, Table, is_one_line, shown
from zonotube.offline.text import quoted, suggest

SpecSource = str | os.PathLike[str] | Mapping[str, Any] | Spec

_MATRICES = ("A", "B", "E", "c")
TABLE_KEYS = {
    "data": ("file", "time", "run", "closed_loop", "time_unit", "sheet"),
    "noise": (*NOISE_KINDS, "center"),
    "model": ("offset", *_MATRICES),
    "region": ("c", "G", "E", "A", "b", "R"),
    "keep_out": ("states", "center", "radii", "min", "max"),
    "controller": ("horizon", "terminal", "contraction", "gain", "precision"),
    "scenarios": ("count", "validation", "delta", "seed", "target"),
    "plant": (*_MATRICES, "noise_generators", "x0"),
}
_TOP_KEYS = ("name", "sample_time", *SIGNAL_KEYS, *TABLE_KEYS)
_Sizes = tuple[Axis, Axis, Axis]


class MissingLog(SpecError):
    """The spec has neither a log nor a known model."""


def read_spec(source: SpecSource, *, data: object = None, overrides: Sequence[str] = ()) -> Spec:
    """Read and check a spec, or raise SpecError.

    `data` replaces `data.file`: a path, a mapping of columns, a DataFrame, or a list of those.
    Each of `overrides` is a KEY=VALUE.
    """
    path = None
    if isinstance(source, Spec):
        content = spec_source.from_spec(source)
    elif isinstance(source, Mapping):
        content = spec_source.from_mapping(source)
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        content = spec_source.from_file(path)
    else:
        raise SpecError(f"A spec is the path of a TOML file or a dict, not {shown(source)}.")
    if _is_log(content.get("data")):
        content["data"] = {"file": content["data"]}
    spec_source.apply_overrides(content, overrides)
    try:
        return _spec(Table(content, "", _TOP_KEYS), path, data)
    except SpecError as error:
        if path is None:
            raise
        raise type(error)(f"{path.name}: {error}") from None


def _is_log(data: object) -> bool:
    """Whether `data` holds the log itself, and not the table that names it."""
    if not isinstance(data, Mapping):
        return data is not None
    columns = all(not isinstance(v, str) and hasattr(v, "__len__") for v in data.values())
    return columns and len(data) > 1 and "file" not in data


def _spec(top: Table, path: Path | None, given: object) -> Spec:
    model = _section(top, "model")
    known = any(key in model for key in _MATRICES)
    states = _signals(top, "states", bounds.MAX_STATES, known)
    inputs = _signals(top, "inputs", bounds.MAX_INPUTS, known)
    disturbances = _signals(top, "disturbances", bounds.MAX_DISTURBANCES, known)
    _refuse_shared_names(states + inputs + disturbances)
    x, u = Axis(len(states), "state"), Axis(len(inputs), "input")
    sizes = (x, u, Axis(len(disturbances), "disturbance"))
    spec = Spec(
        name=_name(top, path),
        sample_time=top.positive("sample_time"),
        states=states,
        inputs=inputs,
        disturbances=disturbances,
        data=_data(_section(top, "data"), path.parent if path else Path(), given, known),
        model=_model(model, sizes),
        offset=model.flag("offset", True),
        noise=_noise(_section(top, "noise"), x, known),
        region=_region(_section(top, "region"), x) if "region" in top else None,
        keep_outs=_keep_outs(top, [state.name for state in states]),
        controller=_controller(_section(top, "controller"), x, u),
        scenarios=_scenarios(_section(top, "scenarios")),
        plant=_plant(_section(top, "plant"), sizes),
    )
    if spec.data and spec.data.closed_loop and spec.controller.gain is None:
        raise SpecError(
            "`data.closed_loop` needs the `controller.gain` that it was recorded under."
        )
    return spec


def _section(top: Table, key: str) -> Table:
    return top.table(key, TABLE_KEYS[key])


def _name(top: Table, path: Path | None) -> str:
    name = top.text("name", path.stem if path else "controller").strip()
    if not name:
        raise top.error("name", "is empty; it is the prefix of the C symbols")
    return name


def _refuse_beyond(path: str, count: int, most: int, items: str) -> None:
    if count > most:
        raise SpecError(f"`{path}` has {count:,} {items}; at most {most} are supported.")


def _signals(top: Table, group: str, most: int, known_model: bool) -> tuple[Signal, ...]:
    table = top.table(group)
    measured = group == "disturbances"
    if not table.content and not measured:
        raise SpecError(f"The spec has no {group}. Add [{group}.NAME] with its `min` and `max`.")
    _refuse_beyond(group, len(table.content), most, "signals")
    for name, value in table.content.items():
        if not name.strip() or not is_one_line(name):
            raise SpecError(f"`{group}` has the name {name!r}; a name is one line of text.")
        if name in SIGNAL_KEYS[group] and not isinstance(value, Mapping):
            raise table.error(name, f"belongs to no signal. Put it under [{group}.NAME]")
    signals = tuple(_signal(table, name) for name in table.content)
    if measured or not known_model:
        why = (
            "a disturbance needs its range" if measured else "learning from a log needs both limits"
        )
        for signal in signals:
            for key, limit in (("min", signal.lower), ("max", signal.upper)):
                if limit is None:
                    raise table.error(f"{signal.name}.{key}", f"must be a finite number: {why}")
    return signals


def _signal(group: Table, name: str) -> Signal:
    table = group.table(name, SIGNAL_KEYS[group.path])
    lower, upper = table.limit("min", -math.inf), table.limit("max", math.inf)
    low, high = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if low >= high:
        raise table.error("min", f"({low:g}) must be below `max` ({high:g})")
    safe = table.number("safe") if "safe" in table else None
    if safe is not None and not low <= safe <= high:
        raise table.wrong("safe", f"within the input's limits, {low:g} to {high:g}")
    is_input = group.path == "inputs"
    return Signal(
        name=name,
        lower=lower,
        upper=upper,
        unit=table.text("unit", ""),
        column=table.column("column"),
        setpoint=table.number("setpoint") if "setpoint" in table else None,
        weight=table.positive("weight", 1.0) if is_input else table.at_least("weight", 0.0, 1.0),
        abs_weight=table.at_least("abs_weight", 0.0, 0.0),
        safe=safe,
    )


def _refuse_shared_names(signals: Sequence[Signal]) -> None:
    names = [signal.name for signal in signals]
    for name in names:
        if names.count(name) > 1:
            raise SpecError(f"Two signals are named `{name}`. Give each a name of its own.")


def _data(table: Table, folder: Path, given: object, known_model: bool) -> DataSpec | None:
    if given is None:
        logs = _logs(table.get("file"), "data.file", folder)
    else:
        logs = _logs(given, "data", Path())
    if known_model:
        if logs or any(key in table for key in TABLE_KEYS["data"]):
            raise SpecError("The spec has both `data` and a known model (`model.A`). Keep one.")
        return None
    if not logs:
        raise MissingLog(
            "The spec needs a log (`data.file`), or a known model (`model.A` and `model.B`)."
        )
    units = list(bounds.SECONDS_PER)
    return DataSpec(
        logs=logs,
        time=table.column("time"),
        run=table.column("run"),
        closed_loop=_logs(table.get("closed_loop"), "data.closed_loop", folder),
        time_unit=table.choice("time_unit", units) if "time_unit" in table else None,
        sheet=table.text("sheet") if "sheet" in table else None,
    )


def _logs(value: object, key: str, folder: Path) -> tuple[Log, ...]:
    if value is None:
        return ()
    logs = value if isinstance(value, list | tuple) else [value]
    return tuple(_log(log, key, folder) for log in logs)


def _log(value: object, key: str, folder: Path) -> Log:
    if isinstance(value, str):
        if not is_one_line(value):
            raise SpecError(
                f"`{key}` is {value!r}: between double quotes a backslash starts an escape. "
                "Write the path with forward slashes."
            )
        if value.strip():
            return folder / os.path.expanduser(value.replace("\\", "/"))  # noqa: PTH111
    elif isinstance(value, os.PathLike):
        return folder / value
    elif (columns := as_columns(value)) is not None:
        return columns
    raise SpecError(
        f"`{key}` must be a log's path, or its columns by name, or a list of logs, "
        f"not {shown(value)}."
    )


def _model(table: Table, sizes: _Sizes) -> Model | None:
    if not any(key in table for key in _MATRICES):
        return None
    x, u, d = sizes
    A, B = table.matrix("A", x, x), table.matrix("B", x, u)
    return Model(
        A=A,
        B=B,
        E=table.matrix("E", x, d) if d.size or "E" in table else np.zeros((len(A), 0)),
        c=table.vector("c", x) if "c" in table else np.zeros(len(A)),
    )


def _noise(table: Table, x: Axis, known_model: bool) -> NoiseSpec:
    kinds = [kind for kind in NOISE_KINDS if kind in table]
    if len(kinds) > 1:
        raise SpecError(f"`noise` has {quoted(kinds)}. Keep one of them.")
    if "bound" in table:
        generators = np.diag(table.vector("bound", x))
        if (generators < 0).any():
            raise table.error("bound", "holds half-widths, which cannot be negative")
    elif "generators" in table:
        generators = _generators(table, "generators", x)
    elif known_model:
        raise SpecError(
            "A known model has no log to estimate the noise from. "
            "State it with `noise.bound` or `noise.generators`."
        )
    elif "center" in table:
        raise table.error("center", "needs `noise.generators` or `noise.bound`")
    else:
        return NoiseSpec(margin=table.at_least("margin", 1.0, NoiseSpec.margin))
    return NoiseSpec(generators, table.vector("center", x) if "center" in table else None)


def _generators(table: Table, key: str, x: Axis) -> Array:
    generators = table.matrix(key, x, Axis(None, "generator"))
    if not generators.size:
        raise table.error(key, "is empty. For no noise, give one column of zeros")
    _refuse_beyond(table.name(key), generators.shape[1], bounds.MAX_NOISE_GENERATORS, "columns")
    return generators


def _region(table: Table, x: Axis) -> Region:
    c, G = table.vector("c", x), table.matrix("G", x, Axis(None, "generator"))
    if not G.size:
        raise table.error("G", "has no columns, so the region is a single point")
    _refuse_beyond("region.G", G.shape[1], bounds.MAX_MONOMIALS, "columns")
    terms = Axis(G.shape[1], "column of `G`")
    E = table.exponents("E", Axis(None, "factor"), terms, bounds.MAX_DEGREE)
    _refuse_beyond("region.E", len(E), bounds.MAX_FACTORS, "rows (factors)")
    missing = [key for key in ("A", "b", "R") if key not in table]
    if len(missing) == 3:
        return Region(c, G, E)
    if missing:
        raise SpecError(f"`region` lacks {quoted(missing)}: its constraints need `A`, `b` and `R`.")
    A = table.matrix("A", Axis(None, "constraint"), Axis(None, "term"))
    if not A.size:
        raise table.error("A", "is empty. Leave out `A`, `b` and `R` for no constraints")
    _refuse_beyond("region.A", A.shape[0], bounds.MAX_CONSTRAINTS, "rows (constraints)")
    _refuse_beyond("region.A", A.shape[1], bounds.MAX_MONOMIALS, "columns")
    factors, terms = Axis(len(E), "row of `E`"), Axis(A.shape[1], "column of `A`")
    b = table.vector("b", Axis(len(A), "row of `A`"))
    return Region(c, G, E, A, b, table.exponents("R", factors, terms, bounds.MAX_DEGREE))


def _keep_outs(top: Table, names: Sequence[str]) -> tuple[KeepOut, ...]:
    tables = top.get("keep_out", [])
    if not isinstance(tables, list):
        raise top.wrong("keep_out", "a list of tables, each written [[keep_out]]")
    _refuse_beyond("keep_out", len(tables), bounds.MAX_KEEP_OUTS, "entries")
    return tuple(
        _keep_out(Table(table, f"keep_out.{number}", TABLE_KEYS["keep_out"]), names)
        for number, table in enumerate(tables, start=1)
    )


def _keep_out(table: Table, names: Sequence[str]) -> KeepOut:
    states = _listed_states(table, names)
    axis = Axis(len(states), "of its `states`")
    is_box = "min" in table or "max" in table
    if is_box == ("center" in table or "radii" in table):
        raise SpecError(
            f"`{table.path}` needs either `center` with `radii` (an ellipsoid), "
            "or `min` with `max` (a box)."
        )
    if not is_box:
        center, radii = table.vector("center", axis), table.vector("radii", axis)
        if (radii <= 0).any():
            raise table.wrong("radii", "above 0")
        return KeepOut("ellipsoid", states, center, radii)
    lower, upper = table.vector("min", axis), table.vector("max", axis)
    if (lower >= upper).any():
        raise table.error(
            "min", f"must be below `max` for {names[states[np.argmax(lower >= upper)]]}"
        )
    return KeepOut("box", states, (lower + upper) / 2, (upper - lower) / 2)


def _listed_states(table: Table, names: Sequence[str]) -> tuple[int, ...]:
    chosen = table.get("states")
    if not chosen or not isinstance(chosen, list) or not all(isinstance(n, str) for n in chosen):
        raise table.wrong("states", f'a list of state names, such as ["{names[0]}"]')
    for name in chosen:
        if name not in names:
            hint = suggest(name, names, "states")
            raise SpecError(f"`{table.name('states')}` names `{name}`, which is no state. {hint}")
        if chosen.count(name) > 1:
            raise table.error("states", f"names `{name}` twice")
    return tuple(names.index(name) for name in chosen)


def _controller(table: Table, x: Axis, u: Axis) -> ControllerSpec:
    return ControllerSpec(
        horizon=table.whole("horizon", 1, bounds.MAX_HORIZON, ControllerSpec.horizon),
        terminal=table.choice("terminal", get_args(TerminalKind), ControllerSpec.terminal),
        contraction=table.positive("contraction", below=1.0) if "contraction" in table else None,
        gain=table.matrix("gain", u, x) if "gain" in table else None,
        precision=table.choice("precision", get_args(Precision)) if "precision" in table else None,
    )


def _scenarios(table: Table) -> ScenarioSpec:
    return ScenarioSpec(
        count=table.whole("count", 1, bounds.MAX_SCENARIOS, ScenarioSpec.count),
        validation=table.whole("validation", 1, bounds.MAX_SCENARIOS, ScenarioSpec.validation),
        delta=table.positive("delta", ScenarioSpec.delta, below=1.0),
        seed=table.whole("seed", 0, 2**63 - 1, ScenarioSpec.seed),
        target=table.positive("target", below=1.0) if "target" in table else None,
    )


def _plant(table: Table, sizes: _Sizes) -> Plant:
    x, noisy = sizes[0], "noise_generators" in table
    return Plant(
        model=_model(table, sizes),
        noise_generators=_generators(table, "noise_generators", x) if noisy else None,
        x0=table.vector("x0", x) if "x0" in table else None,
    )
