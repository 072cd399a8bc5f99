"""zig's builds: for this machine, for Windows under Wine, and for macOS, which are only linked."""

import os
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from fmpy import read_model_description
from fmpy.validation import validate_fmu

from support import missing, tool
from support.kinds import Plant, host, kind
from support.loop import column, command, read_rows
from zonotube.codegen.project import compile_host, generate
from zonotube.codegen.sources import RUNTIME
from zonotube.codegen.toolchain import zig
from zonotube.hil.export.fmu import export_fmu
from zonotube.hil.export.fmu_binaries import PLATFORMS
from zonotube.hil.runs.live import build_loop
from zonotube.runtime import system
from zonotube.runtime.binding import Status

MACH_O = bytes.fromhex("cffaedfe")


@pytest.fixture
def target(monkeypatch):
    """Makes the host's compiler build for another system."""

    def choose(triple):
        monkeypatch.setenv("CC", shlex.join([*(zig() or missing("ziglang")), "-target", triple]))
        if triple.startswith("aarch64"):
            monkeypatch.setattr("zonotube.codegen.project.accepts", lambda _: False)

    return choose


@pytest.fixture(scope="module")
def wine(tmp_path_factory):
    prefix = tmp_path_factory.mktemp("wine")
    program = ["env", f"WINEPREFIX={prefix}", "WINEDEBUG=-all", tool("wine")]
    subprocess.run([*program, "wineboot", "--init"], capture_output=True, check=True)
    return program


def hosts_run(name):
    """The measurements of a closed loop as text, and the host's statuses and inputs."""
    design, controller, plant, lines, results = kind(name), host(name), Plant(kind(name)), [], []
    for _ in range(60):
        lines.append(" ".join(map(repr, np.append(plant.y, plant.d).tolist())))
        results.append(controller.step(plant.y, plant.d if design.disturbances else None))
        plant.step(results[-1].u)
    return "\n".join(lines), results


def assert_same(wine, project, design, run, *words):
    loader = project.directory / "loader.exe"
    compile_host(project, loader, [Path(__file__).with_name("load_library.c")])
    done = subprocess.run([*wine, loader, *words], input=run[0], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rows = np.array([line.split() for line in done.stdout.splitlines()], float)
    assert [list(Status)[int(code)].certified for code in rows[:, 0]] == [
        result.status.certified for result in run[1]
    ]
    width = design.limits.u.upper - design.limits.u.lower
    assert np.abs((rows[:, 1:] - [result.u for result in run[1]]) / width).max() < 1e-6
    assert run[1][-1].status.certified


@pytest.mark.parametrize("name", ["radiator", "oven", "crescent"])
def test_the_windows_library_gives_the_hosts_results(wine, target, tmp_path, name):
    run = hosts_run(name)
    target("x86_64-windows-gnu")
    project, library = generate(kind(name), tmp_path), tmp_path / "controller.dll"
    compile_host(project, library, [RUNTIME / "binding.c"], ["-shared", "-fPIC"])
    assert_same(wine, project, kind(name), run, library, project.name)


def test_each_folder_of_an_fmu_holds_code_for_its_own_processor(tmp_path):
    assert zig() or missing("ziglang")
    expected = {
        "win64": ["PE32+", "x86-64"],
        "linux64": ["ELF", "x86-64"],
        "darwin64": ["Mach-O universal", "x86_64 dynamically", "arm64 dynamically"],
        "aarch64-windows": ["PE32+", "Aarch64"],
        "aarch64-linux": ["ELF", "aarch64"],
        "aarch64-darwin": ["Mach-O 64-bit arm64"],
    }
    folders = export_fmu(kind("one_state"), tmp_path / "a.fmu", "double", list(PLATFORMS))
    assert sorted(folders) == sorted(expected)
    with zipfile.ZipFile(tmp_path / "a.fmu") as archive:
        archive.extractall(tmp_path)
    for folder, words in expected.items():
        (library,) = (tmp_path / "binaries" / folder).iterdir()
        found = subprocess.run([tool("file"), "-b", library], capture_output=True, text=True).stdout
        assert all(word in found for word in words), found
        assert library.suffix == {"P": ".dll", "E": ".so", "M": ".dylib"}[found[0]]


def test_an_fmu_s_windows_binary_gives_the_hosts_results(wine, target, tmp_path):
    run, path = hosts_run("oven"), tmp_path / "oven.fmu"
    export_fmu(kind("oven"), path, "double", ["win64"])
    assert validate_fmu(path) == []
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path / "fmu")
    target("x86_64-windows-gnu")
    project = generate(kind("oven"), tmp_path / "project")
    library, guid = (
        next(tmp_path.glob("fmu/binaries/win64/*.dll")),
        read_model_description(path).guid,
    )
    assert_same(wine, project, kind("oven"), run, library, project.name, guid)


def test_the_real_time_loop_runs_on_windows_as_it_does_here(
    wine, target, tmp_path, capsys, monkeypatch
):
    kind("oven").save(tmp_path)
    words = "run", tmp_path, "--plant", "sim", "--speed", 5, "--steps", 40, "--timeout", 60
    words += "--x0", "-1,0", "--setpoint", "core=2"
    assert command(capsys, *words, "-o", tmp_path / "here.csv")[0] == 0

    target("x86_64-windows-gnu")
    start = subprocess.Popen

    def under_wine(words, **options):
        return start([*wine, *words] if str(words[0]).endswith(".exe") else words, **options)

    monkeypatch.setattr(system, "WINDOWS", True)
    monkeypatch.setattr(system, "PROGRAM_SUFFIX", ".exe")
    monkeypatch.setattr(subprocess, "Popen", under_wine)
    status, result = command(capsys, *words, "-o", tmp_path / "there.csv")
    assert (status, result["ended"], result["steps"]) == (0, "finished", 40)
    here, there = (column(read_rows(tmp_path / f"{n}.csv"), "status") for n in ("here", "there"))
    assert there == pytest.approx(here, abs=1e-6)


def test_the_library_and_the_loop_link_for_macos(target, tmp_path):
    target("aarch64-macos")
    project, library = generate(kind("oven"), tmp_path / "a"), tmp_path / "controller.dylib"
    compile_host(project, library, [RUNTIME / "binding.c"], ["-shared", "-fPIC"])
    loop = build_loop(kind("oven"), tmp_path / "b", "native", "double")
    assert library.read_bytes()[:4] == loop.read_bytes()[:4] == MACH_O


def test_zig_is_the_compiler_where_there_is_no_other(tmp_path):
    assert zig() or missing("ziglang")
    environment = {name: value for name, value in os.environ.items() if name != "CC"}
    assert not shutil.which("cc", path=tmp_path)
    for words in (["demo", "-o", "out"], ["export", "out", "--format", "fmu"]):
        done = subprocess.run(
            [sys.executable, "-m", "zonotube", *words],
            cwd=tmp_path,
            env=environment | {"PATH": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
    assert validate_fmu(tmp_path / "out/radiator.fmu") == []
