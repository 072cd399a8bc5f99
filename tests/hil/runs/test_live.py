"""The C loop in real time, against plants that misbehave on cue."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import zonotube
from support.core import built
from support.loop import column, command, read_rows, started, tank_spec, wait_until
from zonotube.hil.link.ends import LinkTimeout, PlantEnd, SessionEnded
from zonotube.hil.link.port import open_pty
from zonotube.hil.link.protocol import Identity
from zonotube.hil.plants.connection import Connection
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.runs.live import Durations, build_loop, run_live
from zonotube.hil.simulation import simulate
from zonotube.runtime.realtime import Schedule, start_loop

PATIENCE = 60.0
NO_D = np.zeros(0)


@pytest.fixture(scope="module")
def design():
    return zonotube.design(tank_spec(plant={"x0": [0.5]}))


@pytest.fixture(scope="module")
def program(design, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        strict = "-Wall -Wextra -Wpedantic -Werror -fsanitize=undefined -fno-sanitize-recover"
        patch.setenv("CC", f"{os.environ.get('CC', 'cc')} {strict}")
        return build_loop(design, tmp_path_factory.mktemp("loop"), "native", "double")


@pytest.fixture
def live(design, program, tmp_path):
    """Runs the loop on a schedule against `sim`, or against `script(end)` behind a pty."""

    def run(schedule, script=None, identity=None):
        def on(plant):
            options = {"simulation": lambda: LinearPlant(design), "watch": lambda step: None}
            log = tmp_path / "run.csv"
            result = run_live(
                design, program, Connection(plant), schedule, log, stopping=bool, **options
            )
            return result, read_rows(log)

        if script is None:
            return on("sim")
        with ThreadPoolExecutor(1) as pool, open_pty() as port:
            running = pool.submit(on, port.name)
            with suppress(SessionEnded):
                script(PlantEnd(port, identity or Identity.of(design)))
            return running.result()

    return run


def answer(end, level=5.0):
    """The reply to the next poll that this loaded machine lets us answer in time."""
    while True:
        end.await_poll(PATIENCE)
        with suppress(LinkTimeout):
            reply = end.exchange(np.array([level]), NO_D, PATIENCE)
            if reply.status != "bad_input":
                return reply


def test_the_loop_gives_the_inputs_of_the_simulation(design, live, tmp_path):
    began = time.monotonic()
    result, rows = live(Schedule(0.02, PATIENCE, 15, lockstep=True))
    assert time.monotonic() - began >= 14 * 0.02
    expected = simulate(design, built(design), 15)
    if not result.account.late_solves:
        assert column(rows, "flow") == pytest.approx(expected.u[:, 0])
        assert column(rows, "level_nominal") == pytest.approx(expected.nominal[:, 0])
    assert column(rows, "t").tolist() == list(range(15))
    assert (result.ended, result.account.tally.certified_steps) == ("finished", 15)
    assert (
        0
        < result.compute.summary()["max_ns"]
        == pytest.approx(column(rows, "compute_ns").max(), rel=0.01)
    )


def test_a_late_solve_gives_way_to_the_shifted_plan(live):
    result, rows = live(Schedule(1e-9, PATIENCE, 30, lockstep=True))
    assert [row["status"] for row in rows[:3]] == ["optimal", "shifted", "shifted"]
    assert result.account.late_solves >= 2
    assert result.missed_deadlines == result.account.tally.certified_steps == 30
    assert result.account.tally.violations == 0


def test_a_lost_measurement_gets_the_safe_input_and_control_resumes(live):
    def script(end):
        end.connect(PATIENCE)
        answer(end)
        end.await_poll(PATIENCE)
        end.await_poll(PATIENCE)
        assert answer(end, 2.0).certified
        end.close()

    result, rows = live(Schedule(0.1, PATIENCE), script)
    lost = [row for row in rows if row["status"] == "bad_input"]
    assert result.lost_measurements == len(lost) >= 2
    assert {(row["level"], row["flow"]) for row in lost} == {("", "4.0")}
    resumed = next(row for row in rows if row["level"] == "2.0")
    assert (resumed["status"], resumed["alarms"]) == ("optimal", "")
    assert "ended the session" in str(result.failure)


def test_a_plant_that_restarts_gets_a_fresh_plan(live):
    def script(end):
        end.connect(PATIENCE)
        answer(end, 1.0)
        assert answer(end, 9.0).alarms == {"model"}
        end.connect(PATIENCE)
        reply = answer(end, 1.0)
        assert (reply.status, reply.alarms) == ("optimal", set())
        end.close()

    assert live(Schedule(0.01, PATIENCE, lockstep=True), script)[0].account.tally.steps == 3


def test_a_silent_plant_ends_the_run_and_is_told_so(live):
    def script(end):
        end.connect(PATIENCE)
        answer(end)
        while True:
            end.await_poll(PATIENCE)

    result, rows = live(Schedule(0.2, 1.5), script)
    assert "stopped answering" in str(result.failure)
    assert [row["status"] for row in rows[-3:]] == ["bad_input"] * 3


def test_a_plant_that_is_absent_or_for_another_design_leaves_no_log(live, tmp_path):
    with pytest.raises(zonotube.ToolError, match="did not answer"):
        live(Schedule(0.01, 0.05), lambda end: None)

    def script(end):
        with pytest.raises(zonotube.ToolError, match="another design"):
            end.connect(PATIENCE)

    with pytest.raises(zonotube.ToolError, match="another design"):
        live(Schedule(0.01, PATIENCE), script, Identity(1, 1, 0, 1.0, "ab" * 32))
    assert not (tmp_path / "run.csv").exists()


def test_a_stalled_loop_skips_samples_and_keeps_its_grid(design, program):
    with open_pty(held=True) as port:
        far = os.open(port.name, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY)
        with os.fdopen(far), start_loop(program, design, far, Schedule(0.05, PATIENCE)) as loop:
            end = PlantEnd(port, Identity.of(design))
            end.connect(PATIENCE)
            answer(end, 1.0)
            loop._process.send_signal(signal.SIGSTOP)
            time.sleep(0.4)
            loop._process.send_signal(signal.SIGCONT)
            assert answer(end, 9.0).alarms == set()
            records = np.concatenate(list(loop.records(lambda: True)))
    assert records["missed"].sum() >= 5
    assert records["sample"][-1] - records["step"][-1] >= 5


def test_priority_and_locked_memory_are_granted_or_refused_by_name(live):
    try:
        result, _ = live(Schedule(0.001, PATIENCE, 3, True, priority=1, lock_memory=True))
    except zonotube.ToolError as error:
        assert "`ulimit -" in str(error)
    else:
        assert result.finished


def test_durations_are_quantiles_to_three_digits():
    durations = Durations()
    durations.add(np.arange(1.0, 1001.0) * 1001)
    assert durations.summary() == {"median_ns": 500e3, "p99_ns": 991e3, "max_ns": 1e6}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_command_ends_the_session_and_keeps_its_log(design, tmp_path, number):
    design.save(tmp_path)
    log = tmp_path / "run.csv"
    options = "--speed", 100, "--timeout", PATIENCE, "-o", log
    with open_pty() as port, started("run", tmp_path, "--plant", port.name, *options) as process:
        end = PlantEnd(port, Identity.of(design))
        end.connect(2 * PATIENCE)
        for _ in range(5):
            answer(end)
        wait_until(lambda: len(read_rows(log)) == 5)
        os.killpg(process.pid, number)
        with pytest.raises(SessionEnded):
            while True:
                end.await_poll(PATIENCE)
        output, errors = process.communicate()
    rows = read_rows(log)
    assert [row["status"] for row in rows[:5]] == ["optimal"] * 5
    assert "Traceback" not in errors
    if number == signal.SIGINT:
        assert process.returncode == 0
        assert (rows[-1]["status"], rows[-1]["flow"]) == ("stopped", "4.0")
        assert "the safe input, flow = 4" in output


def test_the_command_runs_a_simulated_plant_in_single_precision(design, tmp_path, capsys):
    design.save(tmp_path)
    options = "--speed", 1000, "--steps", 50, "--noise", "worst", "--precision", "single"
    status, result = command(capsys, "run", tmp_path, "--plant", "sim", *options)
    assert (status, result["certified_steps"], result["violations"]) == (0, 50, 0)
    assert len(read_rows(Path(result["csv"]))) == 50
