"""The exact path of a continuous model within one sample, enclosed by control points.

Time is in samples, and all else is scaled. The flow's state is y = [x; lags; acting values; 1],
which is linear in ξ = [z; u; d; 1] at every instant. No entry of ξ exceeds 1.

Over a piece of length δ, a value f is the cubic with its ends and their slopes, plus at most
`s² (1 - s)² δ⁴ max|f⁗| / 24`. That cubic is a mean of four control points, of which the inner two
have the weight `3 s (1 - s)`. So they take up that rest with `δ⁴ max|f⁗| / 288` each.
"""

from __future__ import annotations

import decimal
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import compress, pairwise
from typing import NamedTuple

from zonotube.offline.verify.claims import require
from zonotube.offline.verify.exact import (
    HALF,
    ONE,
    UPWARD,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    combine,
    dot,
    identity,
    multiply,
    padded,
    row_sums,
    times,
    total,
)
from zonotube.offline.verify.problem import Problem

UNIT = Decimal("1e-60")
_NEAREST = decimal.Context(prec=200, traps=[])
_ROUGH = decimal.Context(prec=8, rounding=decimal.ROUND_CEILING, traps=[])
SHORTEST = Decimal(2.0**-8)
TERMS = 18
"""Of the exponential's series, for a matrix of norm SHORTEST. The others sum to less than UNIT."""
MOST_HALVINGS, MOST_PIECES = 120, 1000
LARGEST = Decimal("1e100")
WHOLE = 1e-9
"""A delay this near to a whole number of samples is that number."""


@dataclass(frozen=True)
class Ball:
    """The matrices that are within `spread` of `middle`, entry by entry."""

    middle: Matrix
    spread: Matrix

    @classmethod
    def around(cls, middle: Matrix, spread: Decimal = ZERO) -> Ball:
        return cls(middle, [[spread] * len(row) for row in middle])

    @cached_property
    def largest(self) -> Matrix:
        """Upper bounds on the entries' magnitudes."""
        pairs = zip(self.middle, self.spread, strict=True)
        return [list(map(_ROUGH.add, map(abs, row), spread)) for row, spread in pairs]

    @property
    def radii(self) -> Vector:
        """How far each row's product with ξ can be from the middle's."""
        return row_sums(self.spread)

    def __matmul__(self, other: Ball) -> Ball:
        spread = map(
            add, _product(self.largest, other.spread), _product(self.spread, other.largest)
        )
        return Ball(_product(self.middle, other.middle), list(spread)).over(1)

    def __add__(self, other: Ball) -> Ball:
        middle = list(map(add, self.middle, other.middle))
        return Ball(middle, list(map(add, self.spread, other.spread)))

    def times(self, factor: Decimal) -> Ball:
        middle = [times(factor, row) for row in self.middle]
        return Ball(middle, [times(abs(factor), row) for row in self.spread])

    def over(self, divisor: int) -> Ball:
        """Divided, and rounded to multiples of UNIT."""
        require(
            max(row_sums(self.middle)) < LARGEST, "the continuous model grows out of all bounds"
        )
        middle = [[_cut(_NEAREST.divide(entry, divisor)) for entry in row] for row in self.middle]
        spread = [
            [_ROUGH.add(_ROUGH.divide(entry, divisor), UNIT) for entry in row]
            for row in self.spread
        ]
        return Ball(middle, spread)

    def bound(self, sizes: Vector) -> Vector:
        """On the product with a vector whose entries are within `sizes`."""
        return list(map(_ROUGH.plus, apply(self.largest, sizes)))


def _cut(value: Decimal) -> Decimal:
    return _NEAREST.quantize(value, UNIT) if value else ZERO


def _product(left: Matrix, right: Matrix) -> Matrix:
    """Most rates are zero."""
    nothing = [ZERO] * len(right[0])
    return [combine([*filter(None, row)], [*compress(right, row)]) or nothing for row in left]


class Flow(NamedTuple):
    """`ẏ = rates @ y` from `y = first @ ξ`. At a switch's time, a row of y takes a newer value."""

    rates: Matrix
    first: Ball
    switches: list[tuple[Decimal, int, Vector]]


def _delay(seconds: Decimal, period: float) -> tuple[int, Decimal]:
    """In whole samples, and the part of one that is left."""
    samples = float(seconds) / period
    require(0 <= samples < MOST_PIECES, "a delay is out of range")
    if abs(samples - round(samples)) <= WHOLE:
        return round(samples), ZERO
    return int(samples), Decimal(samples % 1)


def _remembered(problem: Problem, signal: int, delays: int, lag: bool) -> Matrix:
    """The signal, its delays and its lag as rows over ξ, in the signal's own scale."""
    z, u, d, place = problem.z, problem.u, problem.d, problem.size + signal
    name, inverse = [*u.names, *d.names][signal], [*u.inverse_scale, *d.inverse_scale][signal]
    cells = list(enumerate(problem.chain[: len(problem.cells)], problem.n))
    own = [(row, cell) for row, cell in cells if cell.root == place]
    places = [place, *(row for row, _ in own)]
    in_line = [cell.source for _, cell in own] == places[:-1] and len(own) == delays + lag
    held = not any(cell.keep for _, cell in own[:delays])
    require(in_line and held, f"the cells of {name} are not its delay and its lag")
    scales = [*z.scale, *u.scale, *d.scale]
    axes = identity(len(scales) + 1)
    return [times(scales[row] * inverse, axes[row]) for row in places]


