"""The manual's commands and code run as printed, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import threading
from contextlib import contextmanager

import pytest

from support import EXAMPLES, ROOT, tool
from zonotube.cli import COMMANDS
from zonotube.hil.link.port import open_pty
from zonotube.hil.target.boards import find_board
from zonotube.hil.target.emulator import emulate

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REAL_PORT = "/dev/ttyUSB0"


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / page).read_text("utf-8"), re.M | re.S)


def run(command, folder):
    path = f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{command[-1]}\n{done.stdout}\n{done.stderr}"
    return done.stdout


@contextmanager
def flashed_board(image):
    """The name of a serial port with an emulated STM32 on it."""
    stop = threading.Event()
    with emulate(find_board("stm32f405", "usart6"), image) as board, open_pty() as cable:

        def relay():
            while not stop.is_set():
                board.write(cable.read(0.001))
                cable.write(board.read(0.001))

        thread = threading.Thread(target=relay)
        thread.start()
        try:
            yield cable.name
        finally:
            stop.set()
            thread.join()


def follow(steps, folder):
    """Run each shell and Python block, and save each file that names itself in its first line."""
    shutil.copytree(EXAMPLES, folder / "examples")
    output = ""
    for language, text in steps:
        if language == "python":
            output += run([sys.executable, "-c", text], folder)
        elif language != "sh":
            (folder / text.split()[1]).write_text(text, "utf-8")
        elif REAL_PORT in text:
            with flashed_board(folder / "heater/native/stm32f405/heater.bin") as port:
                output += run(["bash", "-ec", text.replace(REAL_PORT, port)], folder)
        else:
            output += run(["bash", "-ec", text], folder)
    return output


def test_the_tutorial(tmp_path):
    tool("qemu-system-arm")
    tool("arm-none-eabi-gcc")
    output = follow(blocks("docs/tutorial.md"), tmp_path)
    assert "heater is certified" in output and "Q1 acts through a lag of 18 s" in output
    assert re.search(r"Q1 = \d+\.\d\d, alarms = 0", output)
    assert not (tmp_path / "tight" / "design.json").exists()


def test_the_readme(tmp_path):
    tool("qemu-system-arm")
    tool("arm-none-eabi-gcc")
    (_, scripts), *steps = blocks("README.md")
    assert re.findall(r"^\S+", scripts, re.M) == ["scripts/demo", "scripts/test"]
    assert "scripts/test" in (ROOT / ".ci" / "run").read_text()
    assert "] optimal" in follow(steps, tmp_path)


def test_the_demo_script(tmp_path):
    """In a copy of the checkout, whose environment borrows this one's dependencies."""
    copy = tmp_path / "a checkout"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "tests"))
    run([sys.executable, "-m", "venv", ".venv"], copy)
    site = next(copy.glob(".venv/lib/*/site-packages"))
    (site / "zz-borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert "radiator is certified" in run(["scripts/demo"], copy)
    assert (copy / ".venv" / "bin" / "zonotube").exists()
    for name in ("report.html", "radiator.toml", "radiator.csv", "native/include/radiator.h"):
        assert (copy / "zonotube-demo" / "radiator" / name).exists()


def test_the_python_page(tmp_path):
    program = "".join(text for _, text in blocks("docs/python.md"))
    assert "tube The tube does not fit" in follow([("python", program)], tmp_path)


def test_every_command_is_listed():
    listed = re.findall(r"^\| `(\w+) ", (ROOT / "docs" / "commands.md").read_text("utf-8"), re.M)
    assert set(listed) == set(COMMANDS)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}
