"""The optimal plan of a small problem as a table of affine laws; see runtime/c/plan/laws.c.

Each active set is optimal on one polytope of states, its *piece*, and there the plan is affine in
the state. The table holds the pieces in which simulated runs spend most of their steps. The QP
solver takes any other state, and the guard checks both alike, so nothing here bears on the promise.

A point is a scaled z with the target θ and a 1 appended. A face f keeps the points p with f·p <= 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.spatial import HalfspaceIntersection, QhullError

from zonotube.codegen.emit.constants import Tables
from zonotube.codegen.online.condensed import ABSENT, condense
from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array

CELLS_PER_STATE = {1: 16, 2: 14, 3: 6}
"""The grid over z that finds a piece. With more states, a table covers too little to pay."""
MOST_VARIABLES = 32
BYTES_PER_VARIABLE = 1100
"""The room for the laws and their faces, for each variable of the QP."""
MOST_SOLVES = 150
RUNS, RUN_LENGTH = 1000, 20
TARGET_REACHES = (0.01, 0.1, 0.8)
"""How far a run's target may lie from the reference, as a share of what can be held."""
LEAST_COVER = 0.5
"""A table that would serve a smaller share of the steps is left out."""
BORDER_ROUNDS = 6
MOST_BORDER_FACES = 24
INSET = 1e-6
"""How far inside a corner the QP is solved, as a share of its distance from the reference."""
NEGLIGIBLE = 1e-10


@dataclass
class Piece:
    """`law @ point` is the plan (x̄₀, c). `faces` leaves out those on the state limits."""

    law: Array
    faces: Array
    corners: Array
    visits: float = 0.0

    def holds(self, points: Array) -> NDArray[np.bool_]:
        return np.asarray((points @ self.faces.T <= 0).all(axis=1))


class _Explorer:
    """Finds the pieces of: minimise |y|² over `rows @ y <= bounds @ point`."""

    def __init__(self, problem: Problem) -> None:
        n = problem.states
        self.qp = qp = condense(problem.plan)
        bounds = np.block([[qp.slopes, qp.upper[:, None]], [-qp.slopes, -qp.lower[:, None]]])
        present = bounds[:, -1] < ABSENT / 2
        self.rows, self.bounds = np.vstack([qp.rows, -qp.rows])[present], bounds[present]
        self.tolerance = problem.plan.back_off / 4
        self.box = _limits(problem)
        self.limits = np.block([[-np.eye(n), self.box[:1].T], [np.eye(n), -self.box[1:].T]])
        self.feasible = self.limits
        """Faces that every state with a plan keeps."""
        self.pieces: list[Piece] = []
        self.solves = 0

    def locate(self, points: Array) -> NDArray[np.int64]:
        """Each point's piece, which is sought if it is new, or -1."""
        places = np.full(len(points), -1)
        for index, piece in enumerate(self.pieces):
            places[piece.holds(points)] = index
        for number in np.flatnonzero(places < 0):
            point = points[number]
            if self.solves == MOST_SOLVES:
                break
            if places[number] < 0 and (self.feasible @ point <= 0).all() and self._explore(point):
                places[self.pieces[-1].holds(points)] = len(self.pieces) - 1
        return places

    def find_border(self) -> Array:
        """Faces beyond which no plan exists. Each is found by solving at a corner of the others."""
        origin = np.eye(len(self.limits[0]))[-1]
        for _ in range(BORDER_ROUNDS):
            needed, corners = _outline(self.feasible, origin)
            known = len(self.feasible)
            self.locate(origin + (1 - INSET) * (corners - origin))
            if len(self.feasible) == known:
                break
        return self.feasible[needed[needed >= len(self.limits)]]

    def _explore(self, point: Array) -> bool:
        """Solve by Lawson and Hanson's least-distance method. True if that adds a piece."""
        self.solves += 1
        system = -np.vstack([self.rows.T, self.bounds @ point])
        try:
            multipliers, residual = nnls(system, np.eye(len(system))[-1])
            if residual <= NEGLIGIBLE:
                # The multipliers sum the rows to zero, so they cannot sum the bounds to less.
                face = -multipliers @ self.bounds
                self.feasible = np.vstack([self.feasible, face / np.linalg.norm(face[:-1])])
                return False
            return self._add_piece(multipliers > 0, point)
        except (RuntimeError, QhullError):
            return False

    def _add_piece(self, active: NDArray[np.bool_], point: Array) -> bool:
        inverse = np.linalg.pinv(self.rows[active])
        solution = inverse @ self.bounds[active]
        excess = self.rows @ solution - self.bounds
        faces = np.vstack([self.limits, excess[~active], inverse.T @ solution])
        slopes = np.linalg.norm(faces[:, :-1], axis=1)
        faces = faces[slopes > NEGLIGIBLE] / slopes[slopes > NEGLIGIBLE, None]
        needed, corners = _outline(faces, point)
        if not (excess @ corners.T).max() <= self.tolerance:
            return False
        qp = self.qp
        law = qp.plan_gain @ solution + np.column_stack([qp.plan_slopes, qp.plan_offset])
        self.pieces.append(Piece(law, faces[needed[needed >= len(self.limits)]], corners))
        return True


def _limits(problem: Problem) -> Array:
    """The scaled limits of z and θ: a row of minima and one of maxima."""
    end, box = problem.design.terminal.polytope, problem.limits
    steady = slice(problem.entries, problem.states)
    return np.block([[box.lower, end.lower[steady]], [box.upper, end.upper[steady]]])


