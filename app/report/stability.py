"""The stability margins of a loop that is opened at one input, with any others closed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array
from zonotube.report.bench import Bench

if TYPE_CHECKING:
    from zonotube.runtime.binding import Controller

FREQUENCIES = np.geomspace(2e-4, np.pi, 400)
"""In radians for each sample."""
_ANY_GAIN = 30.0
"""A gain margin beyond this factor, either way, counts as none."""
_SHORTEST, _LONGEST = 50, 6400
_FADED, _LINEAR = 1e-4, 0.02
_KICKS = 1e-9, 1e-3


@dataclass(frozen=True)
class Stability:
    """The loop stays stable for a gain from `least_gain` to `most_gain` times the model's, or
    `phase` degrees of lag, or `delay` seconds of dead time more. None stands for any.

    `peak` is that of the sensitivity: the most by which the loop magnifies a disturbance.
    """

    input: str
    least_gain: float | None
    most_gain: float | None
    phase: float | None
    delay: float | None
    peak: float


def stability(name: str, sensitivity: NDArray[Any], period: float) -> Stability:
    """From `1 / (1 + L)` at the FREQUENCIES."""
    loop = 1 / sensitivity - 1
    # At the highest frequency the loop is real.
    real = np.append(_where_zero(loop.imag[:-1], loop.real[:-1]), loop.real[-1])
    gains = -1 / real[(real > -_ANY_GAIN) & (real < -1 / _ANY_GAIN)]
    size = np.log(np.maximum(np.abs(loop), 1e-300))
    lags = np.angle(-_where_zero(size, loop))
    delays = lags % (2 * np.pi) / _where_zero(size, FREQUENCIES) * period
    return Stability(
        input=name,
        least_gain=max(gains[gains < 1].tolist(), default=None),
        most_gain=min(gains[gains >= 1].tolist(), default=None),
        phase=min(np.degrees(np.abs(lags)).tolist(), default=None),
        delay=min(delays.tolist(), default=None),
        peak=float(np.abs(sensitivity).max()),
    )


def _where_zero(crossing: Array, values: NDArray[Any]) -> NDArray[Any]:
    """The `values`, interpolated, where `crossing` changes its sign."""
    i = np.flatnonzero(np.diff(crossing > 0))
    part = crossing[i] / (crossing[i] - crossing[i + 1])
    return np.asarray(values[i] + part * (values[i + 1] - values[i]))


def measured_stability(bench: Bench, controller: Controller) -> list[Stability]:
    """From the C's own answer to a kick at each input, too small to meet a limit or an alarm.

    An input is left out if that answer is not linear, as at a limit, or does not fade.
    """
    design, found = bench.design, []
    for j, signal in enumerate(design.inputs):
        if (answer := _answer(bench, controller, j)) is not None:
            spectrum = np.polynomial.polynomial.polyval(np.exp(-1j * FREQUENCIES), answer)
            found.append(stability(signal.name, 1 + spectrum, design.sample_time))
    return found


def _answer(bench: Bench, controller: Controller, j: int) -> Array | None:
    design = bench.design
    room = design.uncertainty.residual.upper.min() / max(np.abs(design.loop.B[:, j]).max(), 1)
    kick = float(np.clip(room / 10, *_KICKS)) * design.scale.u[j]

    def kicked(sign: float, steps: int) -> Array:
        pushes, errors = bench.quiet(steps)
        pushes[0] = sign * kick * design.model.B[:, j]
        return np.asarray(bench.compiled(controller, bench.start, pushes, errors).u[:, j] / kick)

    steps = _SHORTEST + 2 * len(bench.rest.x)
    while steps <= _LONGEST:
        up, down = kicked(1, steps), kicked(-1, steps)
        sizes = np.abs(answer := (up - down) / 2)
        if not sizes[-steps // 4 :].sum() > _FADED * sizes.sum():
            bent = np.abs((up + down) / 2 - kicked(0, steps)).max()
            return answer if bent < _LINEAR * sizes.max() else None
        steps *= 3
    return None
