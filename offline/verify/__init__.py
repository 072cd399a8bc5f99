"""An independent proof of a stored design, in exact arithmetic.

The checker uses only the standard library, shares no code with the design and calls no solver.
It trusts no witness: a wrong one only gives a bound that is too weak, and the claim then fails.
"""

from __future__ import annotations

import decimal
import os
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from zonotube.offline.verify import control, coordinates, models, nonconvex, region
from zonotube.offline.verify.assumptions import assumptions
from zonotube.offline.verify.claims import Claim, Conditions, Unproven, Verdict, judge
from zonotube.offline.verify.exact import EXACT
from zonotube.offline.verify.problem import Problem
from zonotube.offline.verify.reader import read_json, root

__all__ = ["Claim", "Verdict", "verify", "verify_file"]

STATEMENTS = {
    "limits": "the limits in use are the user's, and are scaled exactly",
    "model": "the model in use is the known model",
    "consistency": "some model explains every stored transition",
    "mismatch": "Z_φ covers every model that explains them",
    "rounding": "Z_φ covers the reference's residual and the rounding",
    "tube": "the tube, which is the set used online, is invariant",
    "tightening": "the tightened limits leave room for the tube",
    "share": "the share is not understated",
    "terminal-invariance": "the terminal polytope is invariant",
    "terminal-admissibility": "the terminal polytope keeps the tightened limits",
    "terminal-cost": "the terminal cost falls by the quadratic stage cost",
    "keep-outs": "the grown keep-outs leave room for the tube",
    "region": "the shrunken region leaves room for the tube",
    "terminal-levels": "the terminal set's nonconvex conditions stay true",
}

Check = Callable[[Problem], Conditions | None]


def verify_file(path: str | os.PathLike[str]) -> Verdict:
    """Check a design.json, given the file or its folder."""
    return verify(read_json(path))


def verify(content: dict[str, Any]) -> Verdict:
    """Check the content of a design.json. Raises SpecError if it is malformed or too new."""
    with decimal.localcontext(EXACT):
        problem = Problem(root(content))
        claims = tuple(_prove(name, check, problem) for name, check in _checks(problem))
        return Verdict(claims, tuple(assumptions(problem.design)))


def _checks(problem: Problem) -> Iterator[tuple[str, Check]]:
    """The claims that this design needs, in the order of the argument."""
    yield "limits", coordinates.limits
    learned = not problem.design["transitions"].is_null
    if learned:
        log = cache(models.Log)
        yield "consistency", lambda problem: models.consistency(log(problem))
        yield "mismatch", lambda problem: models.mismatch(log(problem))
    if not (learned and problem.design["known_model"].is_null):
        yield "model", models.known_model
    yield "rounding", coordinates.rounding
    yield "tube", control.tube
    yield "tightening", control.tightening
    yield "share", control.share
    yield "terminal-invariance", control.terminal_invariance
    yield "terminal-admissibility", control.terminal_admissibility
    yield "terminal-cost", control.terminal_cost
    shapes = problem.design["nonconvex"]
    if shapes.is_null != problem.proof["nonconvex"].is_null:
        raise shapes.damaged("and `proof.nonconvex` must both be null or both be set")
    if not shapes.is_null:
        yield "keep-outs", nonconvex.keep_outs
        if not shapes["region"].is_null:
            yield "region", region.region
        yield "terminal-levels", nonconvex.terminal_levels


def _prove(name: str, check: Check, problem: Problem) -> Claim:
    try:
        return judge(name, STATEMENTS[name], check(problem))
    except Unproven as reason:
        return Claim(name, STATEMENTS[name], False, None, str(reason))
