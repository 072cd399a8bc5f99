"""How much of each limit's margin the tube takes, and what for."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Design, Signal
from zonotube.offline.diagnosis import Diagnosis
from zonotube.offline.polytopes.invariant import minimal_reach


@dataclass(frozen=True)
class Margin:
    """One limit, in user units. `parts` are what the tube needs of the `available` distance."""

    signal: Signal
    side: str
    limit: float
    reference: float
    available: float
    parts: dict[str, float]

    @property
    def needed(self) -> float:
        return sum(self.parts.values())

    @property
    def rounded_reference(self) -> float:
        """The reference, to the digits that matter beside the margin."""
        return round(self.reference, 3 - math.floor(math.log10(self.available)))

    @property
    def share(self) -> float:
        return self.needed / self.available


def design_margins(design: Design) -> list[Margin]:
    """Each stated limit of a state or an input. A total is proven, and its split estimated."""
    loop, scale, tightened = design.loop, design.scale, design.tightened
    rows = np.vstack([np.eye(len(scale.x)), loop.K])
    swing = (design.limits.d.upper - design.limits.d.lower) / 2 / scale.d
    pushes = {
        "noise": design.noise.generators / scale.x[:, None],
        "model": design.uncertainty.basis * design.uncertainty.mismatch,
        "disturbance": (loop.E + loop.B @ loop.F) * swing,
    }
    reach = {key: minimal_reach(loop.theta, rows, push).sum(axis=1) for key, push in pushes.items()}
    reach["disturbance"][len(scale.x) :] += np.abs(loop.F) @ swing

    scales, references = np.r_[scale.x, scale.u], np.r_[design.reference.x, design.reference.u]
    lower = np.r_[tightened.x.lower, tightened.u.lower]
    upper = np.r_[tightened.x.upper, tightened.u.upper]
    margins = []
    for i, signal in enumerate(design.states + design.inputs):
        for side, limit, left in (
            ("min", signal.lower, -lower[i]),
            ("max", signal.upper, upper[i]),
        ):
            if limit is not None:
                available = abs(limit - references[i])
                parts = {key: float(values[i] * scales[i]) for key, values in reach.items()}
                parts["reserve"] = available - left * scales[i] - sum(parts.values())
                margins.append(Margin(signal, side, limit, references[i], available, parts))
    return margins


def refusal_margins(diagnosis: Diagnosis) -> list[Margin]:
    return [
        Margin(
            signal=Signal(demand.name, None, None, demand.unit),
            side=demand.side,
            limit=demand.limit,
            reference=demand.reference,
            available=demand.available,
            parts={"noise": demand.noise, "model": demand.model, "disturbance": demand.disturbance},
        )
        for demand in diagnosis.demands
        if demand.available > 0 and np.isfinite(demand.needed)
    ]
