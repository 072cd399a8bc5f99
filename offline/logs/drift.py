"""Whether samples are steadily longer or shorter than the sample time, and whether that matters.

Jitter averages out, and what it does to the states shows in the log as noise. A steady mismatch
does neither: the model is then the plant's at another sample time.
"""

from __future__ import annotations

import math

import numpy as np

from zonotube.offline.design import Array

_STANDARD_ERRORS = 4.0
_EXACT = 1e-6
_OF_STATED_NOISE = 0.01
_OF_ESTIMATED_NOISE = 0.1
"""Half of what the default margin adds to the estimate."""


def steady_mismatch(starts: Array, ends: Array, sample_time: float, uneven: bool) -> float:
    """The samples' mean length over the sample time, less 1. It is 0 where jitter explains it."""
    errors = (ends - starts) / sample_time - 1
    mean = float(errors.mean())
    errors = errors - mean
    # Runs that repeat the same stamps repeat their rounding too.
    count = len(np.unique(starts))
    joined = starts[1:] == ends[:-1]
    variance = float(np.mean(errors**2))
    # A late stamp lengthens one sample and shortens the next, which leaves their sum alone.
    cancelled = -2 * float(np.sum((errors[1:] * errors[:-1])[joined])) / len(errors)
    lasting = math.sqrt(max(variance - cancelled, variance * (1 + np.sum(~joined)) / len(errors)))
    reach = lasting * max(_STANDARD_ERRORS / math.sqrt(count), 1 / 3 if uneven else 0.0)
    return mean if abs(mean) > max(reach, _EXACT) else 0.0


def matters(mismatch: float, before: Array, x_next: Array, generators: Array | None) -> bool:
    """Whether that part of the log's largest step is more than a small part of the noise.

    `before` is [x, u, d], and `generators` are those of stated noise.
    """
    change = x_next - before[:, : x_next.shape[1]]
    if generators is not None:
        allowed = _OF_STATED_NOISE * np.abs(generators).sum(axis=1)
    else:
        centred, moved = before - before.mean(axis=0), change - change.mean(axis=0)
        residuals = moved - centred @ np.linalg.lstsq(centred, moved)[0]
        allowed = _OF_ESTIMATED_NOISE * np.abs(residuals).max(axis=0)
    return bool((abs(mismatch) * np.abs(change).max(axis=0) > allowed).any())
