import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import zonotube
from support import AS_CPZ, EXAMPLES, example
from support.loop import column, command, read_rows
from zonotube.hil.checks.limits import check_inputs, check_states
from zonotube.hil.link.ends import PlantEnd, SessionEnded
from zonotube.hil.link.port import open_pty
from zonotube.hil.link.protocol import Identity
from zonotube.hil.runs.room import Room
from zonotube.offline.design import Signal
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec

TANK = """
sample_time = 0.05
[states.level]
min = 0.0
max = 10.0
[inputs.flow]
min = 0.0
max = 12.0
[plant]
A = [[0.9]]
B = [[0.1]]
"""


@pytest.fixture
def tank(tmp_path):
    path = tmp_path / "tank.toml"
    path.write_text(TANK)
    return path


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


def assert_true_transitions(transitions, count):
    assert len(transitions.x) == count
    assert transitions.x_next == pytest.approx(0.9 * transitions.x + 0.1 * transitions.u)


@pytest.mark.parametrize("name", ["weather", "rover"])
def test_a_recording_keeps_the_limits_and_gives_a_design(name, log, capsys):
    spec = EXAMPLES / f"{name}.toml"
    status, result = command(capsys, "record", spec, "--plant", "sim", "--steps", 120, "-o", log)
    design = zonotube.design(spec, data=log)
    assert (status, result["transitions"], len(design.transitions.x)) == (0, 120, 120)
    assert not check_states(design, design.transitions.x_next).mask.any()
    assert not check_inputs(design, design.transitions.u).mask.any()
    assert design.share < 2 * example(name).share


def test_it_stops_near_a_limit_and_keeps_the_log(tank, log, capsys):
    rising = "--set", "plant.c=[0.3]", "--set", "plant.A=[[1.0]]", "--set", "plant.B=[[0.001]]"
    status, result = command(capsys, "record", tank, "--plant", "sim", *rising, "-o", log)
    rows = read_rows(log)
    assert (status, result["near"]) == (1, "the upper limit of level, 10")
    assert column(rows, "level")[-2] <= 9.5 < column(rows, "level")[-1] < 10
    assert rows[-1]["flow"] == ""


@pytest.mark.parametrize(
    ("levels", "stops"),
    [
        ([-9, -5, -5.5, 0.1, -0.1, 0.6, 2, 0.6], False),
        ([-9, 2, 0.4], True),
        ([-9, -5, -8], True),
        ([12, 12.9, 13.1], True),
        ([0.2, 0.1], False),
        ([0.2, -0.1], True),
    ],
)
def test_a_limit_is_near_only_once_the_state_has_been_clear_of_it(levels, stops):
    room = Room([Signal("level", 0.0, 10.0)], (), None)
    verdicts = [room.too_near(np.array([level])) is not None for level in levels]
    assert verdicts == [False] * (len(levels) - 1) + [stops]


def test_the_region_and_keep_outs_are_limits_too():
    for name, clear, near, what in (
        ("crescent", [0, 0], [0, 5.5], "the edge of the region"),
        ("rover", [-8, 0, 0, 0], [-6.05, 0.2, 0, 0], "keep-out 1"),
    ):
        spec = read_spec(EXAMPLES / f"{name}.toml", overrides=AS_CPZ * (name == "crescent"))
        room = Room(spec.states, spec.keep_outs, spec.region)
        assert [room.too_near(np.array(x, float)) for x in (clear, near)] == [None, what]


@pytest.mark.parametrize(
    "changes",
    [
        ['states.level.column="=1+1"', 'inputs.flow.column="t"'],
        ["states.level.column=4", "data.time=2", "data.run=1"],
        ['data.time="Time (min)"', 'data.run="trial"', 'inputs.flow.column="Flow (l/s)"'],
        ['data.time="t"', 'data.time_unit="ms"'],
    ],
)
def test_the_log_has_the_columns_that_the_spec_reads(changes, tank, log, capsys):
    options = [word for change in changes for word in ("--set", change)]
    command(capsys, "record", tank, "--plant", "sim", "--steps", 12, "-o", log, *options)
    assert_true_transitions(read_transitions(read_spec(tank, data=log, overrides=changes)), 12)


def test_without_a_plant_one_is_drawn_from_the_model_set_of_an_earlier_log(tank, log, capsys):
    noisy = "--set", "plant.noise_generators=[[0.001]]"
    command(capsys, "record", tank, "--plant", "sim", "--steps", 40, "-o", log, *noisy)
    tank.write_text(TANK.partition("[plant]")[0])
    again = log.with_name("again.csv")
    options = "--plant", "sim", "--steps", 20, "-o", again
    assert "needs a plant" in command(capsys, "record", tank, *options)[1]["error"]
    assert command(capsys, "record", tank, *options, "--set", f'data.file="{log}"')[0] == 0
    logged = read_transitions(read_spec(tank, data=again))
    assert logged.x_next == pytest.approx(0.9 * logged.x + 0.1 * logged.u, abs=0.01)


def test_moves_are_limited_on_request(tank, log, capsys):
    command(capsys, "record", tank, "--plant", "sim", "--steps", 60, "--move", 10, "-o", log)
    assert np.abs(np.diff(column(read_rows(log)[:-1], "flow"))).max() == pytest.approx(1.2)


