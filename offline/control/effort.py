"""What a best-effort design changes in a spec, and how much of the uncertainty it is made for."""

from __future__ import annotations

from dataclasses import replace

from zonotube.offline.control.assessment import assess_model
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn.nominal import Nominal
from zonotube.offline.spec import NoiseSpec, Spec

_SHARE = 0.5
"""The tube takes this much of the margins. The rest is for steering, and for what it leaves out."""
_TRIES = 8


def modelled(spec: Spec, refusal: NotCertifiable) -> Spec:
    """With the model that fits the log best, unless the spec fixes one that the log allows."""
    if spec.data is None:
        return spec
    if refusal.cause == "contradiction":
        spec = replace(spec, noise=NoiseSpec())
    searched = spec.memory is None and spec.noise.generators is None
    return replace(spec, memory="auto") if searched else spec


def controlled(spec: Spec) -> Spec:
    """With no working range, and a growing tube unless the spec needs the other.

    A rigid tube for a part of the noise is narrow, so its gain would seldom act.
    """
    tube = spec.controller.tube or ("rigid" if spec.needs_rigid_tube else "growing")
    controller = replace(spec.controller, tube=tube, tracking=spec.tracking)
    return replace(spec, working=None, controller=controller)


def parts(spec: Spec, nominal: Nominal) -> list[float]:
    """The parts of the uncertainty to try, the largest first."""
    largest = min(1.0, _SHARE / assess_model(spec, nominal, 1.0).share)
    return [largest / 2**attempt for attempt in range(_TRIES)]
