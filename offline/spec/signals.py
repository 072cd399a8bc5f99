"""A spec's states, inputs, disturbances and outputs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from zonotube.offline.design import Output, Signal
from zonotube.offline.errors import SpecError
from zonotube.offline.spec import MAX_CELLS_OF_MEMORY, MAX_STATES
from zonotube.offline.spec.keys import OUTPUT_KEYS, SIGNAL_KEYS
from zonotube.offline.spec.table import Table, is_one_line, refuse_beyond


def read_signals(top: Table, group: str, most: int, known_model: bool) -> tuple[Signal, ...]:
    table = top.table(group)
    measured = group == "disturbances"
    if not table.content and not measured:
        raise SpecError(f"The spec has no {group}. Add [{group}.NAME] with its `min` and `max`.")
    refuse_beyond(group, len(table.content), most, "signals")
    _refuse_bad_names(table, SIGNAL_KEYS[group])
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
    if is_input and "setpoint" in table and not low <= table.number("setpoint") <= high:
        raise table.wrong("setpoint", f"within the input's limits, {low:g} to {high:g}")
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
        max_rate=_max_rate(table),
        rate_weight=table.at_least("rate_weight", 0.0, 0.0),
        delay=table.at_least("delay", 0.0, 0.0) if "delay" in table else None,
        lag=table.at_least("lag", 0.0, 0.0) if "lag" in table else None,
        history=table.whole("history", 0, MAX_CELLS_OF_MEMORY) if "history" in table else None,
    )


def states_a_weight(top: Table) -> bool:
    groups = (top.table(group) for group in ("states", "inputs"))
    signals = [group.table(name) for group in groups for name in group.content]
    return any("weight" in signal or signal.get("rate_weight") for signal in signals)


def refuse_shared_names(signals: Sequence[Signal | Output]) -> None:
    names = [signal.name for signal in signals]
    for name in names:
        if names.count(name) > 1:
            raise SpecError(f"Two signals are named `{name}`. Give each a name of its own.")


def _max_rate(table: Table) -> float | None:
    return None if table.limit("max_rate", math.inf) is None else table.positive("max_rate")


def read_outputs(top: Table) -> tuple[Output, ...]:
    group = top.table("outputs")
    refuse_beyond("outputs", len(group.content), MAX_STATES, "signals")
    _refuse_bad_names(group, OUTPUT_KEYS)
    return tuple(_output(group.table(name, OUTPUT_KEYS), name) for name in group.content)


def _output(table: Table, name: str) -> Output:
    if "noise" not in table:
        raise table.wrong("noise", "the most that the sensor errs by, or 0 for an exact one")
    return Output(name, table.at_least("noise", 0.0, 0.0), table.text("unit", ""))


def _refuse_bad_names(table: Table, keys: Sequence[str]) -> None:
    group = table.path
    for name, value in table.content.items():
        if not name.strip() or not is_one_line(name):
            raise SpecError(f"`{group}` has the name {name!r}; a name is one line of text.")
        if name in keys and not isinstance(value, Mapping):
            raise table.error(name, f"belongs to no signal. Put it under [{group}.NAME]")
