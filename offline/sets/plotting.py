"""Pictures of sets in a plane, in their true shapes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from zonotube.offline.errors import SpecError
from zonotube.offline.sets.arrays import TOLERANCE, Array, Mask, positive
from zonotube.offline.sets.base import Set
from zonotube.offline.sets.cpz import CPZ
from zonotube.offline.sets.polytope import Polytope
from zonotube.offline.sets.search import solve
from zonotube.offline.sets.zonotope import ConstrainedZonotope

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SEEDS = 3000
PIXEL_STEPS = 8
MARGIN = 0.02
NEIGHBOURS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])


def plot(
    shape: Set,
    ax: Axes | None = None,
    axes: Sequence[int] = (0, 1),
    *,
    color: Any = "C0",
    alpha: float = 0.35,
    label: str | None = None,
    resolution: int = 300,
) -> Axes:
    """Draw the shadow of a set on two coordinates, with its dents and holes.

    A convex set is drawn exactly. A CPZ is drawn from the pixels of a `resolution` grid that have
    a witness, and from sampled points where it is thinner than a pixel.
    """
    from matplotlib import pyplot
    from matplotlib.colors import to_rgba

    if len(axes) != 2:
        raise SpecError("a plot needs two axes")
    ax = ax or pyplot.gca()
    fill = to_rgba(color, alpha)
    if isinstance(shape, Polytope | ConstrainedZonotope):
        corners = polygon(shape.project(axes))
        ax.fill(*corners.T, facecolor=fill, edgecolor=color, linewidth=1.2, label=label)
        if len(corners) == 1:
            ax.plot(*corners.T, "o", color=color)
        return ax
    x, y, inside, thin = raster(CPZ.of(shape).project(axes), resolution)
    ax.fill([], [], facecolor=fill, edgecolor=color, linewidth=1.2, label=label)
    if inside.any():
        for drawn in (
            ax.contourf(x, y, inside.T, [0.5, 1.5], colors=[fill]),
            ax.contour(x, y, inside.T, [0.5], colors=[color], linewidths=1.2),
        ):
            drawn.sticky_edges.x.clear()
            drawn.sticky_edges.y.clear()
        ax.autoscale_view()
    ax.plot(*thin.T, ".", color=color, markersize=1.5 if len(thin) > 10 else 4)
    return ax


def polygon(shape: Set) -> Array:
    """The vertices of a bounded convex set in the plane, counterclockwise, one in each row."""
    if not isinstance(shape, Polytope | ConstrainedZonotope):
        raise SpecError("a CPZ is no polygon: plot it, or enclose it with .constrained_zonotope()")
    if shape.dimension != 2:
        raise SpecError("a polygon needs a set of dimension 2: project it first")
    if shape.is_empty():
        return np.zeros((0, 2))
    lower, upper = shape.bounding_box()
    if not np.isfinite([lower, upper]).all():
        raise SpecError("the polytope is unbounded: intersect it with a box first")
    widths = positive(upper - lower + 1e-5 * np.abs(upper))

    def furthest(direction: Array) -> Array:
        point = shape.extreme_point(direction / widths)
        if point is None:
            raise SpecError("the set is too badly scaled to find its vertices")
        return point / widths

    # Directions at odd angles meet vertices, and not the middle of an edge.
    first = [furthest(np.array([np.cos(angle), np.sin(angle)])) for angle in (0.4, 2.5, 4.6)]
    found, waiting = first[:1], [first[0], first[2], first[1]]
    while waiting:
        edge = waiting[-1] - found[-1]
        length = np.linalg.norm(edge)
        if length > TOLERANCE:
            outward = np.array([edge[1], -edge[0]]) / length
            beyond = furthest(outward)
            if outward @ (beyond - found[-1]) > TOLERANCE:
                waiting.append(beyond)
                continue
            found.append(waiting[-1])
        waiting.pop()
    return np.array(found[:-1] or found) * widths


def area(shape: Set) -> float:
    """The area of a bounded convex set in the plane."""
    corners = polygon(shape)
    x, y = (corners - corners[:1]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def raster(shape: CPZ, resolution: int) -> tuple[Array, Array, Mask, Array]:
    """A grid's coordinates, its points that are in a planar CPZ, and samples that they miss.

    The grid is flooded from sampled points: each pixel starts Newton's method from the witness of
    a neighbour. Specks and gaps of a single pixel are then smoothed away.
    """
    from scipy.ndimage import binary_closing, binary_dilation, binary_opening

    factors = shape.sample_factors(SEEDS, seed=0)
    points = shape.polynomial[:2](factors)
    inside = np.zeros((resolution, resolution), dtype=bool)
    if not len(points):
        return np.zeros(resolution), np.zeros(resolution), inside, points
    lower, upper = _extent(shape, points)
    pitch = (upper - lower) / (resolution - 1)
    equations, sizes = shape.polynomial.normalised(), shape.polynomial.sizes
    pixels = seeded = np.rint((points - lower) / pitch).astype(int)
    while len(pixels):
        goals = np.pad(lower + pixels * pitch, ((0, 0), (0, len(shape.b)))) / sizes
        factors, solved = solve(equations, factors, goals, PIXEL_STEPS)
        inside[tuple(pixels[solved].T)] = True
        pixels = (pixels[solved, None] + NEIGHBOURS).reshape(-1, 2).clip(0, resolution - 1)
        fresh = np.unique(pixels @ [resolution, 1], return_index=True)[1]
        fresh = fresh[~inside[tuple(pixels[fresh].T)]]
        pixels, factors = pixels[fresh], factors[solved][fresh // len(NEIGHBOURS)]
    inside = binary_opening(binary_closing(inside, np.ones((2, 2))), np.ones((2, 2)))
    covered = binary_dilation(inside, iterations=2)[tuple(seeded.T)]
    x, y = np.linspace(lower, upper, resolution).T
    return x, y, inside, points[~covered]


def _extent(shape: CPZ, points: Array) -> tuple[Array, Array]:
    """A box a little beyond the set and its sampled `points`."""
    reach = [shape.support_bounds(axis, gap=0.01, budget=20).upper for axis in NEIGHBOURS]
    lower = np.minimum(-np.array(reach[1::2]), points.min(axis=0))
    upper = np.maximum(reach[::2], points.max(axis=0))
    margin = MARGIN * positive(upper - lower)
    return lower - margin, upper + margin
