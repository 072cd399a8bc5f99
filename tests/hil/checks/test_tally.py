from functools import cache
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import zonotube
from support.loop import tank_spec
from zonotube.hil.checks.tally import Tally

GOOD, LOST = "optimal", "uncertified"


@cache
def tank():
    return zonotube.design(tank_spec())


def tally(steps, cuts=()):
    """`steps` are (level, flow, status), added in batches that end at `cuts`."""
    counted = Tally(tank())
    for first, end in pairwise(sorted({0, *cuts, len(steps)})):
        if batch := steps[first:end]:
            x, u, status = zip(*batch, strict=True)
            counted.add(np.c_[list(x)], np.c_[list(u)], status, [()] * len(batch))
    return counted


def test_a_recovery_is_excused_and_a_later_exit_is_not():
    recovery = [(-2, 12, LOST), (1, 12, LOST), (-1, 12, LOST), (3, 9, GOOD)]
    assert tally(recovery).violations == 0
    assert "after 3 steps. That recovery is not counted" in "".join(tally(recovery).describe())
    broken = tally([*recovery, (11, 0, LOST)]).summary()["broken"]
    assert broken == [{"limit": "level above 10 m", "steps": 1, "first_step": 4}]


def test_a_recovery_counts_until_it_succeeds():
    counted = tally([(-2, 12, LOST), (-1, 12, LOST)])
    assert counted.violations == 2
    assert "has not reached certified control" in "".join(counted.describe())


def test_a_start_within_the_limits_excuses_nothing():
    assert tally([(9, 0, LOST), (11, 0, LOST), (8, 0, GOOD)]).violations == 1


def test_an_input_is_never_excused_and_a_lost_measurement_is_no_violation():
    assert tally([(-2, 13, LOST), (3, 9, GOOD)]).violations == 1
    assert tally([(np.nan, 4, "bad_input"), (-1, 12, LOST), (3, 9, GOOD)]).violations == 0


steps = st.tuples(
    st.sampled_from([-1.0, 11.0, np.nan]), st.sampled_from([4.0, 13.0]), st.just(LOST)
) | st.tuples(st.just(5.0), st.just(4.0), st.sampled_from([GOOD, LOST]))


@given(st.lists(steps, min_size=1, max_size=12), st.sets(st.integers(0, 12)))
def test_batches_change_nothing(rows, cuts):
    def normal(summary):
        return summary | {"broken": sorted(summary["broken"], key=str)}

    assert normal(tally(rows, cuts).summary()) == normal(tally(rows).summary())
