"""The firmware itself, under QEMU."""

import socket
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from support import example, tool
from zonotube.codegen.project import build
from zonotube.hil.link.ends import PlantEnd, SessionLost
from zonotube.hil.link.protocol import Identity
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.runs.player import Player
from zonotube.hil.target.boards import find_board
from zonotube.hil.target.cross import run_tool
from zonotube.hil.target.emulator import emulate
from zonotube.hil.target.firmware import build_firmware
from zonotube.offline.errors import SpecError, ToolError

M4 = "mps2-an386"
PATIENT = 30


@pytest.fixture(scope="module")
def design():
    tool("arm-none-eabi-gcc")
    tool("qemu-system-arm")
    return example("radiator")


@pytest.fixture(scope="module")
def firmware(design, tmp_path_factory):
    return build_firmware(design, tmp_path_factory.mktemp("native"), "native", None, M4)


@contextmanager
def playing(design, board, image, x0=None):
    """The samples of an emulated board, and a function that gives QEMU's monitor a command."""
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.create_server(f"{folder}/monitor", family=socket.AF_UNIX) as server,
        emulate(board, image, ["-monitor", f"unix:{server.getsockname()}"]) as port,
        server.accept()[0] as monitor,
    ):

        def command(text):
            monitor.sendall(f"{text}\ninfo status\n".encode())
            with monitor.makefile("rb") as answers:
                assert any(b"VM status" in line for line in answers)

        end = PlantEnd(port, Identity.of(design))
        player = Player(design, LinearPlant(design, "worst", x0=x0), end, PATIENT)
        player.connect(PATIENT)
        yield player.play(PATIENT), command


def test_the_radiator_fits_24_kb_of_flash_and_4_kb_of_ram_with_no_heap(firmware):
    assert firmware.project.precision == "single"
    assert firmware.flash == firmware.binary.stat().st_size <= 24_000
    assert firmware.stack is not None
    assert firmware.static + firmware.stack == firmware.ram <= 4_000
    assert "malloc" not in run_tool("nm", firmware.elf)


def test_the_inputs_match_those_of_the_ordinary_host_build(design, firmware, tmp_path):
    host = build(design, tmp_path, precision="single")
    width = design.limits.u.upper - design.limits.u.lower
    with playing(design, firmware.board, firmware.elf) as (samples, _):
        for sample in islice(samples, 300):
            assert sample.certified and not sample.alarms
            assert np.all(np.abs(sample.u - host.step(sample.x).u) <= 1e-4 * width)


def test_a_recovery_from_a_cold_room_stays_within_the_stack_bound(design, firmware, tmp_path):
    ram, dump = firmware.board.ram, tmp_path / "stack"
    with playing(design, firmware.board, firmware.elf, x0=[15, 15]) as (samples, command):
        assert any(sample.certified for sample in islice(samples, 200))
        command(f'memsave {ram.origin + ram.size - 16384} 16384 "{dump}"')
    used = len(dump.read_bytes().lstrip(b"\0"))
    assert firmware.stack / 3 < used <= firmware.stack


def test_the_bin_runs_and_a_reset_costs_one_sample_under_the_safe_input(design, firmware):
    with playing(design, firmware.board, firmware.binary) as (samples, command):
        assert next(samples).certified
        command("system_reset")
        lost = next(sample for sample in islice(samples, 100) if sample.fault)
        assert isinstance(lost.fault, SessionLost) and "was reset" in str(lost.fault)
        assert np.array_equal(lost.u, design.safe_input)
        assert next(samples).fault is None


def test_a_firmware_that_does_not_fit_is_refused_and_not_written(design, firmware, tmp_path):
    port = tmp_path / "tiny.c"
    original = find_board("stm32f405").port.read_text()
    port.write_text(original.replace("size = 0x20000", f"size = {firmware.static + 64}"))
    with pytest.raises(ToolError, match=r"needs [\d,]+ bytes of RAM, stack included, and tiny has"):
        build_firmware(design, tmp_path / "native", "native", None, str(port))
    assert not list(tmp_path.rglob("*.elf"))


def test_a_design_for_double_precision_only_gets_it_by_default(design, tmp_path):
    double = replace(design, rounding=replace(design.rounding, precision="double"))
    built = build_firmware(double, tmp_path, "native", None, M4)
    assert built.project.precision == "double" and built.stack is not None
    assert 'controller.precision = "single"' in built.describe()


def test_the_stack_is_bounded_on_a_cortex_m0_too(design, tmp_path):
    assert 500 < build_firmware(design, tmp_path, "native", None, "microbit").stack < 2000


def test_acados_is_refused(design, tmp_path):
    with pytest.raises(SpecError, match="host only"):
        build_firmware(design, tmp_path, "acados", None, M4)


def test_a_missing_compiler_names_its_package(design, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match="apt install gcc-arm-none-eabi"):
        build_firmware(design, tmp_path, "native", None, M4)