def _outline(faces: Array, inside: Array) -> tuple[NDArray[np.int64], Array]:
    """The faces that bound a polytope, and its corners as points."""
    if len(inside) == 2:
        needed = np.array(
            [np.where(faces[:, 0] * s > 0, faces[:, 1], -np.inf).argmax() for s in (-1, 1)]
        )
        corners = -faces[needed, 1:] / faces[needed, :1]
    else:
        polytope = HalfspaceIntersection(faces, inside[:-1])
        needed, corners = np.unique(np.concatenate(polytope.dual_facets)), polytope.intersections
    return needed, np.column_stack([corners, np.ones(len(corners))])


def _visit(problem: Problem, explorer: _Explorer) -> float:
    """Run the nominal plant under noise from all over the limits, and count each piece's visits.

    A run's first step counts as much as all its others. Returns the count for unsettled states.
    """
    design, plan, n, rng = problem.design, problem.plan, problem.states, np.random.default_rng(0)
    if design.observer is None:
        generators = design.noise.generators / design.scale.x[: len(design.states), None]
    else:
        generators = np.diag(design.uncertainty.residual.upper)
    generators = np.pad(design.entry @ generators, ((0, n - problem.entries), (0, 0)))
    settled = problem.settled
    x, total = rng.uniform(explorer.box[0], explorer.box[1], (RUNS, n)), 0.0
    x[:, problem.entries :] *= rng.choice(TARGET_REACHES, (RUNS, 1))
    for step in range(RUN_LENGTH):
        values = x @ settled.normals.T
        x = x[((values < settled.lower) | (values > settled.upper)).any(axis=1)]
        points = np.column_stack([x, np.ones(len(x))])
        places, weight = explorer.locate(points), 1.0 if step else RUN_LENGTH
        total += weight * (points @ explorer.feasible.T <= 0).all(axis=1).sum()
        offsets = np.zeros((len(x), problem.inputs))  # with what a plan's own θ adds to the input
        for index in np.unique(places[places >= 0]):
            piece, here = explorer.pieces[index], places == index
            piece.visits += weight * here.sum()
            start, first = np.hsplit(points[here] @ piece.law[: n + problem.inputs].T, [n])
            offsets[here] = first + plan.anchor * (start - x[here]) @ plan.loop.K.T
        noise = rng.uniform(-1, 1, (len(x), generators.shape[1])) @ generators.T
        x = (x @ plan.theta.T + offsets @ plan.loop.B.T + noise)[places >= 0]
    return total


def _choose(problem: Problem, pieces: list[Piece]) -> list[Piece]:
    """The most visited pieces that fit."""
    ranked = sorted(pieces, key=lambda piece: -piece.visits)
    sizes = np.cumsum([piece.law.size + piece.faces.size for piece in ranked])
    room = BYTES_PER_VARIABLE * problem.plan.variables / (4 if problem.precision == "single" else 8)
    return ranked[: np.searchsorted(sizes, room, side="right")]


def _cell_lists(pieces: list[Piece], box: Array, cells: list[int]) -> list[list[int]]:
    """For each cell of the grid, the pieces that may overlap it."""
    size = (box[1] - box[0]) / cells
    centres = box[0] + size * (np.array(list(product(*map(range, cells)))) + 0.5)
    overlaps = []
    for piece in pieces:
        normals, corners = piece.faces[:, :-1], piece.corners[:, :-1]
        beyond = centres @ normals.T + piece.faces[:, -1] > np.abs(normals) @ size / 2
        apart = (centres - size / 2 > corners.max(axis=0)) | (centres + size / 2 < corners.min(0))
        overlaps.append(~beyond.any(axis=1) & ~apart.any(axis=1))
    return [np.flatnonzero(cell).tolist() for cell in np.transpose(overlaps)]


def find_pieces(problem: Problem) -> tuple[list[Piece], Array]:
    """The pieces for the table, none if it would not pay, and faces beyond which no plan exists."""
    explorer = _Explorer(problem)
    total = _visit(problem, explorer)
    pieces = _choose(problem, explorer.pieces)
    pays = sum(piece.visits for piece in pieces) > LEAST_COVER * total
    return pieces if pays else [], explorer.find_border()[:MOST_BORDER_FACES]


def law_tables(problem: Problem) -> str | None:
    """The constants of laws.c, or None where a table would not pay or is ill-conditioned."""
    if problem.entries not in CELLS_PER_STATE or problem.plan.variables > MOST_VARIABLES:
        return None
    try:
        pieces, border = find_pieces(problem)
    except (np.linalg.LinAlgError, QhullError):
        return None
    if not pieces:
        return None
    box, cells = _limits(problem), CELLS_PER_STATE[problem.entries]
    lists = _cell_lists(
        pieces, box, [cells if i < problem.entries else 1 for i in range(problem.states)]
    )
    polytopes = [*(piece.faces for piece in pieces), border]
    tables = Tables(problem.precision)
    tables.macro("CELLS", cells)
    tables.macro("PIECES", len(pieces))
    tables.array("grid_origin", box[0])
    tables.array("grid_density", cells / (box[1] - box[0]))
    tables.array("cell_starts", np.cumsum([0, *map(len, lists)]))
    tables.array("cell_pieces", [index for cell in lists for index in cell])
    tables.array("face_starts", np.cumsum([0, *map(len, polytopes)]))
    tables.array("faces", np.vstack(polytopes))
    tables.array("laws", [piece.law[problem.states - problem.plan.free :] for piece in pieces])
    return tables.text()
