"""What was learned: the nominal model, and a proven bound on how far the others stray from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from zonotube.offline.design import Array, Box, MismatchProof, Model, Noise, Transitions, Witness
from zonotube.offline.errors import Finding
from zonotube.offline.learn.estimate import EstimatedSet, estimate
from zonotube.offline.learn.hidden import hidden_lag
from zonotube.offline.learn.model_set import ModelSet, identify
from zonotube.offline.learn.past import restarts
from zonotube.offline.learn.regression import residuals, slopes_of
from zonotube.offline.learn.structure import Structure
from zonotube.offline.polytopes.lp import LinearProgram
from zonotube.offline.tolerances import MISMATCH, RANK

Progress = Callable[[str], None]

_PROGRAMS = 6200
_COUPLED_PROGRAMS = 600
_TIE_BREAK = 1e-3
_OFF_AVERAGE = 0.1
_STANDARD_ERRORS = 5.0
_WORTH_SAYING = 1.25


@dataclass(frozen=True, kw_only=True)
class Learned(Structure):
    """Over the limits, each consistent model predicts within `basis @ diag(mismatch)` of `model`.

    In user units. A known model has no `model_set`, no `proof` and no mismatch. With
    estimated noise, the mismatch also covers hidden lags, and `doubts` name those that matter.
    """

    model: Model
    noise: Noise
    basis: Array
    mismatch: Array
    model_set: ModelSet | EstimatedSet | None = None
    proof: MismatchProof | None = None
    doubts: tuple[Finding, ...] = ()

    @staticmethod
    def of(structure: Structure, **found: Any) -> Learned:
        own = {each.name: getattr(structure, each.name) for each in fields(Structure)}
        return Learned(**own, **found)

    def scaled_proof(self, scale: Array) -> MismatchProof | None:
        """The proof as a Design stores it, with facets that apply to scaled states."""
        return None if self.proof is None else replace(self.proof, facets=self.proof.facets * scale)

    def errors(self, transitions: Transitions) -> Array:
        """Each transition's residual along each facet of the noise, over the error set's reach.

        For noise in a box, the facets are the states. An entry above 1 is a miss.
        """
        facets = np.eye(len(self.basis)) if self.model_set is None else self.model_set.facets
        generators = np.hstack([self.noise.generators, self.basis * self.mismatch])
        reach = np.maximum(np.abs(facets @ generators).sum(axis=1), 1e-300)
        ratios: Array = np.abs(residuals(self.model, transitions) @ facets.T) / reach
        return ratios


def quiet(message: str) -> None:
    """The Progress that says nothing."""


def learn(structure: Structure, report: Progress = quiet) -> Learned:
    """The model of the states, over the states, the cells, the inputs and the disturbances."""
    return with_hidden_lags(fit(structure, report))


def with_hidden_lags(learned: Learned) -> Learned:
    """The doubts about the model and about its lags are independent, so their squares add."""
    models, proof, model = learned.model_set, learned.proof, learned.model
    if models is None or proof is None or learned.bound is not None:
        return learned
    inputs, errors = learned.spec.inputs, residuals(model, learned.log)
    found = [hidden_lag(learned, models.regression, model, errors, j) for j in range(len(inputs))]
    doubts, earlier = map(np.array, zip(*found, strict=True))
    doubts, bare = doubts @ np.abs(models.facets[: len(model.A)]).T, learned.mismatch
    # The basis is as wide as the noise.
    factors = ((1 + np.hypot(bare, doubts)) / (1 + bare)).max(axis=1)
    return replace(
        learned,
        mismatch=(1 + MISMATCH) * np.hypot(bare, doubts.sum(axis=0)),
        proof=replace(proof, bare=bare, earlier=earlier),
        doubts=tuple(
            Finding("hidden_lag", name=signal.name, factor=factor)
            for signal, factor in zip(inputs, factors, strict=True)
            if factor > _WORTH_SAYING
        ),
    )


def fit(structure: Structure, report: Progress = quiet) -> Learned:
    """With the error of the model set alone."""
    if structure.spec.model is not None:
        return known(structure, structure.spec.model)
    report(f"finding the models that explain {len(structure.log.x)} transitions")
    if structure.estimator == "statistical":
        learned = estimated(structure, estimate(structure))
    else:
        model_set = identify(structure)
        report("bounding the model's error over the limits")
        learned = _central(structure, model_set)
        if _misses_average(learned):
            learned = _central(structure, model_set, least_squares=True)
    assert learned.proof is not None
    margin = structure.spec.noise.margin if structure.bound is None else None
    proof = replace(learned.proof, margin=margin, restarts=restarts(structure))
    return replace(learned, proof=proof)


def _misses_average(learned: Learned) -> bool:
    """Whether the model is far from holding the log's average state with its average input.

    Outliers on one side do that to the centre of a model set. A stated bound allows lopsided
    noise, so the input must then lie beyond any in the log.
    """
    spec, transitions, model = learned.spec, learned.log, learned.model
    errors = residuals(model, transitions)
    drift, spread = errors.mean(axis=0), errors.std(axis=0)
    if (np.abs(drift) * np.sqrt(len(errors)) <= _STANDARD_ERRORS * spread).all():
        return False
    n, u = len(spec.states), transitions.u
    sizes, ranges = np.ptp(transitions.x, axis=0), np.ptp(u, axis=0)
    balance = (model.A[:, :n] - np.eye(n)) * sizes / sizes[:, None]
    settled = np.linalg.lstsq(balance + RANK * np.eye(n), drift / sizes)[0]
    by_input = np.array(learned.sources)[:, None] == [signal.name for signal in spec.inputs]
    gain = slopes_of(model) @ by_input * ranges / sizes[:, None]
    move = np.linalg.lstsq(gain, drift / sizes)[0]
    if min(np.abs(settled).max(), np.abs(move).max()) <= _OFF_AVERAGE:
        return False
    needed = u.mean(axis=0) + move * ranges
    beyond = (needed < u.min(axis=0)) | (needed > u.max(axis=0))
    return learned.bound is None or bool(beyond.any())


def known(structure: Structure, model: Model) -> Learned:
    """A model set of one point."""
    n, center = len(model.A), structure.center
    generators = np.zeros((n, 1)) if structure.bound is None else structure.bound
    return Learned.of(
        structure,
        model=replace(model, c=model.c + center),
        noise=Noise(center, generators, estimated=False),
        basis=np.eye(n),
        mismatch=np.zeros(n),
    )


def estimated(structure: Structure, model_set: EstimatedSet) -> Learned:
    """The middle of an estimated set, and the set's reach from it over the limits."""
    reach, stored = model_set.reach(structure.limits)
    mismatch = (1 + MISMATCH) * reach / np.diag(model_set.basis) + MISMATCH
    proof = {"groups": (), "witnesses": (), "estimate": stored}
    return _from_set(structure, model_set, model_set.member, mismatch, **proof)


