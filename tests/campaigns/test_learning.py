"""Learned designs on many drawn plants, on the halves of the measured logs, and in the loop.

With `-s --numprocesses 0`, each test prints its counts.
"""

from dataclasses import replace

import numpy as np
import pytest

import zonotube
from support import example, learning, plants, tool
from zonotube.cli import main

DRAWS = 6


def trials(draw, seeds, folder, **changes):
    """For each plant that certifies: its errors on a rough log, and its run."""
    for seed in seeds:
        random = np.random.default_rng(seed)
        family = replace(draw(random), **changes)
        if made := learning.outcome(family.spec(), family.log(random)):
            controller = zonotube.build(made.design, folder / str(seed))
            errors = learning.errors_on_a_rough_log(family, made, random)
            yield seed, errors, learning.steer_to_limits(family, controller, random)


def check(name, results, count):
    errors = np.concatenate([[], *(each for _, each, _ in results)])
    promised, broken, alarms = sum((np.array(run) for *_, run in results), np.zeros(3, int))
    print(
        f"\n{name}: {len(results)} of {count} certified; {(errors > 1).sum()} of {len(errors)} "
        f"transitions missed; {promised} steps, {broken} beyond a limit, {alarms} alarms"
    )
    for seed, _, run in results:
        assert run.promised, seed
        assert not run.broken, seed
        assert run.alarms <= 0.02 * run.promised, seed
    assert (errors > 1).sum() <= 0.005 * len(errors)


@pytest.mark.parametrize("draw", plants.FAMILIES)
def test_drawn_plants_certify_and_keep_their_limits(draw, tmp_path):
    results = list(trials(draw, range(100, 100 + DRAWS), tmp_path))
    check(draw.__name__, results, DRAWS)
    assert len(results) >= 0.7 * DRAWS


@pytest.mark.parametrize("draw", plants.FAMILIES)
def test_a_short_log_of_a_few_small_steps_is_refused_or_right(draw, tmp_path):
    results = list(trials(draw, range(200, 204), tmp_path, rows=150, chance=0.03, effort=0.3))
    check(f"{draw.__name__}, poorly logged", results, 4)


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("case", learning.MEASURED)
def test_half_of_a_measured_log_holds_the_other_half_or_is_refused(case, first):
    errors = learning.errors_on_the_other_half(case, first)
    print(f"\n{case}:", "refused" if errors is None else f"{len(errors)}, worst {errors.max():.2f}")
    assert errors is None or errors.max() <= 1


@pytest.mark.parametrize("case", ["motor", "pipe", "tanks", "tclab"])
def test_a_case_keeps_its_limits_on_its_true_plant(case, tmp_path, capsys):
    tool("qemu-system-arm")
    folder = str(example(case).save(tmp_path).parent)
    for command in (["simulate", "--noise", "worst"], ["hil", "--target", "stm32f405"]):
        assert main([*command, folder, "--steps", "500"]) == 0
        assert "Violations: none" in capsys.readouterr().out
