"""How much of each limit's margin the minimal tube takes, and why."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from zonotube.offline.control.gain import Room
from zonotube.offline.control.reference import Frame
from zonotube.offline.control.rounding import Reserve
from zonotube.offline.design import Loop, Signal
from zonotube.offline.errors import Finding
from zonotube.offline.polytopes.invariant import minimal_reach
from zonotube.offline.spec import Spec

Kind = Literal["state", "input", "change", "constraint", "between", "rate"]


@dataclass(frozen=True)
class LimitUse:
    """How much of one signal's nearer margin the minimal tube takes, and why. In user units.

    A state's change, a constraint and an input's change each have a signal that is made for them.
    """

    signal: Signal
    kind: Kind
    side: Literal["min", "max"]
    reference: float
    margin: float
    noise: float
    model: float
    disturbance: float
    rounding: float

    @property
    def reach(self) -> float:
        return self.noise + self.model + self.disturbance + self.rounding

    @property
    def share(self) -> float:
        return self.reach / self.margin

    @property
    def finding(self) -> Finding:
        return Finding("limit_use", use=self)


def find_uses(
    spec: Spec, frame: Frame, room: Room, loop: Loop, reserve: Reserve
) -> tuple[LimitUse, ...]:
    """The states, the inputs, and then every other limit that can bind."""
    noise, error, disturbance = (
        minimal_reach(loop.theta, room.rows(loop), part).sum(axis=1)
        for part in (room.noise, room.mismatch, room.measured(loop))
    )
    noise, disturbance = noise + room.unseen, disturbance + room.fed(loop)
    rounding, bounds = reserve.reach + reserve.output, frame.bounds
    scale = np.r_[frame.scale.x, frame.scale.u]
    reference = np.r_[frame.reference.x, frame.reference.u]
    if (rows := frame.rows) is not None:
        values = np.hstack([rows.states, rows.inputs]) @ (reference / scale) * rows.scale
        scale, reference = np.r_[scale, rows.scale], np.r_[reference, values]
    return tuple(
        LimitUse(
            signal=signal,
            kind=kind,
            side="min" if -bounds.lower[i] <= bounds.upper[i] else "max",
            reference=float(reference[i]),
            margin=float(min(-bounds.lower[i], bounds.upper[i]) * scale[i]),
            noise=float(noise[i] * scale[i]),
            model=float(error[i] * scale[i]),
            disturbance=float(disturbance[i] * scale[i]),
            rounding=float(rounding[i] * scale[i]),
        )
        for i, signal, kind in _limited(spec, frame)
    )


def _limited(spec: Spec, frame: Frame) -> list[tuple[int, Signal, Kind]]:
    """Each limit, with its index in [z; u; rows]."""
    lift = frame.lift
    found: list[tuple[int, Signal, Kind]] = []
    found += [(i, signal, "state") for i, signal in enumerate(spec.states)]
    found += [(i, signal, "input") for i, signal in enumerate(spec.inputs, lift.size)]
    for i, (cell, source) in enumerate(zip(lift.cells, lift.sources, strict=True), lift.states):
        if cell.change:
            name, unit = f"{cell.source}'s change in one sample", spec.states[source].unit
            found.append((i, Signal(name, cell.lower, cell.upper, unit), "change"))
    first = lift.size + len(spec.inputs)
    for i, row in enumerate(spec.constraints, first):
        found.append((i, Signal(f'"{row.text}"', row.lower, row.upper), "constraint"))
    watched = [signal for _, signal, kind in found if kind in ("state", "constraint")]
    owners, first = frame.rows.between if frame.rows else (), first + len(spec.constraints)
    for i, owner in enumerate(owners, first):
        name = f"{watched[owner].name} between the samples"
        found.append((i, replace(watched[owner], name=name), "between"))
    for i, (index, _) in enumerate(lift.rates, first + len(owners)):
        signal = spec.inputs[index]
        if signal.max_rate is not None:
            name, step = (
                f"{signal.name}'s max_rate, in one sample",
                signal.max_rate * spec.sample_time,
            )
            found.append((i, Signal(name, -step, step, signal.unit), "rate"))
    return found