def _from_set(
    structure: Structure, models: ModelSet | EstimatedSet, model: Model, mismatch: Array, **why: Any
) -> Learned:
    return Learned.of(
        structure,
        model=model,
        noise=models.noise,
        basis=models.basis,
        mismatch=mismatch,
        model_set=models,
        proof=MismatchProof(
            offset=models.regression.offset,
            facets=models.facets,
            member=models.member,
            tolerance=models.resolution,
            **why,
        ),
    )


def _central(structure: Structure, model_set: ModelSet, least_squares: bool = False) -> Learned:
    """The model with the least worst-case prediction error over the limits of the signals.

    The error is convex in the signals, so its maximum lies at a corner. Where there are too many
    corners, the box is split into a sum of smaller ones, whose errors add up to an outer bound.
    With `least_squares`, the model is that fit instead, and its error is larger.
    """
    n, limits = model_set.regression.states, structure.limits
    budget = (_COUPLED_PROGRAMS if model_set.coupled else _PROGRAMS) // (2 * n)
    groups = _groups(len(limits.lower), budget)
    corners = [_corners(model_set, limits, group, first=group is groups[0]) for group in groups]
    rows, errors, witnesses = [], [], []
    for row in range(n):
        spans = [_spans(model_set, row, points) for points in corners]
        ranges = [span[0] for span in spans]
        if least_squares:
            coefficients = np.zeros(corners[0].shape[1])
            error = sum(float(np.maximum(each.upper, -each.lower).max()) for each in ranges)
        else:
            coefficients, error = _least_error(corners, ranges, model_set.noise.estimated)
        rows.append(coefficients)
        errors.append(error)
        witnesses.append(tuple(span[1] for span in spans))
    rounding = np.abs(model_set.facets[:n]) @ model_set.resolution
    mismatch = (1 + MISMATCH) * np.array(errors) + MISMATCH + rounding
    model = model_set.model(np.array(rows))
    return _from_set(structure, model_set, model, mismatch, groups=groups, witnesses=(*witnesses,))


