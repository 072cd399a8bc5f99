"""The models that a log allows when its noise is estimated: a statistical set, with a bias term.

Least squares is biased when a measured state is noisy, and more rows do not help. An
instrumental-variable fit is not. The set is the segment between the two fits, widened by an
ellipsoid of three standard errors. Rows are in the coordinates of `Regression`, in user units.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from zonotube.offline.design import Array, Box, Estimate, Model, Noise, Witness
from zonotube.offline.learn.bias import Unseen, instrumented, unseen
from zonotube.offline.learn.lags import Mistiming, mistimings
from zonotube.offline.learn.model_set import log_resolution
from zonotube.offline.learn.regression import Regression, regress
from zonotube.offline.learn.structure import Structure
from zonotube.offline.tolerances import MISMATCH

SAMPLER = (
    "uniform in the estimated model set: for each state, a point between the least-squares and "
    "the instrumental-variable fit, plus a point of the ellipsoid of three standard errors"
)
_CONFIDENCE = 0.9987
"""One-sided, and just over three standard errors in a long log."""
_MOST_LEVERAGE = 0.9
_ITERATIONS = 60


@dataclass(frozen=True)
class EstimatedSet:
    """Row i of a model is `fit + t shift + spread[i] @ a`, with t in [0, 1] and `|a|₂ <= 1`.

    `mistimed` pairs each lag's doubt with the largest multiple of it that each state may have.
    `held_out` is the root mean square of each state's leave-one-out residuals. Like `ModelSet`, it
    takes and gives corrections to the fit in units of the noise, which is its `basis`.
    """

    regression: Regression
    noise: Noise
    resolution: Array
    shift: Array
    spread: Array
    unseen: Unseen
    mistimed: tuple[tuple[Mistiming, Array], ...]
    held_out: Array

    sampler = SAMPLER

    @property
    def basis(self) -> Array:
        return self.noise.generators

    @property
    def facets(self) -> Array:
        return np.diag(1 / np.diag(self.basis))

    @cached_property
    def member(self) -> Model:
        """The middle of the set."""
        return self.regression.model(self.shift / 2)

    @property
    def excess(self) -> float:
        """The least multiple of the noise set with which `member` explains the log."""
        errors = self.regression.residuals - self.regression.regressors @ self.shift.T / 2
        return float(np.abs(errors @ self.facets).max())

    def model(self, coefficients: Array) -> Model:
        return self.regression.model(self.basis @ coefficients)

    def support(self, row: int, regressor: Array) -> tuple[float, Witness]:
        """The maximum of a row's correction times `regressor`. It needs no witness."""
        bias = max(float(self.shift[row] @ regressor), 0.0)
        return (bias + float(np.linalg.norm(regressor @ self.spread[row]))) / self.basis[
            row, row
        ], ()

    def sample(self, generator: np.random.Generator, count: int) -> list[Model]:
        """Independent draws by SAMPLER."""
        n, width = self.shift.shape
        # All but two coordinates of a point on a sphere are uniform in the ball.
        ball = generator.standard_normal((count, n, width + 2))
        ball = (ball / np.linalg.norm(ball, axis=2, keepdims=True))[:, :, :width]
        draws = generator.random((count, n, 1)) * self.shift
        draws += np.einsum("ijk,cik->cij", self.spread, ball)
        return [self.regression.model(draw) for draw in draws]

    def reach(self, limits: Box) -> tuple[Array, Estimate]:
        """How far a prediction strays from `member`'s over the `limits` (outer), and why."""
        regression, half = self.regression, (limits.upper - limits.lower) / 2
        middle = regression.whiten((limits.lower + half)[None])
        axes = np.vstack([regression.whiten(np.diag(half), 0.0), middle])
        bounds, completions = zip(*(_over_box(axes @ each) for each in self.spread), strict=True)
        bias = np.abs(self.shift @ axes.T).sum(axis=1) / 2
        unwhiten = np.eye(self.shift.shape[1])
        unwhiten[: len(half), : len(half)] = regression.whitening
        stored = Estimate(
            fit=regression.model(np.zeros(self.shift.shape)),
            unbiased=regression.model(self.shift),
            origin=regression.mean,
            spread=unwhiten @ self.spread,
            completions=np.array(completions),
        )
        missed = self.unseen.beyond(limits) + self.for_lags(limits)
        return np.array(bounds) + bias + missed + self.resolution, stored

    def for_lags(self, limits: Box) -> Array:
        """What the doubt about the lags' time constants adds. `unseen` measures some of it."""
        mistimed = sum(sizes * lag.beyond(limits) for lag, sizes in self.mistimed)
        return np.asarray(np.maximum(mistimed - self.unseen.beyond(limits), 0.0))


