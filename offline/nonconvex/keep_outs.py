"""Keep-outs in scaled coordinates: growing them by a box, and separating them from the origin."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, minimize

from zonotube.offline.design import Array, KeepOut, Vectors
from zonotube.offline.tolerances import INCLUSION


def scaled(keep_out: KeepOut, reference: Vectors, scale: Vectors) -> KeepOut:
    states = list(keep_out.states)
    center = (keep_out.center - reference.x[states]) / scale.x[states]
    return replace(keep_out, center=center, radii=keep_out.radii / scale.x[states])


def clears_origin(keep_out: KeepOut) -> bool:
    order = np.inf if keep_out.shape == "box" else 2
    return bool(np.linalg.norm(keep_out.center / keep_out.radii, order) > 1 + INCLUSION)


def grown(keep_out: KeepOut, half_widths: Array) -> tuple[KeepOut, float]:
    """An outer bound on the keep-out plus a box, of the same shape, and its S-lemma multiplier.

    Of the ellipsoids with radii² `r² / μ + s² / (share (1 - μ))`, the shares summing to 1, the one
    of least volume is taken.
    """
    radii = keep_out.radii
    padding = half_widths[list(keep_out.states)] + INCLUSION * (radii + np.abs(keep_out.center))
    if keep_out.shape == "box":
        return replace(keep_out, radii=radii + padding), 0.0

    def enclosing(logits: Array) -> tuple[Array, float]:
        parts = np.exp(logits - logits.max())
        parts /= parts.sum()
        return np.sqrt(radii**2 / parts[0] + padding**2 / parts[1:]), float(parts[0])

    start = np.clip(np.r_[0.0, np.log(padding / radii / len(radii))], -12, 12)
    best = minimize(
        lambda logits: np.log(enclosing(logits)[0]).sum(), start, bounds=[(-12, 12)] * len(start)
    )
    outer, multiplier = enclosing(best.x)
    return replace(keep_out, radii=outer * (1 + INCLUSION)), multiplier


def separator(keep_out: KeepOut, metric: Array) -> tuple[Array, float]:
    """A normal and an offset, with `normal @ x >= offset` on the whole keep-out.

    The plane is far from the origin when each state is measured in units of `metric`.
    """
    states, center, radii = list(keep_out.states), keep_out.center, keep_out.radii
    if keep_out.shape == "box":
        direction = np.sign(center) * np.maximum(np.abs(center) - radii, 0) / metric[states] ** 2
    else:
        direction = (
            _nearest_normal(center / metric[states], radii / metric[states]) / metric[states]
        )
    direction = direction / np.abs(direction).max()
    spread = np.linalg.norm(direction * radii, 1 if keep_out.shape == "box" else 2)
    normal = np.zeros(len(metric))
    normal[states] = direction
    return normal, float(direction @ center - spread)


def _nearest_normal(center: Array, radii: Array) -> Array:
    """The inward normal of an ellipsoid at its point nearest to the origin."""

    def outside(stiffness: float) -> float:
        return float(np.linalg.norm(center * radii / (radii**2 + stiffness))) - 1

    stiffness = brentq(outside, 0.0, 2 * np.linalg.norm(center * radii), xtol=1e-300, rtol=1e-10)
    normal: Array = center / (radii**2 + stiffness)
    return normal