def _flow(problem: Problem) -> Flow:
    x, u, d, n, node = problem.x, problem.u, problem.d, problem.n, problem.between["model"]
    period, signals = problem.design["sample_time"].number(), [*u.declared, *d.declared]
    require(period > 0, "`sample_time` is not positive")
    lags = [ZERO if each["lag"].is_null else each["lag"].number() for each in signals]
    require(min(lags) >= 0, "a lag is negative")
    count = sum(map(bool, lags))
    size, axes = n + count + len(signals) + 1, identity(problem.size + len(signals) + 1)
    stated = problem.read_model(node, cells=False).rows
    slopes = x.scaled_rows([times(period, row) for row in stated])
    rest = [*x.reference, *u.reference, *d.reference, ONE]
    rates = [[*padded(multiply(row[:n], x.scale), size - 1), dot(row, rest)] for row in slopes]
    rates += [[ZERO] * size for _ in range(size - n)]
    first: list[Vector] = [*axes[:n], *[axes[-1]] * (size - n)]
    switches, lag = [], n
    for j, (signal, scale) in enumerate(zip(signals, [*u.scale, *d.scale], strict=True)):
        delay = ZERO if signal["delay"].is_null else signal["delay"].number()
        (whole, part), acting = _delay(delay, float(period)), n + count + j
        values = _remembered(problem, j, whole + bool(part), bool(lags[j]))
        first[acting] = values[whole + bool(part)]
        if part:
            switches.append((part, acting, values[whole]))
        for row, slope in zip(rates, slopes, strict=False):
            row[lag if lags[j] else acting] = slope[n + j] * scale
        if lags[j]:
            # The cell lags the older value, so the lag's true state is 1 - part ahead of it.
            rate = UPWARD.divide(period, lags[j])
            kept = _cut(_NEAREST.exp((part - 1) * rate)) if part else ONE
            rates[lag][lag], rates[lag][acting] = -rate, rate
            first[lag] = add(times(kept, values[-1]), times(1 - kept, first[acting]))
            lag += 1
    return Flow(rates, Ball.around(first, 8 * UNIT), switches)


class Span:
    """`steps[k]` is the flow over 2⁻ᵏ of a span's `length`."""

    def __init__(self, rates: Ball, length: Decimal, halvings: int) -> None:
        self.lengths, fastest = [length], max(row_sums(rates.largest))
        while len(self.lengths) <= halvings or self.lengths[-1] * fastest > SHORTEST:
            require(len(self.lengths) < MOST_HALVINGS, "the continuous model is too fast")
            self.lengths.append(self.lengths[-1] * HALF)
        self.short = rates.times(self.lengths[-1])
        unit = step = Ball.around(identity(len(rates.middle)))
        for term in range(TERMS, 0, -1):
            step = unit + (self.short @ step).over(term)
        self.steps = [step + Ball.around(unit.spread, UNIT)]
        for _ in self.lengths[1:]:
            self.steps.insert(0, self.steps[0] @ self.steps[0])

    def most(self, sizes: Vector, halvings: int) -> Vector:
        """How large the flow can make a y within `sizes`, at any time within such a piece."""
        most = sizes
        # Over the shortest piece, a geometric series bounds the exponential's.
        for _ in range(2 * TERMS):
            most = add(sizes, self.short.bound(most))
        most = [entry + UNIT * max(sizes) for entry in most]
        for step in reversed(self.steps[halvings + 1 :]):
            most = list(map(max, most, step.bound(most)))
        return most


def control_points(problem: Problem) -> Iterator[Ball]:
    """Each has a row for each state. The path lies among them and its start, and ends at the last.

    The noise's centre gathers evenly, and the rest of the noise is left out.
    """
    flow, n, x = _flow(problem), problem.n, problem.x
    rates, y = Ball.around(flow.rates), flow.first
    fourth, constant = (rates @ rates) @ (rates @ rates), y.middle[-1]
    drift = Ball.around(x.scaled_rows([times(each, constant) for each in problem.noise_center]))

    nothing = drift.spread

    def states(ball: Ball, time: Decimal) -> Ball:
        return Ball(ball.middle[:n], ball.spread[:n]) + drift.times(time)

    ends = sorted({ZERO, ONE, *(time for time, _, _ in flow.switches)})
    cuts = problem.between["pieces"].entries()
    require(len(cuts) == len(ends) - 1, "the pieces are not those of the delays")
    for (now, end), cut in zip(pairwise(ends), cuts, strict=True):
        halvings = [entry.index(MOST_HALVINGS) for entry in cut.entries()]
        covers = len(halvings) <= MOST_PIECES and total(HALF**k for k in halvings) == 1
        require(covers, "the pieces do not make up the sample")
        newer = {row: value for time, row, value in flow.switches if time == now}
        y = Ball([newer.get(i, row) for i, row in enumerate(y.middle)], y.spread)
        span, slope = Span(rates, end - now, max(halvings)), states(rates @ y, ONE)
        for k in halvings:
            length, most = span.lengths[k], span.most(row_sums((fourth @ y).largest), k)
            misses = [UPWARD.divide(length**4 * entry, 288) for entry in most[:n]]
            leaving = states(y, now) + slope.times(length).over(3)
            y, now = span.steps[k] @ y, now + length
            slope = states(rates @ y, ONE)
            for point in leaving, states(y, now) + slope.times(-length).over(3):
                yield point + Ball(nothing, [times(miss, constant) for miss in misses])
        yield states(y, now)