def estimate(structure: Structure) -> EstimatedSet:
    regression, resolution = regress(structure), log_resolution(structure)
    regressors = regression.regressors
    leverage = np.minimum((regressors**2).sum(axis=1) / len(regressors), _MOST_LEVERAGE)
    held_out = regression.residuals / (1 - leverage)[:, None]
    shift = instrumented(structure, regression)
    moved = regressors @ shift.T / 2
    largest = np.maximum(np.abs(held_out - moved), np.abs(regression.residuals - moved)).max(axis=0)
    bound = (1 + MISMATCH) * structure.spec.noise.margin * (largest + resolution)
    columns = zip(regression.residuals.T, resolution, strict=True)
    return EstimatedSet(
        regression=regression,
        noise=Noise(regression.center, np.diag(bound), estimated=True),
        resolution=resolution,
        shift=shift,
        spread=np.array([_spread(regressors, each, leverage, least) for each, least in columns]),
        unseen=unseen(structure.log, regression),
        mistimed=tuple(
            (lag, _multiples(lag.logged, regression.residuals, leverage))
            for lag in mistimings(structure, regression)
        ),
        held_out=np.sqrt((held_out**2).mean(axis=0)) + resolution,
    )


def standard_errors(freedom: int) -> float:
    """Three, or more in a short log."""
    return float(stdtrit(freedom, _CONFIDENCE))


def _multiples(column: Array, residuals: Array, leverage: Array) -> Array:
    """For each state, the size of one more column's coefficient, with three standard errors."""
    size = max(float(np.sqrt((column**2).mean())), 1e-300)
    unit = column[:, None] / size
    fits = (unit * residuals).mean(axis=0)
    doubts = [_spread(unit, each, leverage, 0.0).item() for each in (residuals - unit * fits).T]
    return np.asarray((np.abs(fits) + np.abs(doubts)) / size)


def _spread(regressors: Array, residuals: Array, leverage: Array, least: float) -> Array:
    """Orthogonal axes of one row's confidence ellipsoid.

    The covariance is Newey and West's, which allows for correlated residuals. It is never less
    than that of independent ones, because a short log underestimates it.
    """
    count, width = regressors.shape
    scores = regressors * (residuals / np.sqrt(1 - leverage))[:, None]
    window = _window(residuals)
    # Bartlett's weights are the autocorrelation of a moving sum.
    sums = np.cumsum(np.pad(scores, ((window, window - 1), (0, 0))), axis=0)
    moving = sums[window:] - sums[:-window]
    variances, axes = np.linalg.eigh(moving.T @ moving / (window * count))
    variances = np.maximum(variances, residuals @ residuals / (count - width)) / count
    spread: Array = axes * (standard_errors(count - width) * np.sqrt(variances) + least)
    return spread


def _window(residuals: Array) -> int:
    """The span of the residuals' correlation: Andrews's rule, and at least Newey and West's."""
    count = len(residuals)
    pole = np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300), 0, 0.97)
    andrews = 1.1447 * (count * (2 * pole / (1 - pole**2)) ** 2) ** (1 / 3)
    return 1 + int(min(max(andrews, 4 * (count / 100) ** (2 / 9)), count / 4))


def _over_box(rows: Array) -> tuple[float, Array]:
    """A bound on `|s @ rows|₂` over the signs s, and the F of `Estimate.completions` for it.

    This is the semidefinite relaxation: the least trace of a diagonal above `rows @ rows.T`. It is
    outer by at most a quarter, and usually by a few hundredths.
    """
    size = float(np.abs(rows).max())
    square = (rows / size) @ (rows / size).T
    vectors = np.eye(len(rows))
    for _ in range(_ITERATIONS):
        vectors = square @ vectors
        diagonal = np.linalg.norm(vectors, axis=1) + 1e-9
        vectors /= diagonal[:, None]
    diagonal *= np.linalg.eigvalsh(square / np.sqrt(np.outer(diagonal, diagonal)))[-1]
    widths, axes = np.linalg.eigh(np.diag(diagonal) - square)
    completion = axes * np.sqrt(np.maximum(widths, 0.0))
    bound = float(np.sqrt(np.abs(square + completion @ completion.T).sum()))
    return size * bound, size * completion
