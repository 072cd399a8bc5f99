"""The Arduino library's sketches, built by the IDE's builder and run under simavr."""

import csv
import re
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from support import tool
from support.clashes import clashing_names
from support.kinds import Plant, host, kind
from support.loop import command
from zonotube.hil.export.arduino import export_arduino
from zonotube.hil.export.names import library_name
from zonotube.hil.link.port import open_pty
from zonotube.runtime.binding import Status


class Model(NamedTuple):
    name: str
    chip: str
    flash: int
    ram: int


UNO = Model("uno", "atmega328p", 32256, 2048)
MEGA = Model("mega:cpu=atmega2560", "atmega2560", 253952, 8192)
HERTZ = 16e6
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    program = tmp_path_factory.mktemp("simavr") / "board"
    source = Path(__file__).with_name("avr_board.c")
    build = [tool("cc"), "-O2", "-I/usr/include/simavr", source, "-lsimavr", "-o", program]
    subprocess.run(build, check=True)
    return program


def compiled(name, sketch, folder, model=UNO, edit=lambda text: text, called=None):
    """The sketch's ELF, the stack that its check of the RAM leaves room for, and its text."""
    design = replace(kind(name), name=called) if called else kind(name)
    export_arduino(design, folder / "library.zip", "single")
    with zipfile.ZipFile(folder / "library.zip") as archive:
        archive.extractall(folder / "libraries")
    (path,) = folder.glob(f"libraries/*/examples/{sketch}/{sketch}.ino")
    path.write_text(edit(path.read_text("utf-8")), "utf-8")
    (folder / "build").mkdir()
    done = subprocess.run(
        [
            *(tool("arduino-builder"), "-tools", "/usr/bin", "-warnings", "all"),
            *(
                "-hardware",
                "/usr/share/arduino/hardware",
                "-hardware",
                "/usr/share/arduino-builder",
            ),
            *("-libraries", folder / "libraries", "-build-path", folder / "build"),
            # Debian's Arduino core does not build with Debian's avr-gcc without it.
            "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=9",
            *("-fqbn", f"arduino:avr:{model.name}", path),
        ],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert not re.findall(rf"(?m)^{re.escape(str(folder))}.*warning.*", done.stderr)
    elf = folder / "build" / f"{sketch}.ino.elf"
    sizes = subprocess.run(["avr-size", elf], capture_output=True, text=True).stdout
    text, data, bss = map(int, sizes.splitlines()[1].split()[:3])
    assert text + data <= model.flash
    print(f"{name} {sketch}: flash {text + data}, static RAM {data + bss}")
    source = path.read_text("utf-8")
    symbols = subprocess.run(["avr-nm", "-S", elf], capture_output=True, text=True).stdout
    controller = int(re.search(r"(\w+) [bB] controller\b", symbols)[1], 16)
    estimate = int(re.search(r"static_assert\((\d+)", source)[1]) + controller * 7 // 5
    assert estimate <= model.ram
    return elf, estimate - data - bss, source


def assert_stack_fits(process, room):
    stack = int(process.communicate(timeout=60)[1].split()[-1])
    print(f"stack {stack}")
    assert stack < room


@pytest.mark.parametrize(
    ("name", "model", "start"),
    [
        ("heater", UNO, []),
        ("heater", UNO, ["--x0", "21"]),
        ("tclab", MEGA, ["--x0", "21", "--setpoint", "50"]),
        ("tclab", MEGA, ["--wish", "100"]),
        ("guarded", MEGA, ["--wish", "2"]),
        ("room", MEGA, []),
        ("one_state", UNO, ["--x0", "12"]),
        ("radiator", MEGA, ["--x0", "15", "15"]),
        ("oven", MEGA, ["--setpoint", "core=9"]),
        ("crescent", MEGA, []),
    ],
)
def test_hil_finds_the_hosts_inputs(board, tmp_path, capsys, name, model, start):
    elf, room, _ = compiled(name, "WireProtocol", tmp_path, model)
    kind(name).save(tmp_path)
    printed = capsys.readouterr().out
    with open_pty() as cable:
        streams = PIPES | {"stdin": cable.descriptor, "stdout": cable.descriptor}
        process = subprocess.Popen([board, model.chip, elf, "serial"], **streams)
        options = "--port", cable.name, "--steps", 80, "--timeout", 60, *start
        try:
            status, result = command(capsys, "hil", tmp_path, *options)
        finally:
            process.terminate()
    print(printed, result["compute_ns"], result["statuses"], result["max_input_error"])
    assert_stack_fits(process, room)
    assert result["outcome_mismatches"] == 0
    # The crescent's first plan takes an AVR several samples, and nothing is promised until then.
    assert status == 0 or (name == "crescent" and result["late_solves"])
    assert result["max_input_error"] <= 1e-4
    assert result["certified_steps"] > 20 and result["fits"]


@pytest.mark.parametrize("name", ["heater", "short_tclab", "best_effort"])
def test_the_control_sketch_closes_the_loop_from_its_pins_as_the_host_does(board, tmp_path, name):
    def hurried(text):
        return re.sub(r"PERIOD_US = .*;", "PERIOD_US = 250000;", text)

    elf, room, text = compiled(name, "Control", tmp_path, edit=hurried)
    design, controller = kind(name), host(name, "single")
    low, high = np.array(re.findall(r"\{A\d, (\S+)f, (\S+)f\}", text), float).T
    plant, limits, ny = Plant(design, 0.6), design.limits.u, len(design.measured)
    process = subprocess.Popen(
        ["timeout", "120", board, UNO.chip, elf, "analog"], **PIPES, encoding="utf-8"
    )
    header = []

    def sample(shares):
        process.stdin.write("".join(f"{round(5000 * share)}\n" for share in shares))
        process.stdin.flush()
        if not header:  # The board starts to measure while it is still sending that.
            header.extend(next(csv.reader([process.stdout.readline()])))
            process.stdout.readline()
        row = np.array(process.stdout.readline().split(","), float)
        return row, *map(int, process.stdout.readline().split())

    cycles = []
    for _ in range(30):
        truth = np.append(plant.y, plant.d)
        (_, *values, u, status, alarms), cycle, duty = sample((truth - low) / (high - low))
        assert np.all(np.abs(values - truth) < 2 * (high - low) / 1023)
        expected = controller.step(values[:ny], values[ny:] or None)
        assert u == pytest.approx(expected.u[0], abs=1e-3 * (limits.upper - limits.lower)[0])
        assert list(Status)[int(status)].certified == expected.status.certified
        assert int(alarms).bit_count() == len(expected.alarms)
        assert abs(duty - 255 * ((u - limits.lower) / (limits.upper - limits.lower))[0]) < 0.51
        plant.step([u])
        cycles.append(cycle)
    assert header[1] == design.states[0].name
    assert expected.status.certified == design.certified
    assert np.median(np.diff(cycles)) / HERTZ == pytest.approx(0.25, rel=0.01)

    (*_, u, status, _), _, _ = sample(np.zeros(len(low)))
    assert (u, status) == (pytest.approx(design.safe_input[0], abs=1e-4), 4)
    assert_stack_fits(process, room)


def test_the_control_sketch_builds_with_setpoints_and_names_that_look_like_code(tmp_path):
    assert "Real setpoints[]" in compiled("oven", "Control", tmp_path)[2]


def test_the_control_sketch_builds_with_a_wish(tmp_path):
    def wishing(text):
        return text.replace("USE_WISH = false", "USE_WISH = true")

    assert "USE_WISH = true" in compiled("guarded", "Control", tmp_path, MEGA, wishing)[2]


def test_a_design_whose_stack_would_overflow_does_not_compile(tmp_path):
    with pytest.raises(AssertionError, match="Too little RAM for this controller"):
        compiled("tclab", "Control", tmp_path)


@pytest.mark.parametrize("sketch", ["Control", "WireProtocol"])
def test_a_design_named_arduino_builds(tmp_path, sketch):
    assert "<mpc_Arduino.h>" in compiled("one_state", sketch, tmp_path, called="Arduino")[2]


def test_no_name_gives_a_header_or_a_symbol_of_the_core_or_of_its_c_library(tmp_path):
    export_arduino(replace(kind("oven"), name="probe"), tmp_path / "a.zip", "single")
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        header = Path(archive.extract("probe/src/probe.h", tmp_path))
    core, libc = Path("/usr/share/arduino/hardware/arduino/avr"), Path("/usr/lib/avr/include")
    on_path = [*core.glob("cores/*/*.h"), *core.glob("variants/*/*.h"), *libc.glob("*.h")]
    on_path += core.glob("libraries/*/src/*.h")
    others = [*core.glob("libraries/*/src/utility/*.h"), *libc.glob("util/*.h")]
    others += (path for path in libc.glob("avr/*.h") if not path.name.startswith("io"))
    texts = (path.read_text("latin-1") for path in on_path + others)
    words = re.findall(r"\b[A-Za-z]\w*", re.sub(r"(?s)/\*.*?\*/|//[^\n]*", "", "\n".join(texts)))
    names = clashing_names(header, set(words))
    names |= {case(path.stem) for path in on_path for case in (str, str.lower, str.upper)}
    assert {"Arduino", "wdt", "stream"} < names
    assert not " ".join(name for name in names if library_name(name) == name)
