"""A working range: narrower limits of the states, where the stated ones reach far beyond the log.

The model's error is bounded over the limits, and grows with the distance from the log. A working
range is enforced as a limit, so the promise holds. It costs starting states and setpoints.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from zonotube.offline.design import Box
from zonotube.offline.learn.structure import Structure
from zonotube.offline.round_numbers import down, step_below, up
from zonotube.offline.spec import stated_limits
from zonotube.offline.tolerances import ROOMY_SHARE

_WORTHWHILE = 0.8
"""A working range must lower the share to this part of what it was, or be what makes it fit."""
FITS = 0.95
_AS_GOOD = 1.12
_REACHES = (4.0, 2.0, 1.0, 0.5, 0.25)
"""How far the range may reach beyond the log on each side, in widths of the log."""


def keeps_limits(structure: Structure, share: float) -> bool:
    """A planner is not slowed by a large share, so it keeps any limits that fit."""
    return share <= (FITS if structure.spec.planner else ROOMY_SHARE)


def narrowed(
    structure: Structure, stated_share: float, share: Callable[[Box], float]
) -> tuple[Box | None, float]:
    """The widest range that gives a roomy share, or nearly the best one, and that share."""
    if keeps_limits(structure, stated_share):
        return None, stated_share
    stated = stated_limits(structure.spec.states)
    tried: list[tuple[Box, float]] = []
    for reach in _REACHES:
        box = _around_log(structure, stated, reach)
        if _differs(box, tried[-1][0] if tried else stated):
            tried.append((box, share(box)))
            if tried[-1][1] <= ROOMY_SHARE:
                break
    best = min((value for _, value in tried), default=np.inf)
    if best >= 1 or (best > _WORTHWHILE * stated_share and stated_share < FITS):
        return None, stated_share
    enough = max(ROOMY_SHARE, best, min(_AS_GOOD * best, FITS))
    box, value = next(pair for pair in tried if pair[1] <= enough)
    # The states that lost least are the likeliest to have been narrowed for nothing.
    for state in np.argsort((stated.upper - stated.lower) / (box.upper - box.lower))[:4]:
        wider = Box(box.lower.copy(), box.upper.copy())
        wider.lower[state], wider.upper[state] = stated.lower[state], stated.upper[state]
        if _differs(wider, box) and _differs(wider, stated) and (loose := share(wider)) <= enough:
            box, value = wider, loose
    return box, value


def _differs(first: Box, second: Box) -> bool:
    return bool((first.lower != second.lower).any() or (first.upper != second.upper).any())


def _around_log(structure: Structure, stated: Box, reach: float) -> Box:
    """Round limits around the log and the setpoints, within the stated ones."""
    lower, upper = stated.lower.copy(), stated.upper.copy()
    for i, state in enumerate(structure.spec.states):
        seen = np.clip(structure.log.x[:, i], lower[i], upper[i])
        wanted = seen[0] if state.setpoint is None else state.setpoint
        low, high = min(float(seen.min()), wanted), max(float(seen.max()), wanted)
        if high > low:
            step, more = step_below((high - low) / 8), reach * (high - low)
            lower[i] = max(lower[i], down(low - more, step))
            upper[i] = min(upper[i], up(high + more, step))
    return Box(lower, upper)
