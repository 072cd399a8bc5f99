"""From the states with no plan that cost the most, the firmware still answers within its sample."""

import numpy as np
import pytest

from support import tool
from support.kinds import host, kind
from support.loop import command
from zonotube.hil.target.budget import CYCLES_PER_INSTRUCTION

DRAWS, DEAREST, STEPS = 3000, 3, 40


def dearest_starts(name):
    """Of random states within the limits, those whose first step polls the deadline most often.

    First come those that have no plan, and then those for which a plan is found.
    """
    design, controller, rng = kind(name), host(name, "single"), np.random.default_rng(0)
    box, polls, found = design.limits.x, [], {False: [], True: []}
    controller.set_deadline(lambda: polls.append(None))
    for _ in range(DRAWS):
        x = rng.uniform(box.lower, box.upper)
        polls.clear()
        controller.reset()
        found[controller.step(x).status.certified].append((len(polls), x.tolist()))
    controller.set_deadline(None)
    return [x for starts in found.values() for _, x in sorted(starts)[-DEAREST:]]


@pytest.mark.parametrize(("name", "clock"), [("quadrotor", 168e6), ("rover", 25e6)])
def test_each_step_is_answered_in_time_and_a_plan_is_still_found(tmp_path, capsys, name, clock):
    tool("qemu-system-arm")
    kind(name).save(tmp_path)
    words = "hil", tmp_path, "--target", "stm32f405", "--clock", clock, "--steps", STEPS
    runs = [command(capsys, *words, "--x0", *x)[1] for x in dearest_starts(name)]
    for run in runs:
        seconds = run["instructions"]["max"] * CYCLES_PER_INSTRUCTION / clock
        print(
            f"{name}: {run['instructions']['max']:,} instructions, {seconds:.3g} s, "
            f"{run['late_solves']} cut short, first certified at {run['first_certified_step']}"
        )
        assert run["fits"] and seconds <= kind(name).sample_time
        assert run["outcome_mismatches"] == 0 and run["max_input_error"] <= 1e-4
    assert any(run["late_solves"] and run["certified_steps"] for run in runs)
