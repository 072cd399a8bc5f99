"""Which memory and working range a log calls for: those that the spec states, or a search."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from zonotube.offline.design import Array, Box, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn import words
from zonotube.offline.learn.estimate import EstimatedSet
from zonotube.offline.learn.nominal import Nominal, estimated, learn
from zonotube.offline.learn.past import Past, Shape
from zonotube.offline.learn.regression import regress
from zonotube.offline.learn.screening import SLOW_LAG, round_lag, screens
from zonotube.offline.learn.within import Within
from zonotube.offline.learn.working import FITS, ROOMY, narrowed
from zonotube.offline.round_numbers import step_for, up
from zonotube.offline.spec import MAX_CELLS_OF_MEMORY, Spec
from zonotube.offline.text import counted

Judge = Callable[[Spec, Nominal], float]
"""A quick estimate of the share that a candidate's tube takes, or infinity if it has none."""
Progress = Callable[[str], None]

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
_CHOSEN = (
    "The log chose this structure, so the promise rests on that choice as well as on the stated "
    "noise bound."
)


@dataclass(frozen=True)
class Structure:
    """`spec` has its cells and working range, and `transitions` are those whose cells are known.

    `notes` say the structure in plain words. With `keys` set, each to its TOML value, the spec
    gives the same structure with no search. There are none unless there was a search.
    """

    spec: Spec
    transitions: Transitions
    notes: tuple[str, ...] = ()
    keys: Mapping[str, str] = field(default_factory=dict)


def find_structure(
    spec: Spec, transitions: Transitions, judge: Judge, report: Progress
) -> Structure:
    """The stated memory, and under `model.memory = "auto"` the best choice of what is not stated.

    The same log and spec always give the same structure. Only the calling thread calls `judge`
    and `report`.
    """
    stated = Shape.stated(spec)
    resolved = transitions.cells is not None or spec.working is not None
    if resolved or not (spec.searches_memory or stated.size):
        return Structure(spec, transitions)
    weighted = Within(spec, transitions).weighted if transitions.averaged else None
    past = Past(spec, transitions, weighted)
    if not spec.searches_memory:
        spec, transitions = _with_memory(past, stated)
        fit = regress(spec, transitions)
        notes = (*words.sentences(spec, stated, fit.model(0 * fit.fit)), *_lost(past, transitions))
        return Structure(spec, transitions, notes)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        best = _Search(past, judge, report, pool).best()
    keys = words.keys(best.spec, best.shape)
    notes = (
        *(() if best.shape.size else ("The log needs no memory: no dead time, lag or history.",)),
        *words.sentences(best.spec, best.shape, best.nominal.model),
        *_lost(past, best.transitions),
        *(() if spec.noise.generators is None else (_CHOSEN,)),
        "To fix this structure and skip the search, set "
        + ", ".join(f"{key} = {value}" for key, value in keys.items())
        + ".",
    )
    return Structure(best.spec, best.transitions, notes, keys)


def _lost(past: Past, kept: Transitions) -> Iterator[str]:
    lost = len(past) - len(kept.x)
    if lost > len(past) / 10:
        yield (
            f"{lost:,} of {counted(len(past), 'transition')} only fill the memory, at the log's "
            "start and after each gap."
        )


def _with_memory(past: Past, shape: Shape) -> tuple[Spec, Transitions]:
    spec, transitions = past.spec, past.remembered(shape)
    if not len(transitions.x):
        raise NotCertifiable(
            "The log is too short for the stated memory: its longest stretch without a gap lasts "
            f"{(past.age.max() + 1) * spec.sample_time:g} s, and the memory is only known after "
            f"{past.needed(shape) * spec.sample_time:g} s. Record for longer.",
            "excitation",
        )
    limits = np.ones(len(spec.states))
    if any(shape.history):
        unlimited = replace(spec, cells=shape.cells(spec, limits))
        noise = np.abs(regress(unlimited, transitions).residuals).max(axis=0)
        if spec.noise.generators is not None:
            noise = np.abs(spec.noise.generators).sum(axis=1)
        largest = _CHANGE_OF_LOG * np.abs(past.changes).max(axis=0)
        sizes = np.maximum(largest, _CHANGE_OF_NOISE * noise)
        limits = np.array([up(size, step_for(size)) for size in sizes])
    return replace(spec, cells=shape.cells(spec, limits)), transitions


