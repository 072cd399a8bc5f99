"""A change to a spec that was certified, and the steps that it consists of."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from zonotube.offline.design import Signal, Transitions
from zonotube.offline.diagnosis.possible import bounds
from zonotube.offline.errors import Finding
from zonotube.offline.spec import EDITION, Spec


@dataclass(frozen=True)
class Change:
    """With `overrides`, the spec gave a verified design of this `share`.

    `description` is the sentence for its `steps`.
    """

    description: str
    overrides: tuple[str, ...]
    share: float
    steps: tuple[Finding, ...] = ()

    @property
    def flags(self) -> str:
        """The overrides, ready for a shell."""
        return " ".join(f"--set {shlex.quote(override)}" for override in self.overrides)


def differences(old: Spec, new: Spec, transitions: Transitions | None) -> Iterator[Finding]:
    """How `new` differs from `old`, with what each difference presumes."""
    if new.sample_time != old.sample_time and transitions:
        yield Finding("resample", seconds=new.sample_time, count=len(transitions.x))
    if old.plant.model and not new.plant.model:
        yield Finding("drop_plant")
    if new.edition != old.edition:
        yield Finding("use_edition", edition=new.edition, gains=edition_gains(old))
    yield from _noise(old, new)
    if better := _changed(old.outputs, new.outputs, "noise"):
        yield Finding("measure_better", outputs=better)
    if moved := _changed(old.states, new.states, "setpoint"):
        yield Finding("move_setpoints", states=moved)
    yield from _limits(old, new)
    for signal in _changed(old.inputs, new.inputs, "max_rate"):
        yield Finding("allow_rate", signal=signal)
    for was, text in zip(old.inequalities, new.inequalities, strict=True):
        if text != was:
            yield Finding("loosen", was=was, text=text)
    yield from _controller(old, new)


def _changed(old: Sequence[object], new: Sequence[object], key: str) -> list[object]:
    return [b for a, b in zip(old, new, strict=True) if getattr(a, key) != getattr(b, key)]


def _noise(old: Spec, new: Spec) -> Iterator[Finding]:
    before, after = old.noise.generators, new.noise.generators
    if after is None:
        if before is not None:
            yield Finding("estimate_noise")
        elif (margin := new.noise.margin) != old.noise.margin:
            yield Finding("set_margin", to=margin, raised=margin > old.noise.margin)
    elif before is not None and not np.array_equal(before, after):
        widths = np.abs(after).sum(axis=1)
        smaller = bool((widths <= np.abs(before).sum(axis=1)).all())
        yield Finding("bound_noise", states=new.states, widths=widths.tolist(), smaller=smaller)


def _limits(old: Spec, new: Spec) -> Iterator[Finding]:
    """The new ranges, grouped by what happened to them and what that presumes."""
    groups: dict[tuple[str, str], list[Signal]] = {}
    for before, after in zip(old.signals, new.signals, strict=True):
        (low, high), (new_low, new_high) = bounds(before), bounds(after)
        wider, narrower = new_low < low or new_high > high, new_low > low or new_high < high
        if not wider and not narrower:
            continue
        way = "shift" if wider and narrower else "widen" if wider else "narrow"
        basis = "logged" if wider and before in old.inputs else ""
        basis = "presumed" if before in old.disturbances else basis
        groups.setdefault((way, basis), []).append(after)
    for (way, basis), signals in groups.items():
        yield Finding("move_limits", way=way, signals=signals, basis=basis)


def _controller(old: Spec, new: Spec) -> Iterator[Finding]:
    before, after = old.controller, new.controller
    if before.gain is not None and after.gain is None:
        yield Finding("free_gain")
    if new.memory != old.memory:
        yield Finding("keep_memory")
    if after.tube != before.tube:
        yield Finding("use_tube", tube=after.tube)
    if old.planner and not new.planner:
        yield Finding("drop_planner")
    if after.terminal != before.terminal:
        yield Finding("use_terminal", terminal=after.terminal)
    if after.contraction != before.contraction:
        yield Finding("free_contraction")
    if after.precision != before.precision:
        yield Finding("use_precision", precision=after.precision)


def edition_gains(spec: Spec) -> Finding | None:
    """What the newest edition would do. None if it would change nothing."""
    new = replace(spec, edition=EDITION)
    gains = {
        "memory": new.searches_memory != spec.searches_memory,
        "tracking": new.tracking != spec.tracking,
        "planner": new.planner != spec.planner,
        "clear_path": spec.keep_outs and new.clear_path != spec.clear_path,
    }
    found = [gain for gain, applies in gains.items() if applies]
    return Finding("edition_gains", gains=found) if found else None
