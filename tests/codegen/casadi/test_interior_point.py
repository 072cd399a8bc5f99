import numpy as np

from support import example
from support.backends import controller_for


def test_no_state_makes_the_iterates_cycle():
    """Mehrotra's steps alone cycle on about one in 5,000 of these states."""
    design = example("oscillator", "controller.horizon=3")
    native, casadi = (controller_for(design, backend) for backend in ("native", "casadi"))
    limits = design.limits.x
    for x in np.random.default_rng(0).uniform(limits.lower, limits.upper, (10_000, 2)):
        native.reset()
        casadi.reset()
        assert casadi.step(x).status == native.step(x).status, x
