"""The exact set of the models that explain a log: a polytope, asked by linear programs.

A model is `fit + basis @ V` in the coordinates of `Regression`. The basis makes the noise about as
wide as the unit box, and the regressors are white, so every program here is well scaled.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array, IntArray, Model, Noise, Witness
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.learn import noise as noise_sets
from zonotube.offline.learn.regression import Regression, regress
from zonotube.offline.learn.structure import Structure
from zonotube.offline.polytopes.lp import LinearProgram
from zonotube.offline.tolerances import LOG_MAGNITUDE, LOG_RESOLUTION, LP_FEASIBILITY

SAMPLER = (
    "hit-and-run in the model set: one independent chain for each sample, from the model that "
    "fits the log best"
)
_STEPS_PER_COEFFICIENT = 30
_NEAREST = 4000


class _Slabs:
    """`|normals @ (residual_t - V regressor_t)| <= 1` for every transition t, over some rows V.

    Few of the slabs matter, so a program loads only those that one of its solutions has violated.
    The transitions are kept in order of their distance from `center`, so that a solution near it is
    tested against the first few only.
    """

    def __init__(self, regressors: Array, residuals: Array, normals: Array) -> None:
        self._regressors = regressors
        self._normals = normals
        self._targets = residuals @ normals.T
        self.shape = (normals.shape[1], regressors.shape[1])
        self._size = self.shape[0] * self.shape[1]
        # Within the slabs, V is no longer than the root mean square of `1 + |residual|`.
        self._bound = 4 * (1 + float(np.abs(residuals).max()))
        self._program = LinearProgram(self._size, self._bound)
        self._loaded = np.zeros(0, dtype=np.int64)
        self._vertices: list[Array] = []
        self.center, self.level, self.blame = self._best_fit()
        room = 1 - np.abs(self._errors(self.center)).reshape(self._targets.shape)
        lengths = np.outer(np.linalg.norm(regressors, axis=1), np.linalg.norm(normals, axis=1))
        distances = (room / np.maximum(lengths, 1e-300)).min(axis=1)
        self._order = np.argsort(distances, kind="stable")
        self._distances = distances[self._order]
        self._regressors, self._targets = regressors[self._order], self._targets[self._order]

    def _within_reach(self, point: Array) -> int:
        """How many leading transitions have a slab that `point` may violate."""
        return int(np.searchsorted(self._distances, np.linalg.norm(point - self.center))) + 1

    def _errors(self, point: Array, transitions: int | None = None) -> Array:
        slopes = self._normals @ point.reshape(self.shape)
        part = slice(transitions)
        errors: Array = (self._targets[part] - self._regressors[part] @ slopes.T).ravel()
        return errors

    def _rows(self, slabs: IntArray) -> tuple[Array, Array]:
        transitions, facets = np.divmod(slabs, len(self._normals))
        rows = self._normals[facets][:, :, None] * self._regressors[transitions][:, None, :]
        return rows.reshape(len(slabs), self._size), self._targets.ravel()[slabs]

    def _violated(self, errors: Array, level: float, loaded: IntArray) -> IntArray:
        """The slabs, not yet loaded, whose errors exceed `level` most."""
        errors = np.abs(errors)
        errors[loaded[loaded < len(errors)]] = 0.0
        slabs = np.flatnonzero(errors > level + LP_FEASIBILITY)
        return slabs[np.argsort(-errors[slabs], kind="stable")[: self._size]]

    def _best_fit(self) -> tuple[Array, float, Array]:
        """The V with the least largest error, that error, and each transition's part in it."""
        program = LinearProgram(self._size + 1, 2 * self._bound)
        loaded = np.zeros(0, dtype=np.int64)
        point, level, weights = np.zeros(self._size), -1.0, np.zeros(0)
        while len(slabs := self._violated(self._errors(point), level, loaded)):
            rows, targets = self._rows(slabs)
            for sign in (1.0, -1.0):
                sided = np.column_stack([sign * rows, np.ones(len(rows))])
                program.add(sided, sign * targets, np.full(len(rows), np.inf))
            loaded = np.r_[loaded, slabs, slabs]
            optimum = program.maximize(np.r_[np.zeros(self._size), -1.0])
            point, level, weights = optimum.point[:-1], optimum.point[-1], optimum.multipliers
        blame = np.zeros(len(self._targets))
        np.add.at(blame, loaded // len(self._normals), np.abs(weights))
        return point, float(np.abs(self._errors(point)).max()), blame

    def _excluding(self, point: Array) -> IntArray:
        """Slabs to load that exclude `point`, from the nearest transitions if those have any."""
        reach = self._within_reach(point)
        slabs = self._violated(self._errors(point, min(reach, _NEAREST)), 1.0, self._loaded)
        if len(slabs) or reach <= _NEAREST:
            return slabs
        return self._violated(self._errors(point, reach), 1.0, self._loaded)

    def support(self, direction: Array) -> tuple[float, IntArray, Array]:
        """The maximum of `Σ direction * V`, and the slabs and multipliers that prove it."""
        while True:
            optimum = self._program.maximize(direction.ravel())
            slabs = self._excluding(optimum.point)
            if not len(slabs):
                break
            rows, targets = self._rows(slabs)
            self._program.add(rows, targets - 1, targets + 1)
            self._loaded = np.r_[self._loaded, slabs]
        self._vertices.append(optimum.point)
        used = np.flatnonzero(optimum.multipliers)
        slabs, weights = self._loaded[used], optimum.multipliers[used]
        bound = float(weights @ self._targets.ravel()[slabs] + np.abs(weights).sum())
        transitions, facets = np.divmod(slabs, len(self._normals))
        return bound, self._order[transitions] * len(self._normals) + facets, weights

    def sample(self, generator: np.random.Generator, count: int) -> Array:
        """Independent members. The chains run in the loaded slabs, along chords like the set's."""
        rows, targets = self._rows(self._loaded)
        chords = np.linalg.qr(np.array(self._vertices) - self.center, mode="r")
        points = np.tile(self.center, (count, 1))
        errors = targets - points @ rows.T
        for _ in range(_STEPS_PER_COEFFICIENT * self._size):
            directions = generator.standard_normal((count, len(chords))) @ chords
            slopes = directions @ rows.T
            back, forth = _chord(errors, slopes)
            steps = (back + (forth - back) * generator.random(count))[:, None]
            points += steps * directions
            errors -= steps * slopes
        # A point that a slab outside the program excludes is drawn back toward the centre.
        for point in points:
            near = self._within_reach(point)
            central = self._errors(self.center, near)
            forth = _chord(central[None], (central - self._errors(point, near))[None])[1]
            point[:] = self.center + min(1.0, float(forth[0])) * (point - self.center)
        return points.reshape(count, *self.shape)


def _chord(errors: Array, slopes: Array) -> tuple[Array, Array]:
    """For each row, the interval of steps s with `|errors - s slopes| <= 1`."""
    pace = np.maximum(np.abs(slopes), 1e-300)
    along = np.sign(slopes) * errors
    with np.errstate(over="ignore"):
        back, forth = ((along - 1) / pace).max(axis=1), ((along + 1) / pace).min(axis=1)
    return np.clip(back, -1e6, 0.0), np.clip(forth, 0.0, 1e6)


@dataclass(frozen=True)
class _Block:
    rows: slice
    slabs: _Slabs


class ModelSet:
    """The models whose residual lies in the noise set at every transition.

    The set is widened by `resolution`, which covers the floating-point error of the log itself.
    Where the noise set is a parallelotope, each row of V is a program of its own.
    """

    sampler = SAMPLER

    def __init__(self, regression: Regression, noise: Noise, resolution: Array) -> None:
        self.regression = regression
        self.noise = noise
        self.resolution = resolution
        n = regression.states
        normals = noise_sets.facets(noise.generators)
        self.facets = normals / (1 + np.abs(normals) @ resolution)[:, None]
        self.basis = np.linalg.inv(self.facets[:n]).astype(np.float64)
        self.coupled = len(self.facets) > n
        residuals = regression.residuals @ self.facets[:n].T
        parts = (
            [(slice(0, n), self.facets @ self.basis)]
            if self.coupled
            else [(slice(row, row + 1), np.ones((1, 1))) for row in range(n)]
        )
        self._blocks = [
            _Block(rows, _Slabs(regression.regressors, residuals[:, rows], normals))
            for rows, normals in parts
        ]

    @property
    def excess(self) -> float:
        """The least multiple of the noise set that explains the log. Above 1, the set is empty."""
        return max(block.slabs.level for block in self._blocks)

    @property
    def blame(self) -> Array:
        """How much each transition adds to `excess`."""
        return max(self._blocks, key=lambda block: block.slabs.level).slabs.blame

    @property
    def member(self) -> Model:
        """The model that fits the log best."""
        return self.model(np.vstack([b.slabs.center.reshape(b.slabs.shape) for b in self._blocks]))

    def model(self, coefficients: Array) -> Model:
        return self.regression.model(self.basis @ coefficients)

    def support(self, row: int, regressor: Array) -> tuple[float, Witness]:
        """The maximum of `V[row] @ regressor`, with a witness numbered as in `MismatchProof`."""
        block = self._blocks[0 if self.coupled else row]
        direction = np.zeros(block.slabs.shape)
        direction[row - block.rows.start] = regressor
        bound, slabs, weights = block.slabs.support(direction)
        if not self.coupled:
            slabs = slabs * len(self.facets) + row
        return bound, tuple(zip(slabs.tolist(), weights.tolist(), strict=True))

    def sample(self, generator: np.random.Generator, count: int) -> list[Model]:
        """Independent draws by SAMPLER. Call it after `support` has explored the set."""
        rows = [block.slabs.sample(generator, count) for block in self._blocks]
        return [self.model(coefficients) for coefficients in np.concatenate(rows, axis=1)]


def smallest_box(regression: Regression) -> Array:
    """For each state, the least bound on the noise that some model achieves over the log."""
    sizes = np.maximum(np.abs(regression.residuals).max(axis=0), 1e-300)
    return np.array(
        [
            size * _Slabs(regression.regressors, column[:, None] / size, np.ones((1, 1))).level
            for column, size in zip(regression.residuals.T, sizes, strict=True)
        ]
    )


def log_resolution(structure: Structure) -> Array:
    """To what the log's states are read as exact."""
    largest: Array = np.abs(structure.log.x_next).max(axis=0)
    return LOG_RESOLUTION * structure.ranges / 2 + LOG_MAGNITUDE * largest


def identify(structure: Structure) -> ModelSet:
    """The model set of a log. Refuses an empty one."""
    regression, resolution, stated = regress(structure), log_resolution(structure), structure.bound
    margin = structure.spec.noise.margin
    generators = np.diag(margin * smallest_box(regression)) if stated is None else stated
    noise = Noise(
        center=regression.center,
        generators=noise_sets.thickened(generators, resolution),
        estimated=stated is None or structure.log.averaged,
    )
    model_set = ModelSet(regression, noise, resolution)
    if model_set.excess <= 1:
        return model_set
    log, blame = structure.log, model_set.blame
    worst = np.argsort(-blame, kind="stable")[: min(8, np.count_nonzero(blame))]
    contradiction = Finding(
        "contradiction",
        rows=log.rows[worst],
        files=[log.sources[file] for file in log.files[worst]] if log.files.any() else [],
        excess=None if noise.generators.shape != generators.shape else model_set.excess,
        box=1.01 * smallest_box(regression),
        names=[state.name for state in structure.spec.states],
    )
    raise NotCertifiable(contradiction, "contradiction")
