"""What a best-effort design is learned from, and how much of the uncertainty it is made for."""

from __future__ import annotations

from dataclasses import replace

from zonotube.offline.control.assessment import assess, quick_share
from zonotube.offline.learn.learned import Learned, Progress
from zonotube.offline.learn.search import searched, stated
from zonotube.offline.learn.structure import Structure

_SHARE = 0.5
"""The tube takes this much of the margins. The rest is for steering, and for what it leaves out."""
_TRIES = 8


def best_fitting(bare: Structure, cause: str, report: Progress) -> Structure:
    """What fits the log best after a refusal, unless the spec fixes what the log allows."""
    spec = bare.spec
    if spec.data is not None and cause == "contradiction":
        bare = replace(bare, estimator=spec.estimator)
    if bare.bound is None and spec.memory is None and spec.noise.estimator != "box":
        return searched(replace(bare, estimator="statistical"), quick_share, report)
    return searched(bare, quick_share, report) if spec.searches_memory else stated(bare)


def parts(learned: Learned) -> list[float]:
    """The parts of the uncertainty to try, the largest first."""
    largest = min(1.0, _SHARE / assess(learned, 1.0).share)
    return [largest / 2**attempt for attempt in range(_TRIES)]
