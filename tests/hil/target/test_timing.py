"""The clock that a design needs, and the firmware's time budget. tests/ports has larger designs."""

import numpy as np
import pytest

import zonotube
from support import tool
from support.kinds import ONE_STATE, kind
from support.loop import command
from zonotube.cli import main
from zonotube.hil.target.budget import CYCLES_PER_INSTRUCTION, SHARE
from zonotube.hil.target.timing import Timing

CONVERTER = ONE_STATE | {"sample_time": 1e-5, "controller": {"horizon": 8}}


@pytest.fixture(scope="module")
def converter(tmp_path_factory):
    tool("arm-none-eabi-gcc")
    tool("qemu-system-arm")
    folder = tmp_path_factory.mktemp("converter")
    zonotube.design(CONVERTER).save(folder)
    return folder


def test_build_warns_of_a_step_that_cannot_meet_its_period(converter, capsys):
    assert main(["build", str(converter), "--target", "stm32f405", "--serial", "USART6"]) == 0
    said = capsys.readouterr().out
    assert "WARNING: At 168 MHz a step cannot meet the sample time of 10 µs" in said
    assert "WARNING: The serial line" in said and "TX on PC6, RX on PC7" in said


def test_the_stated_clocks_hold_in_the_loop_on_a_core_without_an_fpu(converter, capsys):
    stated = command(capsys, "build", converter, "--target", "microbit")[1]
    assert stated["clock_hz"] < stated["least_clock_hz"] < stated["needed_clock_hz"]

    def run_at(clock):
        words = "--target", "microbit", "--clock", clock, "--steps", 30, "--x0", 9.9
        status, run = command(capsys, "hil", converter, *words)
        assert (status, run["max_input_error"], run["outcome_mismatches"]) == (0, 0, 0)
        assert run["fits"] and run["certified_steps"] > 15
        return run

    whole = run_at(stated["needed_clock_hz"])
    assert not whole["late_solves"] and not whole["cuts_short"]
    cut = run_at(1.05 * whole["instructions"]["max"] * CYCLES_PER_INSTRUCTION / 1e-5)
    assert cut["late_solves"] and cut["cuts_short"]
    assert cut["instructions"]["max"] < whole["instructions"]["max"]


def test_without_a_clock_hil_lets_each_solve_finish_and_judges_by_the_boards(converter, capsys):
    status, run = command(
        capsys, "hil", converter, "--target", "stm32f405", "--steps", 5, "--x0", 9.9
    )
    assert (status, run["late_solves"], run["certified_steps"]) == (0, 0, 5)
    assert (run["clock_hz"], run["fits"], run["cuts_short"]) == (168e6, False, True)


def test_build_without_qemu_says_that_the_clock_is_unknown(converter, capsys, monkeypatch):
    monkeypatch.setattr("zonotube.hil.target.emulator.QEMU", "no-such-qemu")
    status, result = command(capsys, "build", converter, "--target", "mps2-an386")
    assert (status, result["needed_clock_hz"], result["fits"]) == (0, None, None)


def test_a_real_board_is_judged_by_its_own_timer():
    design = kind("one_state")
    timing = Timing.observed(design, np.array([1e6, SHARE * 0.25e9]), 0, 16e6)
    assert (timing.needed, timing.fits) == (4e6, True)
    slow = Timing.observed(design, np.array([1.5e9]), 1, None)
    assert "WARNING: On this board a step cannot meet" in "".join(slow.describe())


@pytest.mark.parametrize(
    "words", ["--clock 1MHz", "--serial usart6", "--target microbit --serial b"]
)
def test_an_option_that_the_board_does_not_take_is_refused(converter, words):
    assert main(["build", str(converter), *words.split()]) == 2


@pytest.mark.parametrize("clock", ["fast", "0", "nan", "1e99", "MHz"])
def test_a_clock_that_is_no_frequency_is_refused(converter, capsys, clock):
    with pytest.raises(SystemExit, match="2"):
        main(["build", str(converter), "--target", "microbit", "--clock", clock])
    assert "is not a frequency" in capsys.readouterr().err
