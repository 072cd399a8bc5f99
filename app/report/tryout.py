"""What a design's compiled C shows, which both its report and its summary tell."""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.api import Builder
from zonotube.offline.design import Design
from zonotube.offline.errors import NotCertifiable, ToolError
from zonotube.offline.evidence.replay import Replay, replay
from zonotube.report.performance import Performance, performance
from zonotube.runtime.binding import Controller


@dataclass(frozen=True)
class Tryout:
    """Without a `controller`, `error` says why. Only a best effort from a log has a `replay`."""

    controller: Controller | None = None
    performance: Performance | None = None
    replay: Replay | None = None
    error: str | None = None


def try_out(design: Design, build: Builder) -> Tryout:
    try:
        controller = build(design)
    except (ToolError, NotCertifiable) as error:
        return Tryout(error=str(error))
    played = None if design.certified else replay(design, controller)
    return Tryout(controller, performance(design, controller), played)
