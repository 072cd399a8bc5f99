"""`zonotube hil`, on the emulated boards and on a port."""

import json
import re
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, example, tool
from support.kinds import kind
from support.link import compile_host_firmware, host_board
from support.loop import column, read_rows, started, wait_until
from support.runs import case
from zonotube.cli import main
from zonotube.codegen.project import generate
from zonotube.hil.link.port import open_pty

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.fixture
def hil(tmp_path, capsys):
    tool("arm-none-eabi-gcc")
    tool("qemu-system-arm")

    def run(name, *words):
        (example(name) if isinstance(name, str) else name).save(tmp_path)
        status = main(["hil", str(tmp_path), "--timeout", "60", *map(str, words)])
        output = capsys.readouterr()
        return status, json.loads(output.out) if "--json" in words else output.out + output.err

    return run


@pytest.mark.parametrize(
    ("name", "board", "backend", "precision", "steps"),
    [
        ("radiator", "mps2-an386", "native", "single", 1000),
        ("rover", "mps2-an386", "native", "single", 1000),
        ("radiator", "mps2-an500", "native", "double", 100),
        ("radiator", "stm32f405", "native", "single", 100),
        ("crescent", "mps2-an500", "casadi", "double", 40),
    ],
)
def test_the_firmware_keeps_the_limits_and_matches_the_host(
    hil, name, board, backend, precision, steps
):
    options = "--backend", backend, "--steps", steps, "--json"
    status, result = hil(name, "--target", board, *options)
    assert status == 0, result
    assert (result["violations"], result["precision"]) == (0, precision)
    assert result["steps"] == result["certified_steps"] == steps
    assert result["max_input_error"] <= 1e-4
    assert 0 < result["instructions"]["median"] <= result["instructions"]["max"]
    assert result["stack"] is not None


@pytest.mark.parametrize(
    ("name", "board", "precision"),
    [("motor", "mps2-an386", "single"), ("duct", "mps2-an500", "double")],
)
def test_a_growing_design_follows_a_schedule_over_the_link(hil, tmp_path, name, board, precision):
    design, plan, log = case(name), tmp_path / "plan.csv", tmp_path / "log.csv"
    state, seconds = design.states[0], design.sample_time
    last, width = state.setpoint + 1, state.upper - state.lower
    plan.write_text(f"t,{state.name}\n0,1e9\n{50 * seconds},-1e9\n{100 * seconds},{last}\n")
    options = "--steps", 200, "--noise", "worst", "--setpoint", plan, "-o", log, "--json"
    status, result = hil(design, "--target", board, *options)
    assert (status, result["precision"], result["max_input_error"]) == (0, precision, 0)
    assert result["certified_steps"] == 200 - design.memory.held_warm_up
    assert result["x"] == pytest.approx([last], abs=0.02 * width)
    rows = read_rows(log)
    assert column(rows, f"{state.name}_setpoint")[[49, 50, 100]].tolist() == [1e9, -1e9, last]
    assert 0.6 * width < np.ptp(column(rows, f"{state.name}_target")) < width


def test_the_cart_pole_follows_a_setpoint_on_the_m4f_from_its_two_encoders(hil):
    options = "--steps", 500, "--noise", "worst", "--setpoint", 0.3, "--json"
    status, result = hil("cart_pole", "--target", "mps2-an386", *options)
    assert (status, result["alarms"], result["max_input_error"]) == (0, {}, 0)
    assert 0 < result["first_certified_step"] == 500 - result["certified_steps"] < 150
    assert result["x"][0] == pytest.approx(0.3, abs=0.03)


def test_a_best_effort_takes_setpoints_and_says_what_it_is(hil):
    options = "--steps", 60, "--noise", "none", "--setpoint", 5
    status, text = hil(kind("best_effort"), "--target", "mps2-an386", *options)
    assert status == 0 and text.startswith("BEST EFFORT")
    assert "End: x = 5\n" in text and "Certified: 0 of 60" in text


def test_the_port_in_the_manual_runs_a_design_with_a_disturbance(hil, tmp_path):
    manual = (ROOT / "docs/porting.md").read_text()
    port = tmp_path / "my board.c"
    port.write_text(re.search(r"```c\n(/\* zonotube board.*?)```", manual, re.DOTALL)[1])
    status, text = hil("weather", "--target", port, "--steps", 30, "--noise", "worst")
    assert status == 0, text
    assert "weather on the emulated my board: 30 steps" in text
    assert "Against the host: the same inputs" in text


def test_a_board_on_a_port_is_compared_and_a_wrong_one_is_caught(hil, tmp_path):
    project = generate(example("radiator"), tmp_path / "project", precision="single")

    def on_port(name, *words):
        with open_pty() as port, host_board(firmware, port):
            return hil(name, "--port", port.name, "--steps", 20, *words)

    firmware = compile_host_firmware(project, tmp_path / "firmware")
    status, result = on_port("radiator", "--json")
    assert (status, result["precision"], result["compute_ns"]["max"]) == (0, "single", 20)

    status, text = on_port("weather")
    assert status == 4
    assert re.search(r"is for another design.*safe input: T_mr = ", text)

    (source,) = project.sources
    source.write_text(
        f"#define radiator_step sound_step\n{source.read_text()}\n#undef radiator_step\n"
        "radiator_status_t radiator_step(radiator_t *c, const float *x, const float *d, float *u)"
        "{ radiator_status_t status = sound_step(c, x, d, u); u[0] -= 0.01f; return status; }"
    )
    compile_host_firmware(project, firmware)
    status, text = on_port("radiator")
    assert status == 1
    assert "DIFFERENT, first at step 0" in text


def test_a_missing_emulator_names_its_package(hil, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, text = hil("radiator", "--target", "mps2-an386")
    assert status == 4
    assert "apt install qemu-system-arm" in text


def emulators(marker):
    """The command lines that hold both QEMU's name and `marker`."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            found.append(path.read_bytes())
    return [line for line in found if b"qemu-system" in line and bytes(marker) in line]


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="lists processes through /proc")
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_no_emulator_outlives_the_command(hil, tmp_path, monkeypatch, ending):
    example("radiator").save(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with started("hil", tmp_path, "--target", "mps2-an386", "--steps", 10**8) as process:
        wait_until(lambda: any(line.startswith(b"qemu") for line in emulators(tmp_path)))
        process.send_signal(ending)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    wait_until(lambda: not emulators(tmp_path))