def _groups(signals: int, budget: int) -> tuple[tuple[int, ...], ...]:
    """The fewest groups of signals that have at most `budget` corners together."""
    for count in range(1, signals + 1):
        groups = np.array_split(np.arange(signals), count)
        if sum(2 ** len(group) for group in groups) <= budget:
            break
    return tuple(tuple(group.tolist()) for group in groups)


def _corners(model_set: ModelSet, limits: Box, group: tuple[int, ...], first: bool) -> Array:
    """The regressors of one group's corners, numbered as in `MismatchProof`."""
    high = np.arange(2 ** len(group))[:, None] >> np.arange(len(group)) & 1
    signs = np.zeros((len(high), len(limits.lower)))
    signs[:, group] = 2 * high - 1
    offsets = signs * (limits.upper - limits.lower) / 2
    if first:
        return model_set.regression.whiten((limits.lower + limits.upper) / 2 + offsets)
    return model_set.regression.whiten(offsets, constant=0.0)


def _spans(
    model_set: ModelSet, row: int, corners: Array
) -> tuple[Box, tuple[tuple[Witness, Witness], ...]]:
    """The range of one row's prediction at each corner."""
    # In Gray-code order each program starts from a neighbouring corner's solution.
    order = [index ^ index >> 1 for index in range(len(corners))]
    up = {index: model_set.support(row, corners[index]) for index in order}
    down = {index: model_set.support(row, -corners[index]) for index in order}
    indices = range(len(corners))
    span = Box(np.array([-down[i][0] for i in indices]), np.array([up[i][0] for i in indices]))
    return span, tuple((up[i][1], down[i][1]) for i in indices)


def _least_error(corners: list[Array], spans: list[Box], estimated: bool) -> tuple[Array, float]:
    """The row with the least sum of each group's worst error.

    Of equals it takes the most central one. An `estimated` bound is set by a few outliers, and so
    is the centre; then it takes the nearest to the least-squares fit, which is the zero row.
    """
    points = np.vstack(corners)
    count, width = points.shape
    member = np.repeat(np.eye(len(corners)), [len(group) for group in corners], axis=0)
    middle = np.concatenate([(span.lower + span.upper) / 2 for span in spans])
    half = np.concatenate([(span.upper - span.lower) / 2 for span in spans])
    start = np.zeros(width) if estimated else np.linalg.lstsq(points, middle)[0]
    miss, size = middle - points @ start, max(float(half.max()), 1e-12)
    # Variables: the step from `start`, each group's worst error, and the step's largest effect.
    program = LinearProgram(width + len(corners) + 1)
    free = np.full(count, np.inf)
    for sign in (1.0, -1.0):
        errors = np.column_stack([sign * points, member, np.zeros(count)])
        program.add(errors, (half + sign * miss) / size, free)
        effects = np.column_stack([sign * points, 0 * member, np.ones(count)])
        program.add(effects, np.zeros(count), free)
    objective = np.r_[np.zeros(width), -np.ones(len(corners)), -_TIE_BREAK]
    row = start + size * program.maximize(objective).point[:width]
    worst = (member * (half + np.abs(middle - points @ row))[:, None]).max(axis=0)
    return row, float(worst.sum())
