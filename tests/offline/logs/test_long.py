"""Logs with a row for each value give the transitions of the clean log."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import shared
from support.logs import CLEAN, U, X, printed, read_text, small_spec, table
from zonotube.offline.errors import DataError
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec

HOME = "entity_id,state,last_changed\n"
INFLUX = (
    "#group,false,false,true,true,false,false,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
    "#default,_result,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement\n"
)


def at(minutes):
    return datetime(2025, 1, 6, tzinfo=UTC) + timedelta(minutes=float(minutes))


def changes(name, values, late=0.0):
    rows = [k for k in range(len(values)) if k == 0 or values[k] != values[k - 1]]
    return "".join(f"{name},{values[k]},{at(k + late).isoformat()}\n" for k in rows)


def both(line, head=""):
    return printed(lambda k, x, u: f"{line(k, 'x', x)}\n{line(k, 'u', u)}", head)


def influx(field, values):
    rows = (
        f",,0,{at(0)},{at(999)},{at(k)},{value},{field},rig\n" for k, value in enumerate(values)
    )
    return INFLUX + "".join(rows) + "\n"


def read(folder, text, sample_time=60, **data):
    return read_text(folder, text, sample_time, **{"time": None, **data})


FORMS = {
    "Home Assistant": HOME + changes("sensor.x", X) + changes("number.u", U, 0.01),
    "with other entities": HOME
    + changes("number.u", U)
    + changes("sun.sun", ["above_horizon", "below_horizon"])
    + changes("sensor.x", X),
    "InfluxDB": influx("x", X) + influx("u", U),
    "historian": both(
        lambda k, n, v: f"{n};{at(k):%d.%m.%Y %H:%M};{str(v).replace('.', ',')};Good",
        "TagName;DateTime;Value;Quality\n",
    ),
    "other words": both(lambda k, n, v: f"{at(k)};{n};{v};192", "Zeit;Messstelle;Wert;Status\n"),
    "with units": both(lambda k, n, v: f"{at(k)},{n},{v},{n}s", "timestamp,tag,value,unit\n"),
    "no header": both(lambda k, n, v: f"{at(k)},{n},{v}"),
    "no header, seconds": both(lambda k, n, v: f"{60 * k},{n},{v}"),
    "melted": both(lambda k, n, v: f"{60 * k},{n},{v}", "t,variable,value\n"),
    "newest first": HOME + "".join((changes("x", X) + changes("u", U)).splitlines(True)[::-1]),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(form, tmp_path):
    found = read(tmp_path, FORMS[form])
    assert np.array_equal(table(found), CLEAN)
    assert not found.averaged


def test_a_melted_frame():
    frame = pd.DataFrame({"t": np.arange(len(X)), "x": X, "u": U}).melt("t")
    assert np.array_equal(table(read_transitions(read_spec(small_spec(), data=frame))), CLEAN)


@given(st.integers(0, 999), st.sets(st.integers(2, 110), max_size=3))
def test_a_value_holds_until_the_next_and_unavailable_is_a_gap(tmp_path_factory, seed, gaps):
    generator = np.random.default_rng(seed)
    x, u = np.cumsum(generator.integers(-1, 2, (2, 120)), axis=1).astype(float)
    x[-1] += 5
    text = changes("sensor.x", ["unavailable" if k in gaps else x[k] for k in range(120)])
    found = read(tmp_path_factory.mktemp("held"), HOME + text + changes("number.u", u))
    lost = [row for k in gaps for row in (k - 1, k)]
    assert np.array_equal(table(found), np.delete(np.c_[x[:-1], u[:-1], x[1:]], lost, axis=0))
    assert "sensor.x and number.u was taken to hold until the next" in found.notes[0]


def test_the_shared_export_is_what_pandas_fills_forward(tmp_path):
    path = shared("cases/faults/long_format.csv")
    frame = pd.read_csv(path).replace("unavailable", "inf").astype({"state": float})
    frame["minute"] = pd.to_datetime(frame.last_changed).dt.round("min")
    wide = frame.pivot(index="minute", columns="entity_id", values="state").asfreq("min").ffill()
    u, x = wide.to_numpy().T
    expected = np.c_[x[:-1], u[:-1], x[1:]]
    columns = ["states.x.column=flow_temperature", "inputs.u.column=valve"]
    found = read_text(tmp_path, path.read_text(), 60, columns, time=None)
    assert np.array_equal(table(found), expected[np.isfinite(expected).all(axis=1)])


def test_an_input_that_changes_between_two_readings_is_averaged(tmp_path):
    found = read(tmp_path, HOME + changes("x", X) + f"u,0,{at(0)}\nu,8,{at(1.25)}\n")
    assert (found.u[:3, 0].tolist(), found.averaged) == ([0, 6, 8], True)


def test_a_bad_quality_is_a_gap(tmp_path):
    line = lambda k, n, v: f"{n},{at(k)},{v},{'Bad' if (k, n) == (9, 'x') else 'Good'}"  # noqa: E731
    found = read(tmp_path, both(line, "Tag,Time,Value,Quality\n"))
    assert np.array_equal(table(found), np.delete(CLEAN, [8, 9], axis=0))


def test_the_silence_of_a_polled_sensor_is_a_gap(tmp_path):
    polled = "".join(f"x,{k // 2},{at(k)}\n" for k in range(60) if not 20 <= k < 30)
    found = read(tmp_path, HOME + polled + changes("u", U[:60]))
    assert (len(found.x), found.dropped) == (48, 11)


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        (changes("x1", X) + changes("u", U), {}, "no signal `x`. Did you mean `x1`"),
        (changes("a.x", X) + changes("b.x", X) + changes("u", U), {}, "`a.x` and `b.x` could each"),
        (changes("x", X) + changes("u", ["warm"]), {}, "column `u`: `warm` is not a number"),
        (changes("x", X) + changes("u", U), {"run": "entity_id"}, "has no runs"),
        (changes("x", X) + changes("u", U, 500), {}, "were not logged at the same time"),
        (changes("x", X) + changes("u", U) + f"u,1,{at(1e8)}\n", {}, "would make 100,000,000 rows"),
    ],
    ids=lambda value: "",
)
def test_refusal(text, data, message, tmp_path):
    with pytest.raises(DataError, match=message):
        read(tmp_path, HOME + text, **data)
