"""From a TOML file or a dict to a checked `Spec`. No log is opened here."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from zonotube.offline import spec as bounds
from zonotube.offline.design import Precision, TerminalKind
from zonotube.offline.errors import SpecError
from zonotube.offline.spec import (
    ControllerSpec,
    DataSpec,
    Log,
    MemoryKind,
    ScenarioSpec,
    Spec,
    TubeKind,
)
from zonotube.offline.spec import source as spec_source
from zonotube.offline.spec.columns import as_columns
from zonotube.offline.spec.combinations import refuse_unsupported
from zonotube.offline.spec.constraints import read_constraints
from zonotube.offline.spec.keys import MATRICES, TABLE_KEYS, TOP_KEYS
from zonotube.offline.spec.models import Sizes, read_model, read_noise, read_sensors
from zonotube.offline.spec.plant import read_plant
from zonotube.offline.spec.sampling import sampled
from zonotube.offline.spec.shapes import read_keep_outs, read_region
from zonotube.offline.spec.signals import (
    read_outputs,
    read_signals,
    refuse_shared_names,
    states_a_weight,
)
from zonotube.offline.spec.systems import is_system, write_out
from zonotube.offline.spec.table import Axis, Table, is_one_line, shown

SpecSource = str | os.PathLike[str] | Mapping[str, Any] | Spec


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
    if is_system(content.get("model")):
        content["model"] = {"system": content["model"]}
    spec_source.apply_overrides(content, overrides)
    try:
        notes = write_out(content)
        spec = _spec(Table(content, "", TOP_KEYS), path, data)
    except SpecError as error:
        if path is None:
            raise
        raise type(error)(f"{path.name}: {error}") from None
    best_effort = isinstance(source, Spec) and source.best_effort
    return replace(spec, best_effort=best_effort, notes=(*notes, *spec.notes))


def _is_log(data: object) -> bool:
    """Whether `data` holds the log itself, and not the table that names it."""
    if not isinstance(data, Mapping):
        return data is not None
    columns = all(not isinstance(v, str) and hasattr(v, "__len__") for v in data.values())
    return columns and len(data) > 1 and "file" not in data


def _spec(top: Table, path: Path | None, given: object) -> Spec:
    edition = top.whole("edition", 1, bounds.EDITION, 1)
    model, plant = _section(top, "model"), _section(top, "plant")
    known = any(key in model for key in MATRICES)
    states = read_signals(top, "states", bounds.MAX_STATES, known)
    inputs = read_signals(top, "inputs", bounds.MAX_INPUTS, known)
    disturbances = read_signals(top, "disturbances", bounds.MAX_DISTURBANCES, known)
    outputs = read_outputs(top)
    refuse_shared_names(states + inputs + disturbances)
    refuse_shared_names(outputs + inputs + disturbances)
    x, u = Axis(len(states), "state"), Axis(len(inputs), "input")
    y = Axis(len(outputs), "output") if outputs else x
    sizes = Sizes(x, u, Axis(len(disturbances), "disturbance"), y)
    spec = Spec(
        name=_name(top, path),
        sample_time=top.positive("sample_time"),
        states=states,
        inputs=inputs,
        disturbances=disturbances,
        data=_data(_section(top, "data"), path.parent if path else Path(), given, known),
        model=read_model(model, sizes),
        offset=model.flag("offset", True),
        noise=read_noise(_section(top, "noise"), x, known),
        region=read_region(_section(top, "region"), x) if "region" in top else None,
        keep_outs=read_keep_outs(top, [state.name for state in states]),
        controller=_controller(_section(top, "controller"), x, u),
        scenarios=_scenarios(_section(top, "scenarios")),
        plant=read_plant(plant, sizes, states + inputs + disturbances, bool(outputs)),
        edition=edition,
        memory=model.choice("memory", get_args(MemoryKind)) if "memory" in model else None,
        outputs=outputs,
        C=read_sensors(model, sizes, states, outputs) if known or not outputs else None,
        inequalities=_inequalities(top),
        weighted=states_a_weight(top),
    )
    spec = _constrained(spec)
    refuse_unsupported(spec)
    return sampled(spec, model.stated_flag("continuous"), plant.stated_flag("continuous"))


def _section(top: Table, key: str) -> Table:
    return top.table(key, TABLE_KEYS[key])


def _inequalities(top: Table) -> tuple[str, ...]:
    texts = top.get("constraints", [])
    texts = [texts] if isinstance(texts, str) else texts
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise top.wrong("constraints", 'a list of inequalities, such as ["Q1 + Q2 <= 120"]')
    return tuple(texts)


def _constrained(spec: Spec) -> Spec:
    """With the linear constraints and the region that its inequalities stand for."""
    linear, curved = read_constraints(
        spec.inequalities, spec.states, spec.inputs, spec.disturbances
    )
    return replace(spec, constraints=linear, curved=curved)


def _name(top: Table, path: Path | None) -> str:
    name = top.text("name", path.stem if path else "controller").strip()
    if not name:
        raise top.error("name", "is empty; it is the prefix of the C symbols")
    return name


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
        period=table.positive("period") if "period" in table else None,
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


def _controller(table: Table, x: Axis, u: Axis) -> ControllerSpec:
    return ControllerSpec(
        horizon=table.whole("horizon", 1, bounds.MAX_HORIZON) if "horizon" in table else None,
        terminal=table.choice("terminal", get_args(TerminalKind), ControllerSpec.terminal),
        contraction=table.positive("contraction", below=1.0) if "contraction" in table else None,
        gain=table.matrix("gain", u, x) if "gain" in table else None,
        precision=table.choice("precision", get_args(Precision)) if "precision" in table else None,
        tube=table.choice("tube", get_args(TubeKind)) if "tube" in table else None,
        tracking=table.stated_flag("tracking"),
        clear_path=table.stated_flag("clear_path"),
        between_samples=table.stated_flag("between_samples"),
        planner=table.stated_flag("planner"),
        response_time=_response_time(table) if "response_time" in table else None,
    )


def _response_time(table: Table) -> bounds.ResponseTime:
    if not isinstance(stated := table.get("response_time"), str):
        return table.positive("response_time")
    if stated != "auto":
        raise table.wrong("response_time", 'a number of seconds, or "auto"')
    return "auto"


def _scenarios(table: Table) -> ScenarioSpec:
    return ScenarioSpec(
        count=table.whole("count", 1, bounds.MAX_SCENARIOS, ScenarioSpec.count),
        validation=table.whole("validation", 1, bounds.MAX_SCENARIOS, ScenarioSpec.validation),
        delta=table.positive("delta", ScenarioSpec.delta, below=1.0),
        seed=table.whole("seed", 0, 2**63 - 1, ScenarioSpec.seed),
        target=table.positive("target", below=1.0) if "target" in table else None,
    )
