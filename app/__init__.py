"""From a plant's log to a certified predictive controller, as small and fast C."""

from zonotube import words as words
from zonotube.api import build, design, load
from zonotube.offline.design import Design
from zonotube.offline.errors import DataError, NotCertifiable, SpecError, ToolError, ZonotubeError

__all__ = [
    "DataError",
    "Design",
    "NotCertifiable",
    "SpecError",
    "ToolError",
    "ZonotubeError",
    "build",
    "design",
    "load",
]
