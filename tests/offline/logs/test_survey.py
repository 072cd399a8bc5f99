"""The time and the roles that are guessed for a log, against what its signals are."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.signal import lfilter

from support import shared
from support.logs import U, X, printed
from zonotube.offline.errors import DataError
from zonotube.offline.logs.survey import survey


def guessed(path):
    """The time's column and period, and the states, inputs and disturbances."""
    found = survey(path)
    groups = (found.used(group) for group in ("states", "inputs", "disturbances"))
    clock = found.clock and (found.clock.column, float(f"{found.clock.period:.2g}"))
    return clock, " | ".join(" ".join(each.name for each in group) for group in groups).strip(" |")


def written(folder, text):
    (folder / "log.csv").write_text(text)
    return folder / "log.csv"


SHARED = {
    "logs/building_hourly.csv": ((1, 3600), "Ti Th | Ph | Ta"),
    "logs/exchanger.dat": ((1, 1), "column_3 | column_2"),
    "logs/hairdryer.mat": (None, "column_2 | column_1"),
    "logs/tclab_sine.csv": (("Time", 1), "T1 T2 | Q1"),
    "logs/tclab_two_heaters.txt": (
        ("Time (sec)", 1),
        "Temperature 1 Temperature 2 | Heater 1 Heater 2",
    ),
    "cases/crescent.csv": (("t", 0.1), "x1 x2 | u"),
    "cases/motor.csv": (("t", 0.01), "angle | V"),
    "cases/pipe.csv": (("t", 1), "T | Q"),
    "cases/tanks.csv": (("t", 3), "h1 h2 h3 h4 | v1 v2"),
    "cases/faults/long_format.csv": (("last_changed", 60), "flow_temperature | valve"),
    "cases/faults/milliseconds.csv": (("Timestamp", 0.021), "Sensor | PWM"),
    "cases/faults/period.csv": (("t", 1), "p v | a"),
    "cases/faults/serial_monitor.txt": (("time", 1), "T | Q"),
    "cases/faults/spreadsheet_days.csv": (("Date", 3600), "T | Q"),
}


@pytest.mark.parametrize("log", SHARED)
def test_shared_log(log):
    assert guessed(shared(log)) == SHARED[log]


@pytest.mark.parametrize(
    ("header", "line", "expected"),
    [
        ("", "{t} {u} {x}", ((1, 0.5), "column_3 | column_2")),
        ("", "{x},{u},{t}", ((3, 0.5), "column_1 | column_2")),
        ("", "{days:.4f},{x},{u}", ((1, 3600), "column_2 | column_3")),
        (",time,a,b", "{k},{t},{u},{x}", (("time", 0.5), "b | a")),
        ("Time,Target,a,b", "{t},{goal},{x},{u}", (("Time", 0.5), "a | b")),
        ("Time,Target,Knob", "{t},{x},{u}", (("Time", 0.5), "Target | Knob")),
        ("Time,Setpoint,Input,Output", "{t},{goal},{x},{u}", (("Time", 0.5), "Input | Output")),
        ("Tag,Time,Value", "TI1.PV,{t},{x}\nFV1.OP,{t},{u}", (("Time", 0.5), "TI1.PV | FV1.OP")),
    ],
)
def test_columns(header, line, expected, tmp_path):
    def row(k, x, u):
        return line.format(k=k, t=k / 2, days=45663 + k / 24, x=x, u=u, goal=k // 40)

    assert guessed(written(tmp_path, printed(row, header + "\n"))) == expected


def test_a_workspace_with_two_experiments(tmp_path):
    signals = {"uEst": U, "uVal": U[::-1], "yEst": X, "yVal": X[::-1], "Ts": 4}
    savemat(tmp_path / "log.mat", signals)
    assert guessed(tmp_path / "log.mat") == ((None, 4), "yEst | uEst")


@given(st.integers(0, 10**6), st.sampled_from([1, 4, 15]), st.floats(0.5, 0.97), st.booleans())
def test_which_signal_drives_which_decides_without_names(tmp_path_factory, seed, hold, pole, flip):
    generator = np.random.default_rng(seed)
    u = np.repeat(generator.normal(size=300 // hold), hold)
    x = lfilter([0, 1 - pole], [1, -pole], u + 0.05 * generator.normal(size=len(u)))
    path = tmp_path_factory.mktemp("roles") / "log.csv"
    np.savetxt(path, np.c_[x, u] if flip else np.c_[u, x], "%.4f", ",")
    assert guessed(path) == (None, "column_1 | column_2" if flip else "column_2 | column_1")


@pytest.mark.parametrize("header", ["t,T1,T2,Q1", "t,a,b,knob"])
def test_a_step_test_is_refused_by_the_name_of_its_constant_input(header, tmp_path):
    text = printed(
        lambda k, x, u: f"{k},{50 - 30 * 0.97**k:.2f},{9 - 0.9**k:.2f},50", header + "\n"
    )
    with pytest.raises(DataError, match=f"`{header.split(',')[-1]}` is 50 throughout"):
        survey(written(tmp_path, text))
