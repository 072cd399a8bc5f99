"""A spec's `[plant]`: what is simulated, by its matrices or by its rates of change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from zonotube.offline.design import Array, Plant, Signal
from zonotube.offline.design.formula import parse
from zonotube.offline.spec import MAX_PLANT_STATES
from zonotube.offline.spec.keys import MATRICES
from zonotube.offline.spec.models import Sizes, read_generators, read_model
from zonotube.offline.spec.table import Axis, Table, is_one_line, refuse_beyond
from zonotube.offline.text import quoted

MAX_PARAMETERS = 200


def read_plant(table: Table, sizes: Sizes, signals: Sequence[Signal], has_outputs: bool) -> Plant:
    """With `C` and a model, or with `rates`, the plant has states of its own.

    `signals` are the states, and then the inputs and the disturbances.
    """
    plant = Plant()
    if "rates" in table:
        plant = _rates(table, [signal.name for signal in signals], sizes.x.size or 0, has_outputs)
        sizes = sizes._replace(x=Axis(len(plant.rates or ()), "state in `plant.rates`"))
    elif "parameters" in table:
        raise table.error("parameters", "needs `plant.rates` that name them")
    elif "C" in table and "A" in table:
        own = Axis(None, "state of the plant")
        count = len(table.matrix("A", own, own))
        refuse_beyond("plant.A", count, MAX_PLANT_STATES, "rows")
        sizes = sizes._replace(x=Axis(count, "row of `plant.A`"))
    x, noisy = sizes.x, "noise_generators" in table
    return replace(
        plant,
        C=table.matrix("C", sizes.y, x) if "C" in table else None,
        model=read_model(table, sizes),
        noise_generators=read_generators(table, "noise_generators", x) if noisy else None,
        x0=table.vector("x0", x) if "x0" in table else None,
        sensor_noise=_sizes_of(table, "sensor_noise", sizes.y),
        sensor_step=_sizes_of(table, "sensor_step", sizes.y),
    )


def _rates(table: Table, signals: Sequence[str], count: int, has_outputs: bool) -> Plant:
    """The first `count` signals are the spec's states, and come first however they are written."""
    for key in (*MATRICES, "continuous"):
        if key in table:
            raise table.error(key, "does not go with `plant.rates`. Keep one of them")
    if "C" in table and not has_outputs:
        raise table.error("C", "goes with `plant.rates` only where the spec has [outputs]")
    rates, given = table.table("rates"), table.table("parameters")
    if missing := [name for name in signals[:count] if name not in rates]:
        raise table.error("rates", f"needs the rate of each state, and lacks {quoted(missing)}")
    hidden = [name for name in rates.content if name in rates and name not in signals[:count]]
    refuse_beyond(rates.path, count + len(hidden), MAX_PLANT_STATES, "states")
    refuse_beyond(given.path, len(given.content), MAX_PARAMETERS, "numbers")
    parameters = {name: given.number(name) for name in given.content}
    names = list(signals)
    for source, own in ((rates, hidden), (given, list(parameters))):
        for name in own:
            if name in names or not name or not is_one_line(name):
                raise source.error(name, "needs a name of its own, which no signal or state has")
            names.append(name)
    texts = {name: _text(rates, name) for name in (*signals[:count], *hidden)}
    used = set().union(*(parse(rates.name(key), text, names).names for key, text in texts.items()))
    if unused := next((name for name in parameters if name not in used), None):
        raise given.error(unused, "is in none of `plant.rates`")
    return Plant(rates=texts, parameters=parameters or None)


def _text(rates: Table, name: str) -> str:
    """It may span lines, or be a bare number."""
    value = rates.get(name)
    if isinstance(value, str):
        return " ".join(line.strip() for line in value.replace("\t", " ").splitlines()).strip()
    if type(value) not in (int, float):
        raise rates.wrong(name, 'a formula in quotes, such as "(u - x)/30"')
    return repr(rates.number(name))


def _sizes_of(table: Table, key: str, axis: Axis) -> Array | None:
    if key not in table:
        return None
    values = table.vector(key, axis)
    if (values < 0).any():
        raise table.error(key, "holds sizes, which cannot be negative")
    return values
