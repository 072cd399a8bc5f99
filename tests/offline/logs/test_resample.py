"""Which transitions a log yields, against loops that count them by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import EXAMPLES, shared
from support.logs import read_text, small_spec, table
from zonotube.offline.errors import DataError
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec

ROWS = 61
some_rows = st.sets(st.integers(1, ROWS - 2), max_size=4)


def transitions(sample_time, **columns):
    return read_transitions(read_spec(small_spec(sample_time), data=columns))


@settings(max_examples=60)
@given(st.sampled_from([1, 2, 5]), some_rows, some_rows, some_rows, some_rows, st.integers(0, 99))
def test_holes_lose_exactly_the_transitions_that_they_touch(k, gone, no_t, no_x, no_u, seed):
    generator = np.random.default_rng(seed)
    t = np.arange(ROWS) + generator.uniform(-0.05, 0.05, ROWS)
    x, u = generator.normal(size=(2, ROWS))
    expected = [
        [x[i], u[i : i + k].mean(), x[i + k]]
        for i in range(0, ROWS - k, k)
        if not (gone | no_t) & set(range(i, i + k + 1))
        and not no_x & {i, i + k}
        and not no_u & set(range(i, i + k))
    ]
    if not expected:
        return
    t[list(no_t)], x[list(no_x)], u[list(no_u)] = np.nan, np.nan, np.nan
    kept = [row for row in range(ROWS) if row not in gone]
    found = transitions(k, t=t[kept], x=x[kept], u=u[kept])
    assert table(found) == pytest.approx(np.array(expected), abs=1e-14)
    assert found.dropped == (ROWS - 1) // k - len(expected)
    assert any("dropped" in note for note in found.notes) == (found.dropped > 0)


def test_a_gap_in_the_measured_heater_log_leaves_the_other_samples_as_they_were(tmp_path):
    spec = read_spec(shared("cases/heater.toml"))
    lines = spec.data.logs[0].read_text().splitlines(keepends=True)
    (tmp_path / "log.csv").write_text("".join(lines[:101] + lines[171:]))
    found = read_transitions(spec, [tmp_path / "log.csv"])
    assert np.array_equal(table(found), np.delete(table(read_transitions(spec)), [3, 4, 5], axis=0))
    assert found.dropped == 3


def test_no_transition_spans_two_runs_or_two_files():
    spec = read_spec(EXAMPLES / "radiator.toml")
    log = np.loadtxt(spec.data.logs[0], delimiter=",", skiprows=1)
    pairs = log[1:, 0] == log[:-1, 0]
    expected = np.hstack([log[:-1, 2:], log[1:, 2:4]])[pairs]
    found = read_transitions(spec, 2 * spec.data.logs)
    assert np.array_equal(table(found), np.vstack([expected, expected]))
    assert found.rows.tolist() == 2 * (np.flatnonzero(pairs) + 3).tolist()
    assert found.files.tolist() == [0] * 500 + [1] * 500
    assert len(set(found.sources)) == 2
    assert (found.dropped, found.averaged) == (0, False)


def test_inputs_held_for_whole_samples_are_exact_and_not_averaged():
    u = np.repeat([0.1, 0.7, 0.3, 0.9], 3)
    found = transitions(3, t=np.arange(12), x=np.arange(12.0), u=u)
    assert found.u.ravel().tolist() == [0.1, 0.7, 0.3]
    assert not found.averaged


def test_an_input_counts_for_as_long_as_it_acts():
    t = np.array([0, 1, 2, 2.3, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12])
    found = transitions(4, t=t, x=t, u=np.where(t == 2, 10.0, 0.0))
    assert table(found)[0] == pytest.approx([0, 0.75, 4], rel=0.03)
    assert found.averaged


@pytest.mark.parametrize(
    "steps", [np.full(300, 0.7), np.random.default_rng(0).uniform(0.2, 1.8, 300)]
)
def test_uneven_rows_give_the_logged_states_nearest_to_each_instant(steps):
    t = np.r_[0, np.cumsum(steps)]
    found = transitions(10.1, t=t, x=t, u=np.ones(len(t)))
    assert np.isin(found.x, t).all()
    assert np.abs(found.x.ravel() - 10.1 * np.arange(len(found.x))).max() <= steps.max() / 2
    assert found.dropped == 0


def test_a_repeated_stamp_with_a_new_input_keeps_the_later_input(tmp_path):
    found = read_text(tmp_path, "t,x,u\n0,5,0\n1,6,0\n1,6,1\n2,7,1\n")
    assert table(found).tolist() == [[5, 0, 6], [6, 1, 7]]


def test_no_transition_joins_two_states_with_one_stamp(tmp_path):
    rows = [f"{t},{x},1" for x, t in enumerate([0, 1, 2, 3, 3, 4, 5, 6])]
    found = read_text(tmp_path, "\n".join(["t,x,u", *rows]))
    assert found.x.ravel().tolist() == [0, 1, 2, 4, 5, 6]
    assert "repeats with other values at line 6" in found.notes[0]


def test_time_that_restarts_without_a_run_column_is_not_spanned(tmp_path):
    rows = [f"{x % 4},{x},1" for x in range(8)]
    found = read_text(tmp_path, "\n".join(["t,x,u", *rows]))
    assert found.x.ravel().tolist() == [0, 1, 2, 4, 5, 6]
    assert "data.run" in found.notes[0]


def test_without_time_a_repeated_header_or_an_empty_row_is_not_spanned(tmp_path):
    found = read_text(
        tmp_path, "t,x,u\n0,0,1\n1,1,1\nt,x,u\n0,2,1\n1,3,1\n\n5,4,1\n6,5,1\n", time=None
    )
    assert found.x.ravel().tolist() == [0, 2, 4]
    assert "`data.time` is not set" in found.notes[0]
    assert "ambiguous" in found.notes[1]


@pytest.mark.parametrize(
    ("times", "sample_time", "message"),
    [
        (np.arange(20) * 10, 1, r"10 s apart.*shorter than that.*data\.time_unit"),
        (np.arange(20), 2.5, "no multiple of that. Use a multiple, such as 2 or 3"),
        (np.arange(20) / 60, 30, r"no run lasts as long.*data\.time_unit"),
        (np.arange(20) // 4, 1, "repeats with other values on 15 of 19"),
        (np.random.default_rng(0).permutation(20), 1, "steps back.*Sort the rows"),
        (np.zeros(1), 1, "no two rows"),
    ],
)
def test_times_that_cannot_be_sampled_are_refused(times, sample_time, message):
    with pytest.raises(DataError, match=message):
        transitions(sample_time, t=times, x=np.arange(len(times)), u=np.ones(len(times)))


@pytest.mark.parametrize(
    ("stamps", "sample_time", "reading"),
    [
        (["23:58", "23:59", "00:00"], 60, "hours and minutes"),
        (["01/02/2024", "02/02/2024", "03/02/2024"], 86400, "day-month-year"),
        (["02/01/2024", "02/02/2024", "02/03/2024"], 86400, "month-day-year"),
    ],
)
def test_an_ambiguous_time_says_how_it_was_read(stamps, sample_time, reading):
    found = transitions(sample_time, t=stamps, x=[0, 1, 2], u=[1, 1, 1])
    assert found.x.ravel().tolist() == [0, 1]
    assert "ambiguous" in found.notes[0]
    assert reading in found.notes[0]


def test_the_stated_time_unit_wins(tmp_path):
    days = [f"{45000 + hour / 24},{hour},1" for hour in range(4)]
    found = read_text(tmp_path, "\n".join(["t,x,u", *days]), 3600, time_unit="d")
    assert found.x.ravel().tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [("building", 791, [18.1375, 0, 5.4, 18.1]), ("two_heaters", 29, [20.83, 19.93, 50, 0])],
)
def test_measured_logs(name, count, first):
    found = read_transitions(read_spec(shared(f"cases/{name}.toml")))
    assert (len(found.x), found.dropped) == (count, 0)
    assert table(found)[0, :4].tolist() == first
