from functools import cache
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import zonotube
from support.features import feature_design
from support.kinds import kind
from support.loop import tank_spec
from zonotube.hil.checks.tally import Tally
from zonotube.hil.steps import Step, Steps

GOOD, LOST = "optimal", "uncertified"


@cache
def tank():
    return zonotube.design(tank_spec())


def add(counted, x, u, status, before=None):
    before = before or [None] * len(u)
    rows = zip(u, status, x, before, strict=True)
    steps = [Step(u, word, sample=0, x=x, before=held) for u, word, x, held in rows]
    counted.add(Steps.of(counted.design, steps))


def tally(steps, cuts=()):
    """`steps` are (level, flow, status), added in batches that end at `cuts`."""
    counted = Tally(tank())
    for first, end in pairwise(sorted({0, *cuts, len(steps)})):
        if batch := steps[first:end]:
            add(counted, *zip(*batch, strict=True))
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


def broken(x, u, status=None, held=(50, 50)):
    """Each limit of the two rooms that is broken, with its count and its first step."""
    counted = Tally(feature_design("rooms"))
    add(counted, x[: len(u)], u, status or [GOOD] * len(u), [held, *u[:-1]])
    found = counted.summary()["broken"]
    return {each["limit"]: (each["steps"], each["first_step"]) for each in found}


def test_a_rate_limit_holds_exactly_from_the_held_input_on():
    x, too_fast = [(22, 21)] * 3, "Q1 moved faster than 1.5 a second"
    assert broken(x, [(65, 0), (50, 70), (35, 0)]) == {}
    assert broken(x, [(66, 0), (51, 0), (np.nextafter(36, 0), 0)]) == {too_fast: (2, 0)}
    assert broken(x, [(90, 0)], held=None) == {}


def test_the_safe_input_may_jump_and_the_next_input_starts_from_it():
    x, status = [(22, 21)] * 2, ["bad_input", LOST]
    assert broken(x, [(0, 0), (15, 0)], status) == {}
    assert list(broken(x, [(0, 0), (50, 0)], status).values()) == [(1, 1)]


def test_linear_constraints_are_limits_too():
    x, u = [(22, 21), (25, 20), (25.1, 20)], [(60, 70), (60, 70.1), (60, 0)]
    assert broken(x, u) == {
        "Q1 + Q2 <= 130 does not hold": (1, 1),
        "T1 - T2 <= 5 does not hold": (1, 2),
    }


def test_a_constraint_on_a_state_and_an_input_takes_both_from_one_step():
    counted = Tally(zonotube.design(tank_spec(constraints=["level + flow <= 15"])))
    add(counted, [5, 9, 9], [10, 6, 7], [GOOD] * 3)
    assert [(each["steps"], each["first_step"]) for each in counted.summary()["broken"]] == [(1, 2)]


def test_a_best_effort_has_recovered_once_it_is_inside():
    counted = Tally(kind("best_effort"))
    add(counted, [-2, -1, 4, 11], [0.5] * 4, [LOST] * 4)
    assert (counted.recovery_steps, counted.violations, counted.certified_steps) == (2, 1, 0)


def test_a_planners_target_is_named_only_where_it_falls_short():
    counted = Tally(kind("guarded"))
    for target, flags, ending in ((3.999, (), "x = 4"), (3.5, ("unreachable",), "to x = 3.5)")):
        step = Step(0.5, GOOD, sample=0, x=4, setpoint=4, target=target, flags=flags)
        counted.add(Steps.of(counted.design, [step]))
        assert counted.aims()[0].endswith(ending)
