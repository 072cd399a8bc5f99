"""What a model is learned from: a log, with the memory and the range that it is read in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, Box, IntArray, MemoryCell, Transitions
from zonotube.offline.errors import Finding
from zonotube.offline.spec import Estimator, Spec, stated_limits

Rows = slice | IntArray | NDArray[np.bool_]

_NOTICEABLE = 0.05


@dataclass(frozen=True)
class Beyond:
    """A signal went from `least` to `most` in the rows that were used, and has wider limits."""

    name: str
    unit: str
    least: float
    most: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Structure:
    """`spec` is the user's own. A known model has no `transitions`, and a "stated" noise.

    The model reads the `cells`, and `transitions` are those whose cells are known. A `working`
    range of the states lies inside their limits. `notes` describe all that. After a search, the
    spec gives the same structure without one if each of `keys` is set to its TOML value.
    """

    spec: Spec
    transitions: Transitions | None
    estimator: Estimator | Literal["stated"]
    cells: tuple[MemoryCell, ...] = ()
    working: Box | None = None
    notes: tuple[Finding, ...] = ()
    keys: Mapping[str, str] = field(default_factory=dict)

    @staticmethod
    def bare(spec: Spec, transitions: Transitions | None) -> Structure:
        """With no memory but a known model's own."""
        stated = spec.noise.generators is not None
        return Structure(spec, transitions, "stated" if stated else spec.estimator, spec.cells)

    @property
    def log(self) -> Transitions:
        if self.transitions is None:
            raise TypeError("a spec without a known model needs transitions")
        return self.transitions

    @property
    def bound(self) -> Array | None:
        """The generators of the noise, unless they are estimated."""
        return self.spec.noise.generators if self.estimator == "stated" else None

    @property
    def center(self) -> Array:
        """Of the noise."""
        center = self.spec.noise.center
        return np.zeros(len(self.spec.states)) if center is None or self.bound is None else center

    @property
    def limits(self) -> Box:
        """Of [x; cells; u; d], within any working range, and infinite where absent."""
        spec, n = self.spec, len(self.spec.states)
        limits = stated_limits((*spec.states, *self.cells, *spec.signals[n:]))
        if self.working is not None:
            limits.lower[:n], limits.upper[:n] = self.working.lower, self.working.upper
        return limits

    @property
    def ranges(self) -> Array:
        """The width of each state's limits."""
        return (self.limits.upper - self.limits.lower)[: len(self.spec.states)]

    @property
    def sources(self) -> list[str]:
        """For each entry of [x; cells; u; d], the name of the signal that it is or remembers."""
        n, names = len(self.spec.states), [signal.name for signal in self.spec.signals]
        roots = {name: name for name in names}
        for cell in self.cells:
            roots[cell.name] = roots[cell.source]
        return [*names[:n], *(roots[cell.name] for cell in self.cells), *names[n:]]

    @property
    def coefficients(self) -> int:
        """Of each state's equation."""
        return len(self.spec.signals) + len(self.cells) + self.spec.offset

    @property
    def beyond_log(self) -> tuple[Beyond, ...]:
        """The signals whose limits reach noticeably further than the transitions do."""
        log, limits, n = self.log, self.limits, len(self.spec.states)
        values, cells = np.hstack([log.x, log.u, log.d]), range(n, n + len(self.cells))
        ends = np.delete([limits.lower, limits.upper], cells, axis=1)
        least, most = values.min(axis=0), values.max(axis=0)
        far = np.maximum(least - ends[0], ends[1] - most) > _NOTICEABLE * (most - least)
        spans = np.column_stack([least, most, *ends]).tolist()
        found = zip(self.spec.signals, spans, far, strict=True)
        return tuple(Beyond(each.name, each.unit, *span) for each, span, flag in found if flag)

    def part(self, index: Rows) -> Structure:
        """With some of the transitions."""
        return Structure(self.spec, part(self.log, index), self.estimator, self.cells, self.working)


def part(transitions: Transitions, index: Rows) -> Transitions:
    """Some of the transitions, each with its cells."""
    names = ["x", "u", "d", "x_next", "rows", "files"]
    names += [] if transitions.cells is None else ["cells"]
    return replace(transitions, **{name: getattr(transitions, name)[index] for name in names})
