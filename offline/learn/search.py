"""Which memory and working range a log calls for: those that the spec states, or a search."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from zonotube.offline.design import Array, Box, Transitions
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.learn import described
from zonotube.offline.learn.estimate import EstimatedSet
from zonotube.offline.learn.learned import (
    Learned,
    Progress,
    estimated,
    learn,
    quiet,
    with_hidden_lags,
)
from zonotube.offline.learn.past import Past, Shape
from zonotube.offline.learn.regression import regress
from zonotube.offline.learn.screening import SLOW_LAG, round_lag, screens
from zonotube.offline.learn.structure import Structure
from zonotube.offline.learn.working import FITS, keeps_limits, narrowed
from zonotube.offline.round_numbers import step_for, up
from zonotube.offline.spec import MAX_CELLS_OF_MEMORY, Spec
from zonotube.offline.text import counted
from zonotube.offline.tolerances import ROOMY_SHARE

Judge = Callable[[Learned], float]
"""A quick estimate of the share that a candidate's tube takes, or infinity if it has none."""

SPARE_ROWS = 21
"""A search leaves an estimate this many transitions more than it has coefficients."""
_CHANGE_OF_LOG = 2.0
_CHANGE_OF_NOISE = 6.0
"""A change is limited to the larger of these multiples of the log's largest, and of the noise."""
_PRICE_OF_PART = 1.1
_PRICE_OF_CELL = 1.06
_PRICE_OF_DEAD_TIME = 1.005
"""What a delay, lag or history, a cell, and a cell that only waits must each gain."""
_AS_GOOD = 1.15
_LAG_STEP = 1.3
_FROM_SCREENING = 12
_MOST_SHAPES = 28
_RUNNERS_UP = 3
_NARROWED_SHAPES = 3
_REPORT_EVERY = 10


def find_structure(
    spec: Spec, transitions: Transitions | None, judge: Judge, report: Progress = quiet
) -> Structure:
    """The stated memory, and under `model.memory = "auto"` the best choice of the rest."""
    bare = Structure.bare(spec, transitions)
    return searched(bare, judge, report) if spec.searches_memory else stated(bare)


def stated(bare: Structure) -> Structure:
    """With the memory that the spec states."""
    if bare.transitions is None or not (shape := Shape.stated(bare.spec)).size:
        return bare
    found = _with_memory(Past(bare), shape)
    fit = regress(found)
    notes = described.findings(found, shape, fit.model(0 * fit.fit))
    return replace(found, notes=(*notes, *_lost(bare, found)))


