"""The limits between two samples, lowered to margins at the samples and a few more rows.

A limit holds at each sample, and a plan may keep further rows within it. These are its *anchors*.
Each control point of the path is a mean of the anchors, plus a rest that the limits bound. The
anchors keep a margin for that rest. A fast sample rate leaves so little that no row is needed.

The anchor at the sample itself may lie on the limit, as in the first certified step. So the
margin is the rest over the weight of the other anchors. A fast lag makes that costly for a rest
that is tiny, and the sample is then given a small *lead* to start with.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import nnls

from zonotube.offline.control.path import Flow, Piece
from zonotube.offline.control.reference import Frame
from zonotube.offline.control.rows import with_between
from zonotube.offline.design import Array, Between, Box, Model, Noise, Signal, Witness
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.polytopes.slabs import extent
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import OUTWARD

_ROW_WORTH = 0.02
"""A row is added only if it wins this part of the distance from the reference to the limit."""
_LEAD = 2e-3
"""Where that saves a row, a sample must start this part of that distance inside the limit."""
_MOST_ROWS = 10
_ACCURACY = 3e-4
"""Of the control points, and the least coefficient of a row, against that distance."""


def with_between_samples(
    frame: Frame, spec: Spec, rates: Model, model: Model, noise: Noise
) -> Frame:
    """The frame with its limits kept between the samples, or else with a bound on their excess.

    `model` is the sampled one, whose constant includes the noise's centre.
    """
    lift, kept, limits = frame.lift, spec.between_samples, _limits(spec, frame, noise)
    n, own = lift.states, lift.size + len(spec.inputs)
    flow = Flow.of(spec, rates, lift, frame.reference, frame.scale, noise.center)
    watched = [limit for limit in limits if limit.is_watched]
    pieces = flow.pieces(
        np.reshape([limit.row[:n] for limit in watched], (-1, n)),
        np.array([_ACCURACY * limit.distance for limit in watched]),
    )
    reach = np.r_[extent(frame.x), extent(frame.u), frame.d, 1.0]
    margins, weights = np.zeros(len(limits)), list[tuple[Witness, ...]]([()] * len(limits))
    rows, owners, leads = frame.rows, list[int](), np.zeros(len(limits))
    for i, limit in enumerate(limits):
        if not limit.is_watched:
            continue
        path = _Path(limit, pieces, reach, own, flow.rounding)
        cover = path.cheapest() if kept else path.excess()
        if kept and not cover.loss < limit.distance:
            raise NotCertifiable(Finding("swings", name=limit.signal.name), "tube")
        margins[i], leads[i], count = cover.margin, cover.lead, len(cover.anchors)
        indices, sizes = [0, 1, *range(2 + len(owners), 2 + len(owners) + count)], np.ones(0)
        if count:
            ends = Box(limit.lower + cover.taken, limit.upper - cover.taken)
            rows, sizes = with_between(
                rows, lift.size, i, cover.anchors[:, :own], ends, limit.scale
            )
            owners += [i] * count
        weights[i] = tuple(
            tuple((j, float(weight)) for j, weight in zip(indices, each, strict=True) if weight)
            for each in cover.weights * np.r_[1.0, 1.0, sizes]
        )
    cuts = tuple(tuple(p.halvings for p in span) for _, span in groupby(pieces, lambda p: p.span))
    loop = frame.loop(model)
    sampled = np.column_stack([loop.A, loop.B, loop.E, frame.drift(model)])[:n]
    return replace(
        frame,
        rows=rows,
        between=Between(rates, kept, margins, leads, cuts, tuple(weights)),
        sampling=np.pad(np.abs(pieces[-1].points[-1] - sampled).sum(axis=1), (0, lift.size - n)),
        notes=(*frame.notes, *_notes(limits, margins, kept, len(owners))),
    )


@dataclass(frozen=True)
class _Limit:
    """`lower <= row @ [z; u; d; 1] <= upper`, in units of `scale`, and one sample's `noise` in it.

    The next sample says nothing of a limit that `has_input`.
    """

    signal: Signal
    scale: float
    row: Array
    lower: float
    upper: float
    noise: float
    is_watched: bool
    has_input: bool

    @property
    def distance(self) -> float:
        return min(-self.lower, self.upper)


def _limits(spec: Spec, frame: Frame, noise: Noise) -> list[_Limit]:
    n, size, count = frame.lift.states, frame.lift.size, len(spec.constraints)
    rows, scales = np.eye(n, size + len(spec.inputs)), frame.scale.x[:n]
    if count and frame.rows is not None:
        rows = np.vstack([rows, np.hstack([frame.rows.states, frame.rows.inputs])[:count]])
        scales = np.r_[scales, frame.rows.scale[:count]]
    signals = [*spec.states, *(Signal(f'"{c.text}"', c.lower, c.upper) for c in spec.constraints)]
    generators, bounds, places = noise.generators / scales[:n, None], frame.bounds, frame.watchable
    return [
        _Limit(
            signal=signal,
            scale=float(scale),
            row=np.pad(row, (0, len(frame.d) + 1)),
            lower=float(bounds.lower[place]),
            upper=float(bounds.upper[place]),
            noise=float(np.abs(row[:n] @ generators).sum()) * (1 + OUTWARD),
            is_watched=bool(row[:n].any()) and (signal.lower, signal.upper) != (None, None),
            has_input=bool(row[size:].any()),
        )
        for signal, scale, row, place in zip(signals, scales, rows, places, strict=True)
    ]


def _notes(limits: list[_Limit], margins: Array, kept: bool, rows: int) -> list[Finding]:
    amounts = [
        Finding("amount", signal=limit.signal, value=float(margin * limit.scale))
        for limit, margin in zip(limits, margins, strict=True)
        if limit.is_watched
    ]
    if not amounts:
        return []
    if kept:
        return [Finding("between_on", amounts=amounts, rows=rows)]
    return [Finding("between_off", amounts=amounts)]


@dataclass(frozen=True)
class _Cover:
    """`weights` has a row for each control point, with the two samples' and then the `anchors`'.

    The limits of each anchor are `taken` further inside than the user's.
    """

    margin: float
    lead: float
    weights: Array
    anchors: Array
    taken: Array

    @property
    def loss(self) -> float:
        return float(max([self.margin, *self.taken]))


@dataclass(frozen=True)
class _Path:
    """One limit's value over a sample. A row has the first `own` entries of ξ, and no others.

    Its points are times `reach`, which bounds ξ, so that a 1-norm bounds a value.
    """

    limit: _Limit
    pieces: list[Piece]
    reach: Array
    own: int
    rounding: float

    @cached_property
    def _cubics(self) -> Array:
        by_state, held = np.split(self.limit.row, [len(self.pieces[0].miss)])
        cubics = np.array([by_state @ piece.points for piece in self.pieces])
        return np.asarray((cubics + np.pad(held, (len(by_state), 0))) * self.reach)

    @cached_property
    def _points(self) -> Array:
        """The control points less the first, each with a last entry for what it may miss."""
        spans, by_state = [p.span for p in self.pieces], self.limit.row[: len(self.pieces[0].miss)]
        used = np.array([[False, True, True, ends] for ends in np.diff(spans, append=-1) != 0])
        misses = np.outer([np.abs(by_state) @ piece.miss for piece in self.pieces], [0, 1, 1, 0])
        points = self._cubics[used] - self._cubics[0, 0]
        return np.column_stack([points, misses[used] + self.rounding])

    def excess(self) -> _Cover:
        """With the two samples for anchors, and no margin."""
        points = self._points
        end = np.r_[points[-1, :-1] * (not self.limit.has_input), 0.0]
        parts = np.clip(points @ end / (end @ end or 1.0), 0, 1)
        rest = np.abs(points - np.outer(parts, end)).sum(axis=1).max()
        excess = float(rest + self.rounding + self.limit.noise) * (1 + OUTWARD)
        return _Cover(excess, 0.0, np.column_stack([1 - parts, parts]), points[:0], np.zeros(0))

    def cheapest(self) -> _Cover:
        """With no lead, unless one saves a row."""
        distance = self.limit.distance
        strict, eased = (self._cheapest(lead) for lead in (0.0, _LEAD * distance))
        return (
            eased
            if self._price(eased) < self._price(strict) - _ROW_WORTH * distance / 2
            else strict
        )

    def _price(self, cover: _Cover) -> float:
        return cover.loss + _ROW_WORTH * self.limit.distance * len(cover.anchors)

    def _cheapest(self, lead: float) -> _Cover:
        worth, price = _ROW_WORTH * self.limit.distance, self._price
        best = self._cover(np.zeros((0, len(self.reach))), lead)
        for count in range(1, _MOST_ROWS + 1):
            if price(best) <= self.limit.noise + worth * (count + self.limit.has_input):
                break
            fits = (
                self._cover(self._spline(count, by_length), lead) for by_length in (False, True)
            )
            best = min(best, *fits, key=price)
        return best

    def _spline(self, count: int, by_length: bool) -> Array:
        """The inner control points of a spline that fits the path, less the path's start."""
        s = np.linspace(0, 1, 4 + 32 // len(self.pieces))[1:]
        basis = np.column_stack([(1 - s) ** 3, 3 * s * (1 - s) ** 2, 3 * s**2 * (1 - s), s**3])
        curve = (basis @ self._cubics).reshape(-1, len(self.reach)) - self._cubics[0, 0]
        along = np.concatenate([piece.start + piece.length * s for piece in self.pieces])
        if by_length:
            along = np.cumsum(np.abs(np.diff(curve, axis=0, prepend=0)).sum(axis=1) + OUTWARD)
        degree = min(count + 1, 3)
        knots = np.pad(np.linspace(0, 1, count + 3 - degree), degree, mode="edge")
        splines = BSpline.design_matrix(np.minimum(along / along[-1], 1), knots, degree).toarray()
        emphasis = 1 / np.maximum(1 - splines[:, :1], 0.02)
        left = emphasis * (curve - np.outer(splines[:, -1], curve[-1]))
        return np.asarray(np.linalg.lstsq(emphasis * splines[:, 1:-1], left)[0])

    def _cover(self, inner: Array, lead: float) -> _Cover:
        limit, start, end = self.limit, self._cubics[0, 0], self._cubics[-1, -1]
        anchors = np.vstack([inner + start, end][: 1 + limit.has_input])
        anchors[np.abs(anchors) < _ACCURACY * limit.distance / len(start)] = 0.0
        others = np.pad(np.vstack([end, anchors]) - start, ((0, 0), (0, 1)))[limit.has_input :]
        margin, weights = 0.0, []
        for point in self._points:
            parts = self._mean(point, others, lead)
            rest = np.abs(point - parts @ others).sum() + parts.sum() * self.rounding
            if (rest := rest - lead * (1 - parts.sum())) > 0:
                margin = max(margin, rest / max(parts.sum(), OUTWARD**2))
            weights.append([1 - parts.sum(), *[0.0] * limit.has_input, *parts])
        margin = float(margin) * (1 + OUTWARD)
        taken = margin + limit.noise + np.abs(anchors[:, self.own :]).sum(axis=1) + OUTWARD
        lead += limit.noise
        return _Cover(max(margin, lead), lead, np.array(weights), anchors / self.reach, taken)

    def _mean(self, point: Array, others: Array, lead: float) -> Array:
        """The other anchors' weights in a mean that is near the point. The start has the rest.

        Without a `lead`, nearness is relative to their sum.
        """
        heavy = 1e3 * max(np.abs(others).max(), self.rounding)
        first = np.r_[0 * point, heavy] if lead else np.r_[-point, 0]
        system = np.column_stack([first, np.pad(others, ((0, 0), (0, 1)), constant_values=heavy).T])
        found = nnls(system, np.r_[point, heavy], maxiter=1000)[0]
        return np.asarray(found[1:] / (found.sum() if lead else found[1:].sum() * (1 + found[0])))
