"""The log as a well-conditioned regression, and whether it excites every signal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, IntArray, Model, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.spec import Spec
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


def sources(spec: Spec) -> list[str]:
    """For each entry of [x; cells; u; d], the name of the signal that it is or remembers."""
    roots = {signal.name: signal.name for signal in spec.signals}
    for cell in spec.cells:
        roots[cell.name] = roots[cell.source]
    n, names = len(spec.states), [signal.name for signal in spec.signals]
    return [*names[:n], *(roots[cell.name] for cell in spec.cells), *names[n:]]


def part(transitions: Transitions, index: slice | IntArray | NDArray[np.bool_]) -> Transitions:
    """Some of the transitions, each with its cells."""
    names = ["x", "u", "d", "x_next", "rows", "files"]
    names += [] if transitions.cells is None else ["cells"]
    return replace(transitions, **{name: getattr(transitions, name)[index] for name in names})


def residuals(model: Model, transitions: Transitions) -> Array:
    """What a model of the states leaves unexplained in each transition."""
    return transitions.x_next - signals(transitions) @ slopes_of(model).T - model.c


def slopes_of(model: Model) -> Array:
    return np.hstack([model.A, model.B, model.E])


def regress(spec: Spec, transitions: Transitions) -> Regression:
    """Fit the log by least squares, or refuse it if it leaves a coefficient undetermined."""
    values = signals(transitions)
    names = [each.name for each in spec.states] + [cell.name for cell in spec.cells]
    names += [each.name for each in spec.inputs + spec.disturbances]
    if len(names) != values.shape[1]:
        raise TypeError("the transitions do not have the spec's cells")
    _check_length(spec, len(values), len(names) + spec.offset)
    _check_movement(values, names, len(spec.states) + len(spec.cells))
    mean = values.mean(axis=0) if spec.offset else np.zeros(len(names))
    sizes = np.sqrt(((values - mean) ** 2).mean(axis=0))
    _, widths, axes = np.linalg.svd((values - mean) / sizes, full_matrices=False)
    if widths[-1] < RANK * widths[0]:
        tied = [name for name, share in zip(names, axes[-1], strict=True) if abs(share) > 0.01]
        raise NotCertifiable(
            f"{', '.join(tied)} are not excited separately: they move in lockstep throughout the "
            "log, so it cannot tell their effects apart. Add independent random steps to each "
            "input, also under feedback, and record again.",
            "excitation",
        )
    whitening = axes.T / widths / sizes[:, None] * np.sqrt(len(values))
    regressors = _whiten(values - mean, whitening, spec.offset, 1.0)
    center = np.zeros(len(spec.states)) if spec.noise.center is None else spec.noise.center
    targets = transitions.x_next - center
    fit = np.linalg.lstsq(regressors, targets)[0].T.astype(np.float64)
    return Regression(
        states=len(spec.states),
        inputs=len(spec.inputs),
        offset=spec.offset,
        center=center,
        mean=mean,
        whitening=whitening,
        regressors=regressors,
        fit=fit,
        residuals=targets - regressors @ fit.T,
        cells=len(spec.cells),
    )


def _check_length(spec: Spec, transitions: int, unknowns: int) -> None:
    # A log that a model can fit exactly says nothing about the noise.
    estimated = spec.noise.generators is None
    needed = 2 * unknowns + 1 if estimated else unknowns
    if transitions < needed:
        raise NotCertifiable(
            f"The log is too short: it has {transitions} transitions of {spec.sample_time:g} s, "
            f"and {unknowns} coefficients for each state{' and its noise' if estimated else ''} "
            f"need at least {needed}. Record for longer.",
            "excitation",
        )


def _check_movement(values: Array, names: list[str], states: int) -> None:
    still = np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)
    # An input that stands still is the likelier cause of a state that does.
    for index in [*range(states, len(names)), *range(states)]:
        if still[index]:
            raise NotCertifiable(
                f"{names[index]} never moves in the log (it stays at {values[0, index]:g}), so it "
                "is not excited and its effect cannot be learned. Record a log in which it varies "
                "over its range.",
                "excitation",
            )
