"""Whether an input followed the states while the log was taken."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.special import chdtrc

from zonotube.offline.design import Array, IntArray, Transitions
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.evidence.history import at_own_rate, depths, lagged
from zonotube.offline.evidence.richer import fit_richer
from zonotube.offline.spec import Spec

_CHANCE = 1e-5
"""How often one test takes an open-loop input for one that follows."""
_RESTLESS, _STEERED = 0.5, 0.75
"""An input looks like a controller's if it changes in this part of the rows, and the past leaves
less than this part of its deviation unexplained."""
_CHANCE_IF_STEERED = 1e-3
_EARLY = (0.15, 1.5)
_LEADS = (1, 2, 4, 8)
"""A controller may answer this many rows later."""
_LEAST_PAST = 4
_MOST_PAST = 16
_TRIMS, _JUMP = 4, 3.0
_CHATTER = -0.85
"""An input chatters if its correlation from one row to the next is below this."""


class Feedback:
    """Which inputs followed the states, and the tests of whether that spoils the model."""

    def __init__(self, spec: Spec, transitions: Transitions) -> None:
        self._spec, self._samples = spec, transitions
        self._log = at_own_rate(spec, transitions)
        self._following, self._reversed = followers(self._log)
        names = self._names(self._following)
        self.note = Finding("under_feedback", names=names) if names else None

    def check_outside(self) -> None:
        if names := self._names(self._reversed):
            raise NotCertifiable(Finding("outside_feedback", names=names), "feedback")

    def check_within(self) -> None:
        moved, seconds = _moved_within(self._log, self._samples), self._spec.sample_time
        if names := self._names(index for index in self._following if moved[index]):
            raise NotCertifiable(
                Finding("feedback_within", names=names, seconds=seconds), "feedback"
            )

    def check_chatter(self) -> None:
        u = self._log.u - self._log.u.mean(axis=0)
        chatters = np.sum(u[1:] * u[:-1], axis=0) < _CHATTER * np.sum(u**2, axis=0)
        if names := self._names(np.flatnonzero(chatters).tolist()):
            raise NotCertifiable(Finding("input_chatters", names=names), "feedback")

    def _names(self, inputs: Iterable[int]) -> list[str]:
        return [self._spec.inputs[index].name for index in inputs]


def check_feedback(spec: Spec, transitions: Transitions) -> None:
    feedback = Feedback(spec, transitions)
    feedback.check_outside()
    feedback.check_within()
    feedback.check_chatter()


def followers(log: Transitions) -> tuple[list[int], list[int]]:
    """The inputs that answer a state's surprise, which is what its past does not explain; and those
    of which the answer has the wrong sign.

    An input that is set in advance cannot know of a surprise, and a controller moves against it.
    One that moves *with* the surprise may have caused it, by changing before its row was written.
    Otherwise the model has its effect wrong, as when a controller read a state that is not logged.
    """
    model, depth = fit_richer(log), depths(log)
    signals = np.hstack([log.x, log.u, log.d])
    signals = (signals - signals.mean(axis=0)) / np.maximum(signals.std(axis=0), 1e-300)
    past = min(max(len(model.states), len(model.drivers), _LEAST_PAST), _MOST_PAST)
    past = max(1, min(past, int(np.median(depth)), len(depth) // (10 * signals.shape[1])))
    effects, found, reversed_ = model.drivers.sum(axis=0), set(), set()
    for lead in _LEADS:
        later = np.minimum(model.rows + lead, len(depth) - 1)
        usable = (depth[model.rows] >= past - 1) & (depth[later] == depth[model.rows] + lead)
        rows = model.rows[usable]
        known = np.column_stack([np.ones(len(rows)), lagged(signals, rows, past)])
        if len(rows) < 2 * known.shape[1]:
            break
        for index, inputs in enumerate(log.u.T):
            both = np.column_stack([model.residuals[usable], inputs[rows + lead]])
            parts = list(_unexplained(both, known))
            restless = np.mean(np.diff(inputs) != 0) > _RESTLESS
            steered = lead == 1 and restless and parts[0][1].std() < _STEERED * inputs.std()
            for surprises, move in parts:
                if move.std() <= 1e-6 * inputs.std():
                    continue
                chance, gain = _answer(move, surprises)
                opposes = gain @ effects[:, index] < 0
                if opposes and chance < _CHANCE:
                    found.add(index)
                suspect = not opposes and steered and chance < _CHANCE_IF_STEERED
                if suspect and not _acted_early(move, surprises, model.drivers[0, :, index]):
                    reversed_.add(index)
    return sorted(found), sorted(reversed_)


def _unexplained(both: Array, known: Array) -> Iterator[tuple[Array, Array]]:
    """What `known` leaves of [surprises, input]: in all rows, and then without the input's jumps,
    behind which a small answer hides."""
    kept = np.ones(len(both), dtype=bool)
    for done in range(_TRIMS + 1):
        if kept.sum() < 2 * known.shape[1]:
            return
        rest = both - known @ np.linalg.lstsq(known[kept], both[kept], rcond=1e-9)[0]
        if done in (0, _TRIMS):
            yield rest[kept, :-1], rest[kept, -1]
        kept = np.abs(rest[:, -1]) <= _JUMP * np.median(np.abs(rest[:, -1]))


def _answer(move: Array, surprises: Array) -> tuple[float, Array]:
    """How often chance gives such an answer to the surprises, and its gain on each.

    It is a score test that takes its variance from the products, so a few large ones cannot pass.
    """
    sizes = np.maximum(surprises.std(axis=0), 1e-300)
    products = surprises / sizes * move[:, None]
    ones = np.ones(len(move))
    score = ones @ products @ np.linalg.lstsq(products, ones, rcond=1e-6)[0]
    gain = np.linalg.lstsq(surprises / sizes, move, rcond=1e-6)[0] / sizes
    return float(chdtrc(len(sizes), max(score, 0.0))), gain


def _acted_early(move: Array, surprises: Array, effect: Array) -> bool:
    """Whether the surprises are the part of one row's `effect` that a ramp between rows has."""
    weighted = effect / np.maximum(surprises.var(axis=0), 1e-300)
    caused, whole = move @ surprises @ weighted / (move @ move), effect @ weighted
    return bool(_EARLY[0] * whole < caused < _EARLY[1] * whole)


def _moved_within(log: Transitions, samples: Transitions) -> list[bool]:
    """For each input, whether it changed at a row of `log` that ends none of the `samples`."""
    inside = (depths(log)[1:] > 0) & ~np.isin(_places(log)[:-1], _places(samples))
    changed = np.diff(log.u, axis=0) != 0
    # The rows before the first sample and around a gap end no sample either.
    return [bool(np.sum(column & inside) > 0.1 * np.sum(column)) for column in changed.T]


def _places(log: Transitions) -> IntArray:
    places: IntArray = (log.files << 32) + log.rows
    return places