@dataclass(frozen=True)
class _Candidate:
    """`misfit` is each state's root mean square error on held-out rows. `price` is 1 if simple.

    `bare_share` leaves out the doubt about its lags, which other shapes are not charged for.
    """

    shape: Shape
    spec: Spec
    transitions: Transitions
    nominal: Nominal
    misfit: Array
    price: float
    share: float = math.inf
    bare_share: float = math.inf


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
        if self.past.spec.noise.generators is not None:
            # A wrong shape that barely fits a stated bound leaves few models, and the least tube.
            return self._narrowed(min(self.judged, key=self._prior([])))
        while len(self.judged) <= self.budget:
            leaders = sorted(self.judged, key=self._rank)
            # Where room is short, a leader with no better neighbour does not end the search.
            starts = leaders[: 1 if leaders[0].share <= ROOMY else _RUNNERS_UP + 1]
            fits = (self._fit_all(list(self._neighbours(each))) for each in starts)
            if not (more := next(filter(None, fits), [])):
                break
            self._judge(sorted(more, key=self._prior(more)))
        leaders = sorted(self.judged, key=self._rank)
        if leaders[0].share <= ROOMY:
            return leaders[0]
        self.report("searching the working range")
        fittest = min(self.judged, key=self._prior([]))
        chosen = {each.shape: each for each in [*leaders[: _NARROWED_SHAPES - 1], fittest]}
        finalists = [self._narrowed(each) for each in chosen.values()]
        best = min(finalists, key=self._rank)
        if best.share >= 1:
            return best if math.isfinite(best.share) else fittest
        enough = max(ROOMY, best.share, min(_AS_GOOD * best.share, FITS))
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
        spec, shape = leader.spec, leader.shape
        waits = words.dead_times(spec, shape, leader.nominal.model)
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
        spec, transitions = _with_memory(self.past, shape)
        nominal = learn(spec, transitions, lambda message: None)
        models = nominal.model_set
        assert models is not None
        misfit = np.sqrt((models.regression.residuals**2).mean(axis=0)) + models.resolution
        if isinstance(models, EstimatedSet):
            misfit = models.held_out
        slow = self.past.is_slow(shape, nominal.model.A[:, : len(spec.states)])
        dead = sum(words.dead_times(spec, shape, nominal.model))
        price = _PRICE_OF_PART**shape.parts * _PRICE_OF_CELL ** (shape.size - dead)
        # A slow lag lowers both the misfit and the share.
        price *= _PRICE_OF_DEAD_TIME**dead * SLOW_LAG ** (2 * slow)
        return _Candidate(shape, spec, transitions, nominal, misfit, price)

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
        spec, shape = each.spec, each.shape
        waits = words.dead_times(spec, shape, each.nominal.model)
        for j, signal in enumerate(spec.inputs):
            least = waits[j] + max(shape.history) - bool(shape.lags[j])
            if signal.delay is None and least > shape.delays[j]:
                shape = shape.with_signal(j, least, shape.lags[j])
        return shape if shape.size + len(spec.inputs) <= MAX_CELLS_OF_MEMORY else each.shape

    def _judge(self, candidates: list[_Candidate]) -> None:
        for each in candidates[: self.budget + 1 - len(self.judged)]:
            before = min((other.share for other in self.judged), default=math.inf)
            share = self.judge(each.spec, each.nominal)
            self.judged.append(self._with_share(each, share))
            count, least = len(self.judged), min(share, before)
            if _AS_GOOD * share < before or not count % _REPORT_EVERY:
                so_far = f", best share {least:.2g}" if math.isfinite(least) else ""
                self.report(f"searching the memory: {counted(count, 'structure')}{so_far}")

    def _with_share(self, each: _Candidate, share: float) -> _Candidate:
        nominal, models, bare = each.nominal, each.nominal.model_set, share
        if isinstance(models, EstimatedSet) and (doubt := models.for_lags(each.spec.limits)).any():
            mismatch = nominal.mismatch - doubt / np.diag(nominal.basis)
            bare = self.judge(each.spec, replace(nominal, mismatch=mismatch))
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
        def within(working: Box | None) -> _Candidate:
            spec, models = replace(each.spec, working=working), each.nominal.model_set
            if isinstance(models, EstimatedSet):
                return replace(each, spec=spec, nominal=estimated(models, spec.limits))
            nominal = learn(spec, each.transitions, lambda message: None)
            return replace(each, spec=spec, nominal=nominal)

        def share(working: Box) -> float:
            trial = within(working)
            return self.judge(trial.spec, trial.nominal)

        working, value = narrowed(each.spec, each.transitions, each.share, share)
        return each if working is None else self._with_share(within(working), value)
