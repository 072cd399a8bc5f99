"""The path of a continuous model within one sample, as control points that enclose it.

Time is in samples, and all else is scaled. The flow's state is y = [x; lags; acting values; 1],
which is linear in ξ = [z; u; d; 1] at every instant. `Between` describes the control points.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice, pairwise

import numpy as np
from scipy.linalg import expm

from zonotube.offline.control.lift import Lift
from zonotube.offline.design import Array, Model, Vectors
from zonotube.offline.spec import Spec
from zonotube.offline.spec.memory import split_delay
from zonotube.offline.spec.sampling import stated_cells
from zonotube.offline.tolerances import OUTWARD

_MOST_PIECES = 96
_CUBIC_MISS = 1 / 288
"""The inner control points miss by this times the piece's length⁴ and the fourth derivative."""
_EARLY = 1 / 32
_SHORTEST = 2.0**-8
"""The shortest piece, against the flow's fastest rate."""


@dataclass(frozen=True)
class Piece:
    """`points` has the four control points of x, each a matrix over ξ. Outer, with `miss`."""

    span: int
    halvings: int
    start: float
    length: float
    points: Array
    miss: Array


@dataclass(frozen=True)
class Flow:
    """`ẏ = rates @ y` from `y = first @ ξ`. At each `switch`, a row of y takes a newer value.

    `drift` is what the noise's centre adds to x in a sample, and `rounding` bounds what floating
    point makes a control point miss by.
    """

    rates: Array
    first: Array
    switches: tuple[tuple[float, int, Array], ...]
    drift: Array
    rounding: float

    @classmethod
    def of(
        cls, spec: Spec, model: Model, lift: Lift, centre: Vectors, scale: Vectors, noise: Array
    ) -> Flow:
        """`noise` is the noise's centre."""
        n, h, signals = lift.states, spec.sample_time, spec.inputs + spec.disturbances
        sizes, rest = np.r_[scale.x, scale.u, scale.d], np.r_[centre.x[:n], centre.u, centre.d]
        names = [cell.name for cell in lift.cells] + [signal.name for signal in signals]
        lags = sum(bool(signal.lag) for signal in signals)
        size, unit = n + lags + len(signals) + 1, np.eye(lift.width + 1)
        rates, first = np.zeros((size, size)), np.zeros((size, len(unit)))
        first[:n], first[-1] = unit[:n], unit[-1]
        stated = np.column_stack([model.A, model.B, model.E, model.c])
        slopes, exact = h * stated / scale.x[:n, None], np.vectorize(Fraction, otypes=[object])
        rates[:n, :n] = slopes[:, :n] * scale.x[:n]
        # Large terms cancel at the reference.
        rates[:n, -1] = h * (exact(stated) @ exact(np.r_[rest, 1])).astype(float) / scale.x[:n]
        switches, lag = [], n
        for j, signal in enumerate(signals):
            own, acting = sizes[lift.size + j], n + lags + j
            chain = [lift.size + j, *(n + names.index(c.name) for c in stated_cells(signal, h))]
            values = unit[chain] * sizes[chain, None] / own
            whole, part = split_delay(signal.delay, h)
            first[acting] = values[whole + bool(part)]
            if part:
                switches.append((part, acting, values[whole]))
            rates[:n, lag if signal.lag else acting] = slopes[:, n + j] * own
            if signal.lag:
                rates[lag, [lag, acting]] = -h / signal.lag, h / signal.lag
                kept = math.exp(-(1 - part) * h / signal.lag) if part else 1.0
                first[lag], lag = kept * values[-1] + (1 - kept) * first[acting], lag + 1
        terms = np.abs(rates).sum(axis=1).max()
        return cls(rates, first, tuple(switches), noise / scale.x[:n], OUTWARD + 1e-14 * terms)

    def pieces(self, watched: Array, allowed: Array) -> list[Piece]:
        """Few pieces, whose miss along each `watched` row is `allowed` times the time gone by,
        or `_EARLY`."""
        while (
            len(found := list(islice(self._cut(watched, allowed), _MOST_PIECES + 1))) > _MOST_PIECES
        ):
            allowed = 8 * allowed
        return found

    def _cut(self, watched: Array, allowed: Array) -> Iterator[Piece]:
        n, rates, entered = len(self.drift), self.rates, self.first
        fastest, drift = np.abs(rates).sum(axis=1).max(), np.outer(self.drift, self.first[-1])
        times = sorted({0.0, 1.0, *(time for time, _, _ in self.switches)})
        for span, (begin, end) in enumerate(pairwise(times)):
            entered = entered.copy()
            for time, row, value in self.switches:
                entered[row] = value if time == begin else entered[row]
            finest = math.ceil(math.log2(max(1.0, fastest * (end - begin) / _SHORTEST)))
            lengths = (end - begin) * 2.0 ** -np.arange(finest + 1)
            steps = [np.abs(expm(rates * length)) for length in lengths]
            spread = np.linalg.inv(np.eye(len(rates)) - np.abs(rates) * lengths[-1])
            done, y, quarter = 0.0, entered, np.eye(len(rates))
            while done < 1:
                start = begin + done * (end - begin)
                # Each factor of the rates meets its own part of the decay, so no digits cancel.
                fourth = np.abs(np.linalg.matrix_power(rates @ quarter, 4) @ entered).sum(axis=1)
                k, most = finest, np.abs(spread) @ fourth
                while k and done % 2.0 ** (1 - k) == 0:
                    wider = np.maximum(most, steps[k] @ most)
                    miss = _CUBIC_MISS * lengths[k - 1] ** 4 * np.abs(watched) @ wider[:n]
                    if (miss > allowed * max(start + lengths[k - 1], _EARLY)).any():
                        break
                    k, most = k - 1, wider
                done, length = done + 2.0**-k, float(lengths[k])
                quarter = expm(rates * done * (end - begin) / 4)
                last, y = y, np.linalg.matrix_power(quarter, 4) @ entered
                points = [last, last + rates @ last * length / 3, y - rates @ y * length / 3, y]
                moved = np.multiply.outer(start + length * np.arange(4) / 3, drift)
                miss = 1.5 * _CUBIC_MISS * length**4 * most[:n]
                yield Piece(span, k, start, length, np.array(points)[:, :n] + moved, miss)
            entered = y
