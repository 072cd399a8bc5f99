"""An independent proof of a stored design, in exact arithmetic.

The checker uses only the standard library, shares no code with the design and calls no solver.
It trusts no witness: a wrong one only gives a bound that is too weak, and the claim then fails.
"""

from __future__ import annotations

import decimal
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from zonotube.offline.errors import SpecError
from zonotube.offline.verify import (
    between,
    control,
    coordinates,
    estimate,
    flow,
    form,
    growing,
    hidden,
    inequalities,
    logged,
    magnitudes,
    memory,
    models,
    monitor,
    nonconvex,
    observer,
    planner,
    region,
    settings,
)
from zonotube.offline.verify.assumptions import assumptions
from zonotube.offline.verify.claims import CERTIFIED, Claim, Conditions, Unproven, Verdict, judge
from zonotube.offline.verify.exact import EXACT
from zonotube.offline.verify.problem import Problem
from zonotube.offline.verify.reader import read_json, root

__all__ = ["Claim", "Verdict", "claims_of", "verify", "verify_file"]

STATEMENTS = {
    CERTIFIED: "the design was made for all of the noise, and was not refused",
    "form": "the parts of the design fit together",
    "settings": "the sample time, the horizon and the costs are the model's and the user's",
    "limits": "the limits in use are the user's, and are scaled exactly",
    "constraints": "the stored constraints and the region mean what their texts say",
    "rows": "the rows keep the user's constraints and rate limits",
    "model": "the model in use is the known model",
    "consistency": "some model explains every stored transition",
    "noise": "the noise set is one that the log allows, and an estimate is called one",
    "cells": "the log's cells follow from its signals",
    "mismatch": "Z_φ covers every model that explains them",
    "estimate": "Z_φ covers the estimated models, which span three standard errors",
    "hidden-lags": "Z_φ has the allowance for lags that the log cannot rule out",
    "memory": "the memory's rows of the model are its recursions",
    "lags": "each stated lag is the memory's",
    "warm-up": "the memory is known once it has warmed up",
    "observer": "a window of quiet innovations bounds the estimate's error",
    "rounding": "Z_φ covers the reference's residual and the rounding",
    "sampling": "Z_φ covers what the sampled model misses of the continuous one",
    "between-samples": "between samples, the limits are kept, or left by no more than is stated",
    "tube": "the tube holds all that Z_φ can add up to",
    "tightening": "the tightened limits leave room for the tube",
    "share": "the share is not understated",
    "stages": "each stage's limits leave room for the tube so far",
    "terminal-invariance": "the terminal polytope is invariant",
    "terminal-admissibility": "the terminal polytope keeps the limits that are left to it",
    "terminal-cost": "the terminal cost falls by the quadratic stage cost",
    "cost": "the cost of a plan is positive definite",
    "magnitudes": "no weight and no target can overflow a step",
    "tracking": "the control law settles on the steady state that it is given",
    "filter": "a plan may begin with any wish that passes the filter",
    "planner": "the planner's parts fit together, and no limit rests on them",
    "keep-outs": "the grown keep-outs leave room for the tube",
    "region": "the shrunken region leaves room for the tube",
    "terminal-levels": "the terminal set's nonconvex conditions stay true",
    "alarm": "the `model` alarm is silent on every error in Z_φ",
    "core": "X_st is invariant, or contracts as stated, within the limits",
    "nesting": "X_st lies in X_sc, and that in X_out",
    "envelope": "a settled state stays in the envelope that the screening tests",
}

Check = Callable[[Problem], Conditions | None]


def verify_file(path: str | os.PathLike[str]) -> Verdict:
    """Check a design.json, given the file or its folder."""
    return verify(read_json(path))


def verify(content: dict[str, Any]) -> Verdict:
    """Check the content of a design.json. Raises SpecError if it is malformed or too new."""
    claims = tuple(prove() for _, prove in claims_of(content))
    with _exactly():
        return Verdict(claims, tuple(assumptions(root(content))))


def claims_of(content: dict[str, Any]) -> list[tuple[str, Callable[[], Claim]]]:
    """The name of each claim that the design needs, with the call that judges it."""
    with _exactly():
        problem = Problem(root(content))
        return [(name, partial(_prove, name, check, problem)) for name, check in _checks(problem)]


