"""`zonotube plant`, against controllers of both kinds."""

import json
import signal

import pytest

from support import example
from support.kinds import kind
from support.link import compile_host_firmware, host_board, running
from support.loop import command, read_rows, started
from zonotube.cli import main
from zonotube.codegen.project import generate
from zonotube.hil.link.ends import ControllerEnd, SessionEnded
from zonotube.hil.link.port import open_port, open_pty
from zonotube.hil.link.protocol import Identity, Reply

pytestmark = pytest.mark.usefixtures("unoptimised")

PATIENT = 60


@pytest.fixture
def design(tmp_path):
    example("weather").save(tmp_path)
    return example("weather")


@pytest.fixture
def play(design, tmp_path, capsys):
    """Runs the command, with `control(end)` on the other end of its port."""

    def run(control, *words):
        with open_pty() as port:
            end = ControllerEnd(port, Identity(2, 1, 1), period=0.001)
            with running(lambda: control(end)):
                status = main(["plant", str(tmp_path), "--port", port.name, "--json", *words])
        output = capsys.readouterr()
        return status, json.loads(output.out), output.err

    return run


def hold(end, u, steps):
    for _ in range(steps):
        end.measure(PATIENT)
        end.apply(Reply(u))


def test_it_keeps_the_clock_for_the_firmware(design, tmp_path, capsys):
    firmware = compile_host_firmware(generate(design, tmp_path / "c"), tmp_path / "firmware")
    with open_pty() as port, host_board(firmware, port):
        assert main(["plant", str(tmp_path), "--port", port.name, "--timeout", "60"]) == 0
    assert "Certified: 1,000 of 1,000 steps" in capsys.readouterr().out


def test_a_controller_that_breaks_a_limit_gives_status_1(design, play):
    def control(end):
        hold(end, design.limits.u.upper + 1, 3)
        end.close()

    status, result, _ = play(control, "--timeout", "60")
    assert (status, result["steps"]) == (1, 3)
    assert result["violations"] >= 3
    assert result["u"] == design.safe_input.tolist()


def test_the_watchdog_applies_the_safe_input_when_the_controller_dies(design, play, tmp_path):
    log, u = tmp_path / "log.csv", design.safe_input + 1
    status, result, said = play(
        lambda end: hold(end, u, 1), "--timeout", "0.5", "--wait", "1.5", "-o", str(log)
    )
    first, *rest = read_rows(log)
    assert (status, result["watchdog_steps"]) == (4, len(rest))
    assert "step 1: the controller on" in said and "The plant has the safe input" in said
    assert float(first["T_mr"]) == u[0]
    assert {(float(row["T_mr"]), row["status"]) for row in rest} == {
        (design.safe_input[0], "bad_input")
    }


def test_it_sends_setpoints_and_names_a_best_effort(tmp_path, capsys):
    design = kind("best_effort")
    design.save(tmp_path)
    firmware = compile_host_firmware(generate(design, tmp_path / "c"), tmp_path / "firmware")
    options = "--timeout", PATIENT, "--steps", 60, "--noise", "none", "--setpoint", 5
    with open_pty() as port, host_board(firmware, port):
        status, result = command(capsys, "plant", tmp_path, "--port", port.name, *options)
    assert (status, result["certified"], result["certified_steps"]) == (0, False, 0)
    assert result["setpoint"] == [5] == pytest.approx(result["x"], abs=0.01)


def test_no_controller_gives_status_4(play):
    status, result, _ = play(lambda end: None, "--wait", "0.05")
    assert (status, result["steps"]) == (4, 0)
    assert "no controller answered" in result["error"]


def test_it_makes_its_own_pty_and_says_goodbye_on_sigterm(design, tmp_path):
    with started("plant", tmp_path, "--port", "pty", "--timeout", 60) as process:
        with open_port(process.stderr.readline().split()[-1]) as port:
            end = ControllerEnd(port, Identity.of(design), period=1)
            hold(end, design.safe_input, 2)
            process.send_signal(signal.SIGTERM)
            with pytest.raises(SessionEnded):
                end.idle(PATIENT)
        assert "weather: stopped after" in process.communicate(timeout=PATIENT)[0]
    assert process.returncode == 0
