"""How much of each limit's margin the tube takes, and what for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zonotube.offline.design import Array, Design, Signal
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
    """Each stated limit, constraint and rate limit. A total is proven, and its split estimated."""
    reach, rows, tightened = _reach(design), design.rows, design.tightened
    boxes = [tightened.x, tightened.u, *([] if rows is None else [rows.tightened])]
    lower, upper = np.hstack([[box.lower, box.upper] for box in boxes])
    scales = np.r_[design.scale.x, design.scale.u, () if rows is None else rows.scale]
    margins = []
    for i, signal, reference in _limited(design):
        for side, limit, left in (
            ("min", signal.lower, -lower[i]),
            ("max", signal.upper, upper[i]),
        ):
            if limit is not None:
                available = abs(limit - reference)
                parts = {key: float(values[i] * scales[i]) for key, values in reach.items()}
                parts["reserve"] = available - left * scales[i] - sum(parts.values())
                margins.append(Margin(signal, side, limit, reference, available, parts))
    return margins


def _limited(design: Design) -> Iterator[tuple[int, Signal, float]]:
    """The entries of [z; u; rows] that can bind, with their limits in use and values at rest."""
    n, size, reference = len(design.states), len(design.scale.x), design.reference
    for i, state in enumerate(design.states):
        lower = None if state.lower is None else design.limits.x.lower[i]
        upper = None if state.upper is None else design.limits.x.upper[i]
        yield i, replace(state, lower=lower, upper=upper), reference.x[i]
    units = {state.name: state.unit for state in design.states}
    for i, cell in enumerate(design.cells, n):
        if cell.change:
            yield i, _change(cell.source, cell.upper, units[cell.source]), 0.0
    for j, signal in enumerate(design.inputs):
        yield size + j, signal, reference.u[j]
    if design.rows is None:
        return
    first, names = size + len(design.inputs), [each.name for each in design.states + design.inputs]
    for i, row in enumerate(design.rows.constraints, first):
        terms = np.r_[row.states, row.inputs]
        rest = float(terms @ np.r_[reference.x[:n], reference.u])
        yield i, Signal(_sum(terms, names), row.lower, row.upper), rest
    for i, j in enumerate(design.rows.rates, first + design.rows.leading):
        signal = design.inputs[j]
        if signal.max_rate is not None:
            yield i, _change(signal.name, signal.max_rate * design.sample_time, signal.unit), 0.0


def _change(name: str, most: float, unit: str) -> Signal:
    return Signal(f"{name}'s change in one sample", None, most, unit)


def _sum(coefficients: Array, names: list[str]) -> str:
    terms = (
        f"{'−' if value < 0 else '+'} {'' if abs(value) == 1 else f'{abs(value):g} '}{name}"
        for value, name in zip(coefficients, names, strict=True)
        if value
    )
    return " ".join(terms).removeprefix("+ ")


def _reach(design: Design) -> dict[str, Array]:
    """How far each cause moves each of [z; u; rows], scaled."""
    loop, scale, uncertainty = design.loop, design.scale, design.uncertainty
    n, (size, m) = len(design.states), loop.B.shape
    by_state, by_input = np.eye(size + m, size), np.eye(size + m, m, -size)
    if design.rows is not None:
        by_state = np.vstack([by_state, design.rows.states])
        by_input = np.vstack([by_input, design.rows.inputs])
    swing = (design.limits.d.upper - design.limits.d.lower) / 2 / scale.d
    if design.observer is None:
        pushes = {
            "noise": design.entry @ (design.noise.generators / scale.x[:n, None]),
            "model": design.entry @ (uncertainty.basis * uncertainty.mismatch),
        }
    else:
        pushes = {"noise": design.entry * uncertainty.residual.upper}
    pushes["disturbance"] = (loop.E + loop.B @ loop.F) * swing
    rows = by_state + by_input @ loop.K
    reach = {key: minimal_reach(loop.theta, rows, push).sum(axis=1) for key, push in pushes.items()}
    reach["disturbance"] += np.abs(by_input @ loop.F) @ swing
    if design.observer is not None:
        reach["estimate"] = np.abs(by_state[:, :n]) @ design.observer.error
    if design.between is not None and design.between.kept:
        states, constraints = np.split(design.between.margins, [n])
        margins = np.r_[states, np.zeros(size + m - n), constraints]
        reach["between"] = np.pad(margins, (0, len(rows) - len(margins)))
    return reach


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
