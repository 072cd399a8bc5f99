"""Logs with no time, a board's counter or day numbers; and a steady mismatch against jitter."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import shared
from support.logs import CLEAN, U, X, printed, read_text, small_spec, stepped, table
from zonotube.offline.errors import DataError
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec

seeds = st.integers(0, 10**6)


def read(sample_time, t=None, x=X, u=U, overrides=(), **data):
    columns = {"x": x, "u": u} | ({} if t is None else {"t": t})
    spec = small_spec(sample_time, **{"time": None if t is None else "t", **data})
    return read_transitions(read_spec(spec, data=columns, overrides=overrides))


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_period_resamples_as_a_time_column_does(rows):
    stated, timed = read(0.08 * rows, period=0.08), read(0.08 * rows, 0.08 * np.arange(len(X)))
    assert np.array_equal(table(stated), table(timed))
    assert (len(stated.x), stated.period) == (len(CLEAN) // rows, 0.08 * rows)


def test_without_a_period_the_rows_are_said_to_be_one_sample_apart():
    found = read(7)
    assert (table(found).tolist(), found.period) == (CLEAN.tolist(), None)
    assert "one sample apart" in found.notes[0] and "`data.period`" in found.notes[0]


def test_a_period_that_does_not_fit_is_refused():
    with pytest.raises(DataError, match=r"by `data.period`.*such as 0.08 or 0.16"):
        read(0.1, period=0.08)
    with pytest.raises(DataError, match=r"by `data.time` its rows are 1 s apart.*period` 2 s"):
        read(2, np.arange(len(X)), period=2)


@given(seeds, st.integers(1, 9))
def test_an_uneven_counter_is_usable_at_its_mean_step(seed, spread):
    """Between steady and uneven rows, the few samples that are 25 % off are dropped."""
    millis = 4751 + np.cumsum(20 + np.random.default_rng(seed).integers(-spread, spread + 1, 120))
    found = read(round(np.diff(millis).mean() / 1000, 4), millis)
    kept = found.rows - 2
    assert np.array_equal(table(found), CLEAN[kept])
    assert len(kept) >= (len(CLEAN) if spread not in (5, 6) else 0.75 * len(CLEAN))
    assert "was read as milliseconds" in found.notes[0]


@pytest.mark.parametrize(("step", "seconds"), [(1000, 1), (1000, 1000), (20, 20), (100, 100)])
def test_the_sample_time_decides_between_seconds_and_milliseconds(step, seconds):
    assert np.array_equal(table(read(seconds, step * np.arange(len(X)))), CLEAN)


@pytest.mark.parametrize(
    ("name", "first", "seconds", "decimals"),
    [
        ("Date", 45663, 3600, 6),
        ("Time", 45663, 3600, 4),
        ("Time", 45663.5, 60, 8),
        ("Time", 45663, 21600, 2),
        ("Date", 45663, 86400, 0),
        ("datenum", 739000, 900, 10),
    ],
)
def test_day_numbers(name, first, seconds, decimals, tmp_path):
    line = lambda k, x, u: f"{first + k * seconds / 86400:.{decimals}f},{x},{u}"  # noqa: E731
    found = read_text(tmp_path, printed(line, f"{name},x,u\n"), seconds, time=name)
    assert np.array_equal(table(found), CLEAN)


@pytest.mark.parametrize(
    ("name", "seconds", "columns"),
    [("milliseconds", 0.02, ("Sensor", "PWM")), ("spreadsheet_days", 3600, ("T", "Q"))],
)
def test_the_shared_clocks(name, seconds, columns, tmp_path):
    text = shared(f"cases/faults/{name}.csv").read_text()
    names = [f"states.x.column={columns[0]}", f"inputs.u.column={columns[1]}"]
    _, u, x = np.loadtxt(text.splitlines()[1:], delimiter=",").T
    found = read_text(tmp_path, text, seconds, names, time=1)
    assert np.array_equal(table(found), np.c_[x[:-1], u[:-1], x[1:]])


def test_a_bad_first_time_is_the_one_that_is_named(tmp_path):
    with pytest.raises(DataError, match="line 2, column `t`: `about 0`"):
        read_text(tmp_path, printed(lambda k, x, u: f"{k or 'about 0'},{x},{u}", "t,x,u\n"))


def test_the_shared_mismatch_is_refused_with_the_right_sample_time():
    path = shared("cases/faults/period.toml")
    with pytest.raises(DataError, match=r"steady mismatch.*Set `sample_time = 1`"):
        read_transitions(read_spec(path))
    assert not read_transitions(read_spec(path, overrides=["sample_time=1"])).notes


@given(seeds, st.sampled_from([-0.019, -0.008, 0.008, 0.019]), st.sampled_from([0, 0.01, 0.05]))
def test_jitter_is_accepted_and_hides_no_steady_mismatch(seed, mismatch, jitter):
    x, u = stepped(600, seed)
    t = np.arange(600) + np.random.default_rng(seed).uniform(-jitter, jitter, 600)
    exact = ["noise.bound=[0.05]"]
    assert len(read(1, t, x, u, exact).x) == 599
    with pytest.raises(DataError, match="steady mismatch"):
        read(1 + mismatch, t, x, u, exact)


def test_a_mismatch_that_is_small_beside_the_noise_gets_a_note():
    (note,) = read(1, 1.001 * np.arange(len(X))).notes
    assert "samples of 1.001 s, which were taken as 1 s" in note


def test_a_fast_log_that_drifts_is_cut_by_the_clock():
    t = 0.1015 * np.arange(5000)
    found = read(10, t, t, np.ones(5000), ["states.x.max=1000"])
    assert np.mean(found.x_next - found.x) == pytest.approx(10, abs=0.003)
