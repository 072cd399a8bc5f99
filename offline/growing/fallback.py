"""The plan that stands behind a planner: its gain and its horizon, chosen for how much they allow.

Neither depends on the user's weights, horizon or setpoints.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.control.feasible import Feasible
from zonotube.offline.design import STAGE_GAP, Array, Box, Cost, Filter, Growing, Tracking
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.growing.plans import Plans
from zonotube.offline.spec import MAX_HORIZON

_SHORTEST = 5
_DOUBLINGS = 3
_MOST_MOVES = 80
_AS_GOOD = 0.02
"""A simpler fallback may give up this part of the range in which a state can be held ..."""
_IN_PASSING = 0.25
"""... and what it can use in passing counts this much."""
_CARRIED = 2.5
"""Beyond where a cell can be in a plan: its input is within ±1, and so is that input's F d."""
_HELD_BACK = 0.8
"""A note says where the fallback lets a state use less than this part of its range."""


@dataclass(frozen=True)
class Fallback:
    plans: Plans
    horizon: int

    @property
    def growing(self) -> Growing:
        """The filter changes each later input as little as it can, against its range."""
        frame = self.plans.assessment.frame
        weight = np.diag(4 / (frame.u.upper - frame.u.lower) ** 2)
        growing = self.plans.growing(self.horizon, weight)
        carried = [i - frame.lift.size for i in self._carried()]
        growing.stages.lower[:, carried], growing.stages.upper[:, carried] = -_CARRIED, _CARRIED
        return growing

    def _carried(self) -> Iterator[int]:
        """The entries of z that keep their limits because the input that they remember does.

        Tightened for F d like any other, they would bar a wish from the ends of its range.
        """
        assessment = self.plans.assessment
        frame, n = assessment.frame, assessment.frame.lift.states
        cells, inputs = frame.limits.x, frame.limits.u
        for i, root in enumerate(frame.lift.roots, n):
            if root is not None and 0 <= (j := root - n) < len(inputs.lower):
                spare = min(inputs.lower[j] - cells.lower[i], cells.upper[i] - inputs.upper[j])
                if spare > 2 * assessment.reserve.output[i] * frame.scale.x[i]:
                    yield i

    @property
    def feasible(self) -> Feasible:
        plans, frame = self.plans, self.plans.assessment.frame
        limits = Box(np.r_[frame.x.lower, frame.u.lower], np.r_[frame.x.upper, frame.u.upper])
        return Feasible.of(plans.loop, frame.rows, self.growing, plans.omega, limits)

    def parts(self) -> Array:
        """Of each state's range: what it can use beside the reference, and what can be held."""
        assessment, feasible = self.plans.assessment, self.feasible
        n, box = assessment.frame.lift.states, assessment.frame.x
        alone = feasible.alone(n)
        widths = [alone.upper - alone.lower]
        if assessment.steady is not None:
            aims = np.eye(n, len(assessment.steady))
            widths.append(
                np.add(*np.split(feasible.holds(assessment.steady, np.r_[aims, -aims])[0], 2))
            )
        return np.asarray(np.array(widths) / (box.upper - box.lower)[:n])

    def tracking(self) -> Tracking | None:
        """A planner has its own target, so nothing here aims."""
        assessment, held = self.plans.assessment, self.plans.held
        if held is None or assessment.steady is None:
            return None
        spec, count = assessment.spec, assessment.steady.shape[1]
        tracked = sum(state.setpoint is not None for state in spec.states)
        return Tracking(
            steady=assessment.steady,
            gain=self.plans.loop.K[:, len(assessment.loop.A) :],
            held=held,
            weight=np.eye(count),
            aim=np.zeros((count, tracked)),
            pace=0.0,
            by_residual=np.zeros((tracked, len(spec.outputs or spec.states))),
            by_disturbance=np.zeros((tracked, len(spec.disturbances))),
            setpoints=Box(np.zeros(tracked), np.zeros(tracked)),
        )

    def filter(self, cost: Cost) -> Filter:
        plans, assessment = self.plans, self.plans.assessment
        size, m = assessment.loop.B.shape
        rows = slice(size + m, len(plans.limits.lower) - len(assessment.frame.lift.rates))
        first = assessment.tightened(np.full(len(plans.limits.lower), STAGE_GAP / 2))
        nearest = np.zeros((0, size))
        if (steady := assessment.steady) is not None:
            pulled = steady[:size].T @ cost.terminal
            form = pulled @ steady[:size]
            nearest = np.linalg.solve(form + 1e-6 * np.trace(form) * np.eye(len(form)), pulled)
        return Filter(Box(first.lower[rows], first.upper[rows]), plans.margins(1), nearest)

    def notes(self) -> Iterator[Finding]:
        """Of the states that cannot be held anywhere, such as speeds."""
        assessment, parts = self.plans.assessment, self.parts()
        frame, longer = assessment.frame, Fallback(self.plans, 2 * self.horizon).parts()[0]
        ends = self.feasible.alone(len(longer))
        for i, state in enumerate(assessment.spec.states):
            is_limited = state.lower is not None and state.upper is not None
            if is_limited and parts[0, i] < min(_HELD_BACK, longer[i] - _AS_GOOD):
                lower, upper = frame.reference.x[i] + frame.scale.x[i] * np.array(
                    [ends.lower[i], ends.upper[i]]
                )
                yield Finding(
                    "held_back", state=state, lower=lower, upper=upper, steps=self.horizon
                )


def find_fallback(assessments: Iterable[Assessment]) -> Fallback:
    """Of the gains that allow about the most, the one with the fewest slabs; then the shortest
    horizon that allows about as much as a long one."""
    candidates, refusals = [], []
    for assessment in assessments:
        try:
            plans = Plans.of(assessment)
            candidates.append((len(plans.omega.lower), plans))
        except NotCertifiable as refusal:
            refusals.append(refusal)
    if not candidates:
        raise refusals[0]
    size, m = candidates[0][1].assessment.loop.B.shape
    shortest = _SHORTEST + size - candidates[0][1].assessment.frame.lift.states
    longest = max(shortest, min(MAX_HORIZON, _MOST_MOVES // m))
    horizons = sorted({min(shortest * 2**k, longest) for k in range(_DOUBLINGS + 1)})
    simplest = [plans for _, plans in sorted(candidates, key=lambda pair: pair[0])]
    plans = _first_as_good([Fallback(plans, horizons[:2][-1]) for plans in simplest]).plans
    return _first_as_good([Fallback(plans, horizon) for horizon in horizons])


def _first_as_good(fallbacks: list[Fallback]) -> Fallback:
    if len(fallbacks) == 1:
        return fallbacks[0]
    parts = np.array([fallback.parts() for fallback in fallbacks])
    parts[:, 0] *= _IN_PASSING
    lost = (parts.max(axis=0) - parts).max(axis=(1, 2))
    return fallbacks[int(np.argmax(lost <= lost.min() + _AS_GOOD))]
