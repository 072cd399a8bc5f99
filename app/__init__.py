"""From a plant's log to a certified predictive controller, as small and fast C."""

from importlib import import_module
from typing import TYPE_CHECKING

from zonotube.offline.errors import (
    DataError,
    Finding,
    NotCertifiable,
    SpecError,
    ToolError,
    ZonotubeError,
)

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

# The rest is imported on first use, so that the command can answer Ctrl-C while NumPy loads.
Finding.wording = lambda finding: import_module("zonotube.words").sentence(finding)

if TYPE_CHECKING:
    from zonotube.api import build, design, load
    from zonotube.offline.design import Design
else:

    def __getattr__(name):
        if name in __all__:
            return getattr(import_module("zonotube.api"), name)
        raise AttributeError(f"module 'zonotube' has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
