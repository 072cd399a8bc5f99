"""A safe tightening of a CPZ region, by shrinking its box of factors.

On every cell of the factors, the Jacobian of (state, constraints) has a right inverse that turns
each e of the tube into a velocity of the factors. Following it for unit time moves the state by e
and keeps the constraints. A factor that starts a distance short of its bound can only reach it by
crossing that last stretch, so only its speed on the cells that meet the stretch counts.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from zonotube.offline.design import Array, Cell, Witness
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.nonconvex.region import FactorMap
from zonotube.offline.polytopes.invariant import spectral_radius
from zonotube.offline.polytopes.slabs import SlabProgram, bounding_box
from zonotube.offline.tolerances import INCLUSION, MAX_CELLS, REGION

_TRAVEL_EXCESS = 0.02
_FEW_CELLS = 50
"""Past this many cells, the excess that is allowed grows in proportion to them."""
_MOST_ENTRIES = 25_000
"""Of all the cells' inverses, once each has one: a proof in many factors stays quick to check."""


@dataclass(frozen=True)
class Speeds:
    """For each cell that may hold a part of the region, a row of bounds. Outer.

    `speeds` bound how fast each factor moves to follow the tube, and `extremes` bound -α and α.
    Each comparison of factors leaves `room` for the exact check.
    """

    speeds: Array
    extremes: Array
    room: float

    def near(self, bounds: Array) -> Array:
        """Which factors of which cells may lie beyond ±`bounds`."""
        return np.asarray(self.extremes.max(axis=1) >= bounds - self.room, dtype=float)

    def travel(self, bounds: Array) -> Array:
        """How far inside ±`bounds` the factors must start, to follow the tube within them."""
        travel = np.full(len(bounds), self.room)
        while True:
            near = self.near(bounds - travel * (1 + INCLUSION))
            fastest = np.where(near, self.speeds, 0.0).max(axis=0, initial=0.0)
            enough = fastest * (1 + INCLUSION) + self.room
            if (enough <= travel).all():
                return travel
            travel = enough

    def reaches(self, start: Array, bounds: Array) -> tuple[Array, Array]:
        """The multiple of the tube that each factor can follow from `start`, and its two gates.

        A gate lies at the start, or just past a fast cell that is best left out.
        """
        reaches, gates = np.zeros((2, len(start), 2))
        for j, side in np.ndindex(gates.shape):
            first, extremes = (2 * side - 1) * start[j], self.extremes[:, side, j]
            places = np.unique(np.r_[first, np.maximum(extremes + 2 * self.room, first)])
            beyond = extremes >= places[:, None] - self.room
            fastest = np.where(beyond, self.speeds[:, j], 0.0).max(axis=1)
            options = (bounds[j] - places) / (fastest * (1 + INCLUSION) + self.room)
            reaches[j, side], gates[j, side] = options.max(), places[options.argmax()]
        return reaches.min(axis=1) * (1 - INCLUSION), gates


@dataclass
class _Node:
    """A cell with its bound on the speeds, and the speeds at its middle alone."""

    middle: Array
    half: Array
    extremes: Array | None
    speeds: Array
    central: Array
    inverse: Array | None = None
    witnesses: tuple[Witness, ...] = ()
    split: int | None = None
    children: list[_Node] = field(default_factory=list)

    def preorder(self) -> list[Cell]:
        if self.split is None:
            return [Cell(None, self.inverse, self.witnesses)]
        return [Cell(self.split), *(cell for child in self.children for cell in child.preorder())]


class _Cells:
    """Makes the node of a cell. The tube is over z, of which the region's states come first."""

    def __init__(self, factor_map: FactorMap, tube: SlabProgram, rounding: Array) -> None:
        self._map, self._tube, n = factor_map, tube, factor_map.states
        self._extra = factor_map.tolerance.copy()
        self._extra[:n] += rounding[:n]
        self._widths = self._extra.copy()
        self._widths[:n] += bounding_box(tube.slabs).upper[:n]

    def _support(self, row: Array) -> tuple[float, Witness]:
        size = np.abs(row).max() or 1.0
        padded = np.pad(row / size, (0, self._tube.slabs.normals.shape[1] - len(row)))
        bound, witness = self._tube.support(padded)
        return size * bound, tuple((index, float(size * weight)) for index, weight in witness)

    def node(self, middle: Array, half: Array) -> _Node:
        factor_map, zero = self._map, np.zeros(self._map.factors)
        if (extremes := factor_map.extremes(middle, half)) is None:
            return _Node(middle, half, None, zero, zero)
        inverse = factor_map.inverse(middle)
        # In units of each row's own width, the series below is well scaled.
        widths = np.where(self._widths > 0, self._widths, 1.0)
        defect = factor_map.defect(middle, half, inverse) * widths / widths[:, None]
        if spectral_radius(defect) > 0.9:
            return _Node(middle, half, extremes, zero + np.inf, zero)
        bounds, witnesses = zip(*map(self._support, inverse[:, : factor_map.states]), strict=True)
        spill = widths * np.linalg.solve(np.eye(len(defect)) - defect, defect.sum(axis=1))
        central = np.array(bounds) + np.abs(inverse) @ self._extra
        speeds = central + np.abs(inverse) @ spill
        return _Node(middle, half, extremes, speeds, central, inverse, witnesses)


def prove_speeds(
    factor_map: FactorMap, tube: SlabProgram, rounding: Array
) -> tuple[Speeds, tuple[Cell, ...]]:
    """The cell that overstates a factor's travel most is halved, until none does by much."""
    cells, ones = _Cells(factor_map, tube, rounding), np.ones(factor_map.factors)
    root = cells.node(0 * ones, ones)
    leaves, empty = [root], 0
    floor = factor_map.precision * np.where(factor_map.is_slack, 1, 10)
    while True:
        speeds, extremes = zip(*((leaf.speeds, leaf.extremes) for leaf in leaves), strict=True)
        found = Speeds(np.array(speeds), np.array(extremes), factor_map.room)
        if folds := bool(np.isinf(found.speeds).any()):
            excess = np.isinf(found.speeds).astype(float) * np.finfo(float).max
        else:
            near = found.near(1 - found.travel(ones))
            target = (near * [leaf.central for leaf in leaves]).max(axis=0)
            allowed = 1 + _TRAVEL_EXCESS * max(1, len(leaves) / _FEW_CELLS)
            excess = near * found.speeds / (allowed * target + floor)
        index, factor = divmod(int(excess.argmax()), len(ones))
        worst = leaves[index]
        axis = factor_map.split_axis(worst.middle, worst.half, None if folds else factor)
        is_large = not folds and len(leaves) * len(ones) ** 2 >= _MOST_ENTRIES
        if excess.max() <= 1 or len(leaves) + empty >= MAX_CELLS or is_large:
            break
        if worst.half[axis] < REGION:
            break
        step = worst.half * np.eye(len(ones))[axis] / 2
        worst.split = axis
        worst.children = [cells.node(worst.middle + s, worst.half - step) for s in (-step, step)]
        kept = [child for child in worst.children if child.extremes is not None]
        leaves, empty = leaves[:index] + leaves[index + 1 :] + kept, empty + 2 - len(kept)
    if folds:
        raise NotCertifiable(Finding("region_folds", factors=worst.middle), "region")
    return found, tuple(root.preorder())