@contextmanager
def _exactly() -> Iterator[None]:
    """Parts that are well formed one by one may still not fit each other."""
    try:
        with decimal.localcontext(EXACT):
            yield
    except SpecError:
        raise
    except (ArithmeticError, LookupError, ValueError) as error:
        raise SpecError(f"the design is damaged: its parts do not fit ({error!r})") from error


def _checks(problem: Problem) -> Iterator[tuple[str, Check]]:
    """The claims that this design needs, in the order of the argument."""
    yield "settings", settings.settings
    yield "limits", coordinates.limits
    if any(inequalities.stored_texts(problem)):
        yield "constraints", inequalities.constraints
    if not problem.rows.is_null:
        yield "rows", settings.rows
    if not problem.memory.is_null:
        yield "memory", memory.memory
    if not problem.best_effort.is_null:
        yield "form", form.form
        yield from _cost_checks(problem)
        yield CERTIFIED, settings.certified
        return
    if settings.was_refused(problem):
        yield CERTIFIED, settings.certified
    learned = not problem.design["transitions"].is_null
    if learned:
        log = cache(models.Log)
        yield "consistency", lambda problem: models.consistency(log(problem))
        if problem.format > 1:
            yield "noise", lambda problem: logged.noise(log(problem))
        if len(problem.cells):
            yield "cells", lambda problem: logged.cells(log(problem))
        if estimate.is_stored(problem.design):
            yield "estimate", lambda problem: estimate.estimate(log(problem))
        else:
            yield "mismatch", lambda problem: models.mismatch(log(problem))
        if hidden.applies(problem):
            yield "hidden-lags", lambda problem: hidden.lags(log(problem))
    if not (learned and problem.design["known_model"].is_null):
        yield "model", models.known_model
    if not problem.memory.is_null:
        yield "lags", memory.stated_lags
        yield "warm-up", memory.warm_up
    if not problem.observer.is_null:
        yield "observer", observer.observer
    yield "rounding", coordinates.rounding
    yield from _control_checks(problem)
    if not problem.between.is_null:
        path = cache(lambda problem: list(flow.control_points(problem)))
        yield "sampling", lambda problem: between.sampling(problem, path(problem))
        yield "between-samples", lambda problem: between.between(problem, path(problem))
    shapes = problem.design["nonconvex"]
    if shapes.is_null != problem.proof["nonconvex"].is_null:
        raise shapes.damaged("and `proof.nonconvex` must both be null or both be set")
    if not shapes.is_null:
        yield "keep-outs", nonconvex.keep_outs
        shape = cache(region.Region)
        if not shapes["region"].is_null:
            yield "region", lambda problem: region.region(shape(problem))
        yield "terminal-levels", lambda problem: nonconvex.terminal_levels(problem, shape)
    if problem.format > 1 and problem.observer.is_null:
        yield "alarm", monitor.alarm
    if problem.format > 1:
        yield "core", monitor.core
        yield "nesting", monitor.nesting
        yield "envelope", monitor.envelope
    else:
        yield "form", form.monitor_form


def _control_checks(problem: Problem) -> Iterator[tuple[str, Check]]:
    rigid = problem.growing.is_null
    reach = cache(control.rigid_reach if rigid else growing.reach)
    yield "tube", control.tube if rigid else lambda problem: growing.tube(problem, reach(problem))
    yield "tightening", lambda problem: control.tightening(problem, reach(problem))
    yield "share", lambda problem: control.share(problem, reach(problem))
    if not rigid:
        yield "stages", growing.stages
    if not problem.planner.is_null:
        yield "filter", planner.filter_
    yield "terminal-invariance", control.terminal_invariance
    yield "terminal-admissibility", control.terminal_admissibility
    yield from _cost_checks(problem)


def _cost_checks(problem: Problem) -> Iterator[tuple[str, Check]]:
    rigid = problem.growing.is_null
    yield ("terminal-cost", control.terminal_cost) if rigid else ("cost", growing.cost)
    if not problem.tracking.is_null:
        yield "tracking", growing.tracking
    if not problem.planner.is_null:
        yield "planner", planner.planner
    yield "magnitudes", magnitudes.magnitudes


def _prove(name: str, check: Check, problem: Problem) -> Claim:
    try:
        with _exactly():
            return judge(name, STATEMENTS[name], check(problem))
    except Unproven as reason:
        return Claim(name, STATEMENTS[name], False, None, str(reason))
