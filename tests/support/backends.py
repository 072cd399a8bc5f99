"""What the tests of the casadi and acados back ends share."""

import tempfile

import numpy as np

from support import missing
from zonotube.codegen import project
from zonotube.codegen.acados import install as acados_install
from zonotube.hil.checks.limits import check_states
from zonotube.offline.errors import ToolError

BACKENDS = ("casadi", "acados")


def acados():
    try:
        return acados_install.locate()
    except ToolError:
        return missing("acados")


def require(backend):
    if backend == "acados":
        acados()


_built = {}


def controller_for(design, backend, precision="double"):
    """A reset controller with its usual iteration cap. Each is compiled once."""
    require(backend)
    key = (design.hash, backend, precision)
    if key not in _built:
        with tempfile.TemporaryDirectory() as directory:
            controller = project.build(design, directory, backend, precision)
        _built[key] = controller, controller.max_iterations
    controller, cap = _built[key]
    controller.max_iterations = cap
    controller.reset()
    return controller


def free_states(design, count, seed=0):
    """Random states within the limits and the region, and outside the keep-outs."""
    limits = design.limits.x
    shape = (20 * count, len(design.states))
    states = np.random.default_rng(seed).uniform(limits.lower, limits.upper, shape)
    return states[~check_states(design, states).mask][:count]
