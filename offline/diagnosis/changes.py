"""A change to a spec that was certified, in the user's words."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zonotube.offline.control.reference import quantity
from zonotube.offline.design import Transitions
from zonotube.offline.diagnosis.editions import edition_gains
from zonotube.offline.diagnosis.possible import bounds
from zonotube.offline.spec import Spec
from zonotube.offline.text import listed


@dataclass(frozen=True)
class Change:
    """With `overrides`, the spec gave a verified design of this `share`."""

    description: str
    overrides: tuple[str, ...]
    share: float

    @property
    def flags(self) -> str:
        """The overrides, ready for a shell."""
        return " ".join(f"--set {shlex.quote(override)}" for override in self.overrides)


def describe(old: Spec, new: Spec, transitions: Transitions | None) -> str:
    """One sentence on how `new` differs from `old`, with what each difference presumes."""
    kinds = (_edition, _noise, _sensors, _setpoints, _limits, _rows, _controller)
    steps = [step for kind in kinds for step in kind(old, new)]
    sentence = "; ".join([*_sampling(old, new, transitions), *steps])
    return f"{sentence[:1].upper()}{sentence[1:]}."


def _sampling(old: Spec, new: Spec, transitions: Transitions | None) -> Iterator[str]:
    if new.sample_time != old.sample_time and transitions:
        yield f"sample every {new.sample_time:g} s, which leaves {len(transitions.x):,} transitions"
    if old.plant.model and not new.plant.model:
        yield "drop [plant], which holds for the old sample time"


def _edition(old: Spec, new: Spec) -> Iterator[str]:
    if new.edition != old.edition:
        yield f"use edition {new.edition}, to {edition_gains(old)}"


def _sensors(old: Spec, new: Spec) -> Iterator[str]:
    better = [
        f"{after.name} to ±{after.noise:g} {after.unit}".rstrip()
        for before, after in zip(old.outputs, new.outputs, strict=True)
        if after.noise != before.noise
    ]
    if better:
        yield f"measure {listed(better, len(better))}, if a sensor can do that"


def _rows(old: Spec, new: Spec) -> Iterator[str]:
    for before, after in zip(old.inputs, new.inputs, strict=True):
        if after.max_rate is not None and after.max_rate != before.max_rate:
            rate = quantity(after.max_rate, after)
            yield f"let {after.name} change by {rate} a second, as it does in the log"
    for was, text in zip(old.inequalities, new.inequalities, strict=True):
        if text != was:
            yield f'loosen "{was}" to "{text}"'


def _noise(old: Spec, new: Spec) -> Iterator[str]:
    before, after = old.noise.generators, new.noise.generators
    if after is None:
        if before is not None:
            yield "estimate the noise from the log, so that the promise rests on that estimate"
        elif new.noise.margin > old.noise.margin:
            yield f"raise the noise margin to {new.noise.margin:g}, to cover what the model lacks"
        elif new.noise.margin < old.noise.margin:
            yield f"lower the noise margin to {new.noise.margin:g}, which trusts the log more"
    elif before is not None and not np.array_equal(before, after):
        widths = np.abs(after).sum(axis=1)
        sizes = [
            f"±{quantity(w, s, 3)} in {s.name}" for w, s in zip(widths, new.states, strict=True)
        ]
        if (widths <= np.abs(before).sum(axis=1)).all():
            yield f"bound the noise by {listed(sizes)}, if it really is that small"
        else:
            yield f"bound the noise by {listed(sizes)}, which fits the log"


def _setpoints(old: Spec, new: Spec) -> Iterator[str]:
    moved = [
        f"{after.name} to {quantity(after.setpoint, after, 12)}"
        for before, after in zip(old.states, new.states, strict=True)
        if after.setpoint is not None and after.setpoint != before.setpoint
    ]
    if moved:
        yield f"move the setpoint of {listed(moved, len(moved))}"


def _limits(old: Spec, new: Spec) -> Iterator[str]:
    """The new ranges, grouped by what happened to them and what that presumes."""
    groups: dict[tuple[str, str], list[str]] = {}
    for before, after in zip(old.signals, new.signals, strict=True):
        (low, high), (new_low, new_high) = bounds(before), bounds(after)
        wider, narrower = new_low < low or new_high > high, new_low > low or new_high < high
        if not wider and not narrower:
            continue
        verb = "shift" if wider and narrower else "widen" if wider else "narrow"
        proviso = ", if it stays there" if before in old.disturbances else ""
        if wider and before in old.inputs:
            proviso = ", which it reaches in the log"
        limits = f"{after.name} to [{new_low:.12g}, {new_high:.12g}] {after.unit}".rstrip()
        groups.setdefault((verb, proviso), []).append(limits)
    for (verb, proviso), ranges in groups.items():
        yield f"{verb} {listed(ranges, len(ranges))}{proviso}"


def _controller(old: Spec, new: Spec) -> Iterator[str]:
    before, after = old.controller, new.controller
    if before.gain is not None and after.gain is None:
        yield "let the design search the gain"
    if new.memory != old.memory:
        yield "keep the memory that the search found"
    if after.tube != before.tube:
        yield f"use the {after.tube} tube"
    if after.terminal != before.terminal:
        yield f"use the {after.terminal} terminal set"
    if after.contraction != before.contraction:
        yield "let the design choose the contraction"
    if after.precision != before.precision:
        yield f"compute in {after.precision} precision"
