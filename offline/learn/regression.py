"""The log as a well-conditioned regression, and whether it excites every signal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array, Model, Transitions
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.learn.structure import Structure
from zonotube.offline.tolerances import RANK


@dataclass(frozen=True)
class Regression:
    """`x⁺ - center = Φ z + w`, where z = [x; cells; u; d] ends in 1 with an offset.

    `whiten` maps z to coordinates in which the log's `regressors` are orthonormal (in the mean).
    There, `x⁺ - center = fit @ regressor + residual` is the least-squares fit.
    """

    states: int
    inputs: int
    offset: bool
    center: Array
    mean: Array
    whitening: Array
    regressors: Array
    fit: Array
    residuals: Array
    cells: int = 0

    def whiten(self, points: Array, constant: float = 1.0) -> Array:
        """Rows of z as regressors. With `constant` 0 they are differences, not points."""
        return _whiten(points - constant * self.mean, self.whitening, self.offset, constant)

    def unwhitened(self, coefficients: Array) -> Array:
        """A row that multiplies a regressor, as one that multiplies [z; 1]."""
        slopes = self.whitening @ coefficients[: len(self.mean)]
        return np.append(slopes, coefficients[-1] - slopes @ self.mean if self.offset else 0.0)

    def model(self, correction: Array) -> Model:
        """The model `fit + correction`, in user units."""
        coefficients = self.fit + correction
        slopes = coefficients[:, : len(self.mean)] @ self.whitening.T
        c = self.center + (coefficients[:, -1] - slopes @ self.mean if self.offset else 0.0)
        size = self.states + self.cells
        A, B, E = np.split(slopes, [size, size + self.inputs], axis=1)
        return Model(A, B, E, c)


def _whiten(centred: Array, whitening: Array, offset: bool, constant: float) -> Array:
    white = centred @ whitening
    return np.column_stack([white, np.full(len(white), constant)]) if offset else white


def signals(transitions: Transitions) -> Array:
    """One row [x, cells, u, d] for each transition."""
    cells = () if transitions.cells is None else (transitions.cells,)
    return np.hstack([transitions.x, *cells, transitions.u, transitions.d])


def residuals(model: Model, transitions: Transitions) -> Array:
    """What a model of the states leaves unexplained in each transition."""
    return transitions.x_next - signals(transitions) @ slopes_of(model).T - model.c


def slopes_of(model: Model) -> Array:
    return np.hstack([model.A, model.B, model.E])


def regress(structure: Structure) -> Regression:
    """Fit the log by least squares, or refuse it if it leaves a coefficient undetermined."""
    spec, values, size = structure.spec, signals(structure.log), len(structure.spec.states)
    names = [each.name for each in spec.signals]
    names[size:size] = [cell.name for cell in structure.cells]
    if len(names) != values.shape[1]:
        raise TypeError("the transitions do not have the structure's cells")
    _check_length(structure)
    _check_movement(values, names, size + len(structure.cells))
    mean = values.mean(axis=0) if spec.offset else np.zeros(len(names))
    sizes = np.sqrt(((values - mean) ** 2).mean(axis=0))
    _, widths, axes = np.linalg.svd((values - mean) / sizes, full_matrices=False)
    if widths[-1] < RANK * widths[0]:
        tied = [name for name, share in zip(names, axes[-1], strict=True) if abs(share) > 0.01]
        raise NotCertifiable(Finding("lockstep", names=tied), "excitation")
    whitening = axes.T / widths / sizes[:, None] * np.sqrt(len(values))
    regressors = _whiten(values - mean, whitening, spec.offset, 1.0)
    targets = structure.log.x_next - structure.center
    fit = np.linalg.lstsq(regressors, targets)[0].T.astype(np.float64)
    return Regression(
        states=size,
        inputs=len(spec.inputs),
        offset=spec.offset,
        center=structure.center,
        mean=mean,
        whitening=whitening,
        regressors=regressors,
        fit=fit,
        residuals=targets - regressors @ fit.T,
        cells=len(structure.cells),
    )


def _check_length(structure: Structure) -> None:
    # A log that a model can fit exactly says nothing about the noise.
    count, unknowns = len(structure.log.x), structure.coefficients
    needed = 2 * unknowns + 1 if structure.bound is None else unknowns
    if count < needed:
        period = structure.spec.sample_time
        short = Finding(
            "too_few_to_fit",
            count=count,
            period=period,
            unknowns=unknowns,
            needed=needed,
            noise=needed > unknowns,
        )
        raise NotCertifiable(short, "excitation")


def _check_movement(values: Array, names: list[str], states: int) -> None:
    still = np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)
    # An input that stands still is the likelier cause of a state that does.
    for index in [*range(states, len(names)), *range(states)]:
        if still[index]:
            found = Finding("never_moves", name=names[index], value=values[0, index])
            raise NotCertifiable(found, "excitation")
