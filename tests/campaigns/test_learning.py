"""Learned designs on many drawn plants, on the halves of the measured logs, and in the loop.

With `-s --numprocesses 0`, each test prints its counts.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import zonotube
from support import example, learning, plants, tool
from zonotube.cli import main

DRAWS = 6
POOR_LOGS_CERTIFIED, HALVES_CERTIFIED = 20, 4
"""Floors, of 44 logs and of 10 halves. Refusing everything would otherwise pass."""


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


def test_short_logs_of_a_few_small_steps_are_refused_or_right_and_not_all_refused(tmp_path):
    certified = 0
    for draw in plants.FAMILIES:
        folder = tmp_path / draw.__name__
        results = list(trials(draw, range(200, 204), folder, rows=150, chance=0.03, effort=0.3))
        check(f"{draw.__name__}, poorly logged", results, 4)
        certified += len(results)
    assert certified >= POOR_LOGS_CERTIFIED


def test_half_of_a_measured_log_holds_the_other_half_and_not_all_are_refused():
    worst = {}
    for case, first in product(learning.MEASURED, (True, False)):
        if (errors := learning.errors_on_the_other_half(case, first)) is not None:
            worst[case, first] = errors.max()
    print(f"\nthe worst error of each half that was certified: {worst}")
    assert len(worst) >= HALVES_CERTIFIED
    assert max(worst.values()) <= 1


@pytest.mark.parametrize("case", ["motor", "pipe", "tanks", "tclab"])
def test_a_case_keeps_its_limits_on_its_true_plant(case, tmp_path, capsys):
    tool("qemu-system-arm")
    folder = str(example(case).save(tmp_path).parent)
    for command in (["simulate", "--noise", "worst"], ["hil", "--target", "stm32f405"]):
        assert main([*command, folder, "--steps", "500"]) == 0
        assert "Violations: none" in capsys.readouterr().out