def test_a_recording_keeps_rates_and_constraints(tank, log, capsys):
    rules = '["flow + drain <= 13", "level + flow <= 15", "level <= 8"]'
    changes = [f"constraints={rules}", "inputs.flow.max_rate=40", "inputs.flow.safe=0"]
    changes += ["inputs.drain.min=0", "inputs.drain.max=12", "plant.B=[[0.1, -0.02]]"]
    options = [word for change in changes for word in ("--set", change)]
    assert command(capsys, "record", tank, "--plant", "sim", "-o", log, *options)[0] == 0
    level, flow, drain = (column(read_rows(log)[:-1], name) for name in ("level", "flow", "drain"))
    assert 1.99 < np.abs(np.diff(flow, prepend=0)).max() <= 2
    assert 12.99 < (flow + drain).max() <= 13
    assert (level + flow).max() <= 15 and level.max() < 8


@pytest.mark.parametrize("rule", ["level <= 8", "level^2 <= 64"])
def test_it_stops_near_a_constraint(rule, tank, log, capsys):
    changes = "plant.c=[0.1]", "plant.A=[[1.0]]", "plant.B=[[0.001]]", f'constraints=["{rule}"]'
    options = [word for change in changes for word in ("--set", change)]
    assert command(capsys, "record", tank, "--plant", "sim", "-o", log, *options)[0] == 1
    assert 7.4 < column(read_rows(log), "level")[-1] < 8


@pytest.mark.parametrize("delay", [6, 16])
def test_a_dead_time_that_nobody_stated_does_not_end_the_recording(delay, tank, log, capsys):
    A = np.eye(delay + 1, k=-1)
    A[1, 0], A[0, 0], A[0, delay] = 0, 0.96, 0.1
    first, second = np.eye(2, delay + 1)[:, :, None]
    plant = {"A": A, "B": second, "C": first.T, "c": -0.4 * first[:, 0]}
    plant["noise_generators"] = 0.01 * first
    changes = ["edition=2", *(f"plant.{key}={value.tolist()}" for key, value in plant.items())]
    options = [word for change in changes for word in ("--set", change)]
    status, result = command(capsys, "record", tank, "--plant", "sim", "-o", log, *options)
    assert (status, result["transitions"]) == (0, 200)
    assert np.ptp(column(read_rows(log), "level")) > 2


def test_under_a_design_every_transition_obeys_its_gain(tmp_path, log, capsys):
    spec, design = EXAMPLES / "oscillator.toml", example("oscillator")
    design.save(tmp_path)
    options = "--plant", "sim", "--design", tmp_path, "--steps", 50, "-o", log
    status, result = command(capsys, "record", spec, *options)
    logged = read_transitions(read_spec(spec, data=log))
    law = design.reference.u + (logged.x - design.reference.x) @ design.gain.T
    assert (status, result["transitions"], len(logged.x)) == (0, 40, 40)
    assert logged.u == pytest.approx(law)
    assert (np.abs(logged.x[10:]).max(axis=0) > design.tube.upper).all()
    changes = [f"controller.gain={result['gain']}", f'data.closed_loop="{log}"']
    assert zonotube.design(spec, overrides=changes).gain == pytest.approx(design.gain)


def test_no_transition_spans_a_fault_of_a_serial_plant(tank, log, capsys):
    def play(end):
        level = np.array([5.0])
        end.connect(60)
        with suppress(SessionEnded):
            for sample in range(100):
                end.await_poll(60)
                if sample == 8:
                    time.sleep(0.02)
                    level = level - 1
                flow = end.exchange(level, np.zeros(0), 60).u
                if sample == 3:
                    end.connect(60)
                    flow = 0.0
                level = 0.9 * level + 0.1 * flow

    with open_pty() as port, ThreadPoolExecutor(1) as pool:
        played = pool.submit(play, PlantEnd(port, Identity(1, 1, 0, 0.05, "ab" * 32)))
        status, result = command(
            capsys, "record", tank, "--plant", port.name, "--steps", 40, "--timeout", 60, "-o", log
        )
        played.result()
    rows = read_rows(log)
    assert (status, len(rows), rows[8]["level"]) == (0, 41, "")
    assert_true_transitions(read_transitions(read_spec(tank, data=log)), result["transitions"])


def test_bad_requests_are_named_and_touch_nothing(tank, log, tmp_path, capsys):
    example("radiator").save(tmp_path)
    for options, expected, message in (
        (["--plant", tmp_path / "absent"], 4, "cannot open"),
        (["--plant", "sim", "--design", tmp_path, "--move", 5], 2, "--move"),
        (["--plant", "tclab"], 2, "TCLab's port"),
        (["--plant", "sim", "--design", tmp_path], 2, "other signals"),
    ):
        status, result = command(capsys, "record", tank, "-o", log, *options)
        assert (status, log.exists()) == (expected, False)
        assert message in result["error"]
    assert command(capsys, "record", tank, "--plant", "sim", "-o", tank)[0] == 2
    assert tank.read_text() == TANK


@pytest.mark.parametrize(("pole", "first"), [(0.9, 8.5), (1.1, 4.0)])
def test_only_a_stable_simulated_plant_starts_at_x0(pole, first, tmp_path, capsys):
    (tmp_path / "spec.toml").write_text(
        "sample_time = 1\nstates.x = { min = 0, max = 10, setpoint = 4 }\n"
        f"inputs.u = {{ min = -1, max = 1 }}\nplant = {{ A = [[{pole}]], B = [[1]], "
        f"c = [{4 - 4 * pole}], x0 = [8.5] }}\n"
    )
    options = "--plant", "sim", "--steps", 60, "-o", tmp_path / "log.csv"
    status, result = command(capsys, "record", tmp_path / "spec.toml", *options)
    assert (status, result["transitions"]) == (0, 60)
    assert float(read_rows(tmp_path / "log.csv")[0]["x"]) == first
