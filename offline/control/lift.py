"""From the user's states to the controller's z = [x; cells]."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zonotube.offline.design import Array, Box, MemoryCell, Model, Signal
from zonotube.offline.learn.structure import Structure
from zonotube.offline.spec.memory import PADDING, delays


@dataclass(frozen=True)
class Lift:
    """The cells behind `states` states. The plant's model reads the first `modelled`.

    `sources` is the index of each cell's source in [x; cells; u; d], which has `width` entries.
    `rates` pairs each input whose change is limited or weighed with the cell of its last value.
    """

    states: int
    cells: tuple[MemoryCell, ...]
    modelled: int
    sources: tuple[int, ...]
    width: int
    rates: tuple[tuple[int, int], ...]

    @property
    def size(self) -> int:
        """The length of z."""
        return self.states + len(self.cells)

    @cached_property
    def roots(self) -> tuple[int | None, ...]:
        """For each cell, the signal in [x; u; d] that it equals at rest. None for a change."""
        roots: list[int | None] = []
        for cell, source in zip(self.cells, self.sources, strict=True):
            if cell.change:
                roots.append(None)
            elif self.states <= source < self.size:
                roots.append(roots[source - self.states])
            else:
                roots.append(source if source < self.states else source - len(self.cells))
        return tuple(roots)

    def at_rest(self, signals: Array) -> Array:
        """The cells' values once [x; u; d] has rested."""
        return np.array([0.0 if root is None else signals[root] for root in self.roots])

    def rested(self, model: Model) -> Model:
        """The model without its cells. It has the same steady states."""
        if not self.modelled:
            return model
        n, m = model.B.shape
        slopes = np.hstack([model.A[:, :n], model.B, model.E])
        for column, root in enumerate(self.roots[: self.modelled], n):
            if root is not None:
                slopes[:, root] += model.A[:, column]
        return Model(slopes[:, :n], slopes[:, n : n + m], slopes[:, n + m :], model.c)

    def model(self, model: Model) -> Model:
        """The model of z, from that of the states."""
        if len(model.A) == self.size:
            return model
        n, m = model.B.shape
        rows = np.zeros((self.size, self.width + 1))
        rows[:n, : n + self.modelled] = model.A
        rows[:n, self.size :] = np.column_stack([model.B, model.E, model.c])
        for row, (cell, source) in enumerate(zip(self.cells, self.sources, strict=True), n):
            if cell.change:
                rows[row] = rows[source]
                rows[row, source] -= 1
            else:
                rows[row, row], rows[row, source] = cell.keep, 1 - cell.keep
        A, B, E, c = np.split(rows, [self.size, self.size + m, self.width], axis=1)
        return Model(A, B, E, c[:, 0])

    def within(self, limits: Box) -> Lift:
        """With the `limits` of [x; u; d], padded, in place of each cell's absent ones."""

        def bounded(cell: MemoryCell, root: int | None) -> MemoryCell:
            if root is None or np.isfinite(cell.upper - cell.lower):
                return cell
            lower, upper = float(limits.lower[root]), float(limits.upper[root])
            pad = PADDING * (upper - lower)
            return replace(cell, lower=lower - pad, upper=upper + pad)

        return replace(self, cells=tuple(map(bounded, self.cells, self.roots)))

    @property
    def binding(self) -> list[bool]:
        """Which entries of z have a limit of their own. The others only repeat their source's."""
        return [True] * self.states + [cell.change for cell in self.cells]


def find_lift(structure: Structure) -> Lift:
    """The model's cells, and one more for each input whose change matters and is not remembered."""
    spec, cells, rates = structure.spec, list(structure.cells), []
    for index, signal in enumerate(spec.inputs):
        if signal.max_rate is not None or signal.rate_weight:
            if not any(_holds_last(cell, signal) for cell in cells):
                cells += delays(signal, 1)
            last = next(i for i, cell in enumerate(cells) if _holds_last(cell, signal))
            rates.append((index, len(spec.states) + last))
    parts: tuple[Signal | MemoryCell, ...]
    parts = (*spec.states, *cells, *spec.inputs, *spec.disturbances)
    names = [part.name for part in parts]
    sources = tuple(names.index(cell.source) for cell in cells)
    return Lift(
        len(spec.states), tuple(cells), len(structure.cells), sources, len(names), tuple(rates)
    )


def _holds_last(cell: MemoryCell, signal: Signal) -> bool:
    return cell.source == signal.name and not cell.keep
