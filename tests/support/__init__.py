"""What tests of every folder share: the example designs, the measured logs, and tool checks."""

import os
import shutil
from functools import cache
from pathlib import Path

import pytest

import zonotube

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
AS_CPZ = ("constraints=", "region={c=[0,0],G=[[10,0,0],[0,6,6]],E=[[1,0,2],[0,1,0]]}")
"""The overrides that give the crescent example its region as a CPZ."""
RIGID_WEATHER = ("edition=1", "inputs.T_mr.weight=1e-3", "controller.horizon=6")
"""Those that make the weather example the paper's method with a measured disturbance."""


def shared(relative):
    """A file of the shared folder beside the checkout, which holds other people's logs."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs {relative} from the shared folder beside the checkout")
    return path


def missing(what):
    """Skip for want of a tool, except in CI, where that fails."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"needs {what}; scripts/test installs it")


def tool(name):
    return shutil.which(name) or missing(name)


@cache
def example(name, *overrides):
    """The design of examples/NAME.toml, or of a shared case, with KEY=VALUE overrides.

    "weather" has RIGID_WEATHER, unless the overrides choose `edition=3`.
    """
    if name == "weather" and "edition=3" not in overrides:
        overrides = (*RIGID_WEATHER, *overrides)
    spec = EXAMPLES / f"{name}.toml"
    if not spec.exists():
        spec = shared(f"cases/{name}.toml")
    return zonotube.design(spec, overrides=overrides)