def searched(bare: Structure, judge: Judge, report: Progress) -> Structure:
    """The same log and spec give the same result. Only this thread calls `judge` and `report`."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        best = _Search(Past(bare), judge, report, pool).best()
    found, keys = best.learned, described.keys(best.learned, best.shape)
    notes = (
        *(() if best.shape.size else (Finding("no_memory"),)),
        *described.findings(found, best.shape, found.model),
        *_lost(bare, found),
        *(() if bare.bound is None else (Finding("chosen_structure"),)),
        Finding("structure_keys", keys=keys),
    )
    return replace(found, notes=notes, keys=keys)


def _lost(bare: Structure, kept: Structure) -> Iterator[Finding]:
    count = len(bare.log.x)
    if (lost := count - len(kept.log.x)) > count / 10:
        yield Finding("fills_memory", lost=lost, count=count)


def _with_memory(past: Past, shape: Shape) -> Structure:
    spec, found = past.spec, replace(past.bare, transitions=past.remembered(shape))
    if not len(found.log.x):
        longest, needed = spec.sample_time * np.array([past.age.max() + 1, past.needed(shape)])
        short = Finding("shorter_than_memory", longest=longest, needed=needed)
        raise NotCertifiable(short, "excitation")
    limits = np.ones(len(spec.states))
    if any(shape.history):
        noise = np.abs(regress(replace(found, cells=shape.cells(spec, limits))).residuals).max(0)
        if found.bound is not None:
            noise = np.abs(found.bound).sum(axis=1)
        largest = _CHANGE_OF_LOG * np.abs(past.changes).max(axis=0)
        sizes = np.maximum(largest, _CHANGE_OF_NOISE * noise)
        limits = np.array([up(size, step_for(size)) for size in sizes])
    return replace(found, cells=shape.cells(spec, limits))


@dataclass(frozen=True)
class _Candidate:
    """`misfit` is each state's root mean square error on held-out rows. `price` is 1 if simple.

    `bare_share` leaves out the doubt about lags, which is not the same for every shape.
    """

    shape: Shape
    learned: Learned
    misfit: Array
    price: float
    share: float = math.inf
    bare_share: float = math.inf

    @property
    def waits(self) -> tuple[int, ...]:
        return described.dead_times(self.learned, self.shape, self.learned.model)


class _Search:
    """Screens shapes by their fit, judges the best by their tubes, and then their neighbours."""

    def __init__(
        self, past: Past, judge: Judge, report: Progress, pool: ThreadPoolExecutor
    ) -> None:
        self.past, self.judge, self.report, self.pool = past, judge, report, pool
        self.stated = Shape.stated(past.spec)
        self.seen = {self.stated}
        self.judged: list[_Candidate] = []
        # A judgement of a large plant takes longer, so it gets fewer.
        self.budget = _MOST_SHAPES * 8 // max(8, len(past.spec.signals))

    def best(self) -> _Candidate:
        self.report("searching the memory: dead times, lags and hidden states")
        self._start()
        if self.past.bare.bound is not None:
            # A wrong shape that barely fits a stated bound leaves few models, and the least tube.
            return self._narrowed(min(self.judged, key=self._prior([])))
        while len(self.judged) <= self.budget:
            leaders = sorted(self.judged, key=self._rank)
            # Where room is short, a leader with no better neighbour does not end the search.
            starts = leaders[: 1 if leaders[0].share <= ROOMY_SHARE else _RUNNERS_UP + 1]
            fits = (self._fit_all(list(self._neighbours(each))) for each in starts)
            if not (more := next(filter(None, fits), [])):
                break
            self._judge(sorted(more, key=self._prior(more)))
        leaders = sorted(self.judged, key=self._rank)
        if leaders[0].share <= ROOMY_SHARE:
            return leaders[0]
        fittest = min(self.judged, key=self._prior([]))
        chosen = {each.shape: each for each in [*leaders[: _NARROWED_SHAPES - 1], fittest]}
        finalists = list(chosen.values())
        if not keeps_limits(leaders[0].learned, leaders[0].share):
            self.report("searching the working range")
            finalists = list(map(self._narrowed, finalists))
        best = min(finalists, key=self._rank)
        if best.share >= 1:
            return best if math.isfinite(best.share) else fittest
        enough = max(ROOMY_SHARE, best.share, min(_AS_GOOD * best.share, FITS))
        return min((each for each in finalists if each.share <= enough), key=self._prior([]))

    def _start(self) -> None:
        """Judge the stated shape, and the best that screening finds."""
        try:
            plain = [self._fit(self.stated)]
        except NotCertifiable as refusal:
            # A stated noise bound may hold only for a model with memory.
            if refusal.cause != "contradiction" or not (fitted := self._fit_all(self._screened())):
                raise
        else:
            self._judge(plain)
            fitted = self._fit_all(self._screened())
        self._judge(sorted(fitted, key=self._prior(fitted))[:_FROM_SCREENING])

    def _screened(self) -> list[Shape]:
        jobs = [(screen, history) for screen in screens(self.past) for history in (False, True)]
        paths = self.pool.map(lambda job: job[0].descent(job[1]), jobs)
        return [shape for path in paths for shape in path]

    def _neighbours(self, leader: _Candidate) -> Iterator[Shape]:
        spec, shape, waits = self.past.spec, leader.shape, leader.waits
        for j, signal in enumerate(spec.inputs + spec.disturbances):
            count, lag = shape.delays[j], shape.lags[j]
            counts, lags = [count], [lag]
            if signal.delay is None:
                counts = sorted({count, max(count - 1, 0), waits[j], 0})
            if signal.lag is None and lag:
                lags = [0.0, round_lag(lag / _LAG_STEP), round_lag(lag * _LAG_STEP)]
            yield from (shape.with_signal(j, each, lag) for each in counts)
            yield from (shape.with_signal(j, count, each) for each in lags)
            if signal.delay is None and signal.lag is None:
                spread = (count - waits[j]) * spec.sample_time
                if lag:
                    yield shape.with_signal(j, count + 1, 0.0)
                elif spread:
                    yield from (
                        shape.with_signal(j, waits[j], round_lag(spread / k)) for k in (1, 2)
                    )
        for i, state in enumerate(spec.states):
            if state.history is None and shape.history[i]:
                yield shape.with_state(i, shape.history[i] - 1)

    def _fit(self, shape: Shape) -> _Candidate:
        learned = learn(_with_memory(self.past, shape))
        models = learned.model_set
        assert models is not None
        misfit = np.sqrt((models.regression.residuals**2).mean(axis=0)) + models.resolution
        if isinstance(models, EstimatedSet):
            misfit = models.held_out
        slow = self.past.is_slow(shape, learned.model.A[:, : len(misfit)])
        dead = sum(described.dead_times(learned, shape, learned.model))
        price = _PRICE_OF_PART**shape.parts * _PRICE_OF_CELL ** (shape.size - dead)
        # A slow lag lowers both the misfit and the share.
        price *= _PRICE_OF_DEAD_TIME**dead * SLOW_LAG ** (2 * slow)
        return _Candidate(shape, learned, misfit, price)

    def _fit_all(self, shapes: list[Shape]) -> list[_Candidate]:
        """Those that are new, and that the log can support."""

        def attempt(shape: Shape) -> _Candidate | None:
            coefficients = len(self.past.spec.signals) + shape.size + 1
            if self.past.known(shape).sum() < coefficients + SPARE_ROWS:
                return None
            try:
                each = self._fit(shape)
            except NotCertifiable:
                return None
            whole = self._completed(each)
            return each if whole == shape else attempt(whole)

        new = [shape for shape in dict.fromkeys(shapes) if shape not in self.seen]
        self.seen.update(new)
        fitted = {
            each.shape: each for each in self.pool.map(attempt, new[-2 * self.budget :]) if each
        }
        self.seen.update(fitted)
        judged = {each.shape for each in self.judged}
        return [each for shape, each in fitted.items() if shape not in judged]

    def _completed(self, each: _Candidate) -> Shape:
        """With a cell of each input, after its dead time, for each past change of a state.

        A plant of that order has those terms. A log of a few small steps may not show them, and
        without their cells the model's error would not allow for them.
        """
        spec, shape, waits = self.past.spec, each.shape, each.waits
        for j, signal in enumerate(spec.inputs):
            least = waits[j] + max(shape.history) - bool(shape.lags[j])
            if signal.delay is None and least > shape.delays[j]:
                shape = shape.with_signal(j, least, shape.lags[j])
        return shape if shape.size + len(spec.inputs) <= MAX_CELLS_OF_MEMORY else each.shape

    def _judge(self, candidates: list[_Candidate]) -> None:
        for each in candidates[: self.budget + 1 - len(self.judged)]:
            before = min((other.share for other in self.judged), default=math.inf)
            share = self.judge(each.learned)
            self.judged.append(self._with_share(each, share))
            count, least = len(self.judged), min(share, before)
            if _AS_GOOD * share < before or not count % _REPORT_EVERY:
                so_far = f", best share {least:.2g}" if math.isfinite(least) else ""
                self.report(f"searching the memory: {counted(count, 'structure')}{so_far}")

    def _with_share(self, each: _Candidate, share: float) -> _Candidate:
        learned, models = each.learned, each.learned.model_set
        assert learned.proof is not None
        mismatch = learned.mismatch if learned.proof.bare is None else learned.proof.bare
        # The share grows about as the error set does, whose noise is 1 in these units.
        bare = share * float(((1 + mismatch) / (1 + learned.mismatch)).mean())
        if isinstance(models, EstimatedSet) and (doubt := models.for_lags(learned.limits)).any():
            bare = self.judge(replace(learned, mismatch=mismatch - doubt / np.diag(learned.basis)))
        return replace(each, share=share, bare_share=bare)

    def _prior(self, others: list[_Candidate]) -> Callable[[_Candidate], float]:
        """A cost that needs no tube: the misfit, against the best one, times the complexity."""
        least = np.min([each.misfit for each in (*self.judged, *others)], axis=0)
        return lambda each: float(np.prod(each.misfit / least)) * each.price

    def _rank(self, each: _Candidate) -> tuple[bool, bool, float]:
        """A tube that fits comes first."""
        cost = self._prior([])(each) * min(each.bare_share, 1e6)
        return each.share >= 1, each.share >= FITS, cost

    def _narrowed(self, each: _Candidate) -> _Candidate:
        def within(working: Box) -> Learned:
            found, models = replace(each.learned, working=working), each.learned.model_set
            if isinstance(models, EstimatedSet):
                return with_hidden_lags(estimated(found, models))
            return learn(found)

        working, share = narrowed(each.learned, each.share, lambda box: self.judge(within(box)))
        if working is None:
            return each
        return self._with_share(replace(each, learned=within(working)), share)
