"""The commands on a system like Windows: no POSIX modules, and no UTF-8 unless it is asked for."""

import json
import os
import subprocess
import sys
import time

import pytest
import serial

import zonotube
from support.kinds import kind
from zonotube.cli import COMMANDS
from zonotube.codegen import project, toolchain
from zonotube.hil.link.port import open_port
from zonotube.runtime import system

HIDDEN = """
import contextlib, io, json, os, signal, sys, warnings
sys.modules.update(dict.fromkeys(["termios", "tty", "pty", "fcntl", "resource", "grp"]))
for module, names in {
    os: "openpty ttyname fork killpg mkfifo sched_getaffinity O_NOCTTY O_NONBLOCK",
    signal: "SIGHUP SIGKILL SIGALRM SIGUSR1 alarm setitimer",
}.items():
    for name in names.split():
        if hasattr(module, name):
            delattr(module, name)
os.supports_dir_fd = set()  # as on Windows, so that shutil needs none of those
sys.modules.pop("shutil", None)
warnings.filterwarnings("error", category=EncodingWarning, module="zonotube")
from zonotube.cli import build_parser, main
for words in json.loads(sys.argv[1]):
    if len(words) == 1:
        build_parser(words[0])
        continue
    said = io.StringIO()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(said):
        status = main(words)
    print(json.dumps([status, said.getvalue()]))
"""


def test_the_main_commands_work_and_the_others_say_what_they_need(tmp_path):
    working = [
        "demo weather -o out",
        "verify out",
        "build out",
        "simulate out --steps 20",
        "export out --format arduino",
        "export out --format fmu",
        "run out --plant sim --speed 1e5 --steps 5",
    ]
    refused = [
        "run out --plant sim --priority 10",
        "run out --plant sim --lock-memory",
        "plant out --port pty",
        "hil out --target stm32f405",
    ]
    commands = [line.split() for line in (*COMMANDS, *working, *refused)]
    done = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", "-c", HIDDEN, json.dumps(commands)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    results = dict(zip(working + refused, map(json.loads, done.stdout.splitlines()), strict=True))
    for line, (status, said) in results.items():
        assert (status, "needs a POSIX system" in said) == (
            (4, True) if line in refused else (0, False)
        ), (line, said)


def test_a_loaded_library_stays_out_of_the_project_and_is_removed_later(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", toolchain.compiler()[0])
    monkeypatch.setenv("ZONOTUBE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(system, "WINDOWS", True)
    monkeypatch.setattr(project, "HOST_FLAGS", ("-std=c99", "-O0"))
    with monkeypatch.context() as locked:
        locked.setattr(project.shutil, "rmtree", lambda *_, **__: None)
        assert project.build(kind("one_state"), tmp_path / "out").step([4]).status.certified
    assert not list((tmp_path / "out").glob(".build-*"))
    (left,) = (tmp_path / "home/libraries").iterdir()
    os.utime(left, (0, time.time() - 86400))
    project.build(kind("one_state"), tmp_path / "out")
    assert not list((tmp_path / "home/libraries").iterdir())


def test_with_no_compiler_zig_is_used_or_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(toolchain, "find_spec", lambda name: name == "ziglang")
    assert toolchain.compiler() == (sys.executable, "-m", "ziglang", "cc")
    monkeypatch.setattr(toolchain, "find_spec", lambda _: None)
    with pytest.raises(zonotube.ToolError, match="`pip install ziglang`"):
        toolchain.compiler()


def test_a_com_port_needs_no_descriptor(monkeypatch):
    """pyserial's loop-back device has none, like its ports on Windows."""

    def device(name, baud, **options):
        if name != "COM3":
            raise serial.SerialException(f"could not open port {name!r}: PermissionError(13, '')")
        return serial.serial_for_url("loop://", baud, **options)

    monkeypatch.setattr(serial, "Serial", device)
    with open_port("COM3") as port:
        assert port.read(0.01) == b""
        port.write(b"\0\r\n\x1a\xff")
        assert port.read(5) == b"\0\r\n\x1a\xff"
    with pytest.raises(zonotube.ToolError, match="COM4: another program"), open_port("COM4"):
        pass
