"""The generated project, used as a C programmer would."""

import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby

import pytest

import zonotube
from support import example, tool
from support.core import example_controller
from support.features import feature_design
from support.logged import known_plant
from zonotube.codegen import project
from zonotube.codegen.native import solver as native
from zonotube.codegen.project import build, generate, load
from zonotube.codegen.sources import RUNTIME
from zonotube.offline.errors import NotCertifiable, SpecError, ToolError

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wdouble-promotion", "-Werror"]
MAIN = """
#include <stdio.h>
%s
int main(void) { %s return 0; }
"""
STEP = """{
    static NAME_t controller;
    NAME_real_t x[] = {STATE}, u[1];
    NAME_init(&controller);
    NAME_status_t status = NAME_step(&controller, x, NULL, u);
    printf("%d %u %d %d %.9g\\n", (int)status, NAME_alarms(&controller), (int)NAME_zone(x),
           NAME_may_meet(x, x), (double)u[0]);
}"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def write_main(path, states):
    """A program that steps each named controller once."""
    includes = "\n".join(f'#include "{name}.h"' for name in states)
    steps = (STEP.replace("NAME", name).replace("STATE", x) for name, x in states.items())
    path.write_text(MAIN % (includes, "".join(steps)))


def small_design(name="plant", noise=0.01, **controller):
    return zonotube.design(known_plant([[0.9]], [[1]], noise, 5, 1, name, horizon=2, **controller))


@pytest.mark.parametrize(
    ("name", "precision", "level"),
    [
        ("radiator", "double", "-O0"),
        ("weather", "single", "-O2"),
        ("crescent", "single", "-Os"),
        ("rover", "double", "-O2"),
    ],
)
def test_strict_c_with_no_allocator_and_no_variables(tmp_path, name, precision, level):
    project = generate(example(name), tmp_path, precision=precision)
    run(tool("cc"), *STRICT, level, "-Iinclude", "-c", *project.sources, cwd=tmp_path)
    symbols = [line.split()[-2:] for line in run("nm", tmp_path / f"{name}.o").splitlines()]
    needed = {symbol for kind, symbol in symbols if kind == "U"}
    allowed = {"memcpy", "memmove", "memset", "sqrt", "sqrtf", "__stack_chk_fail"}
    assert needed <= allowed | {"_GLOBAL_OFFSET_TABLE_"}
    assert all(symbol.startswith(f"{name}_") for kind, symbol in symbols if kind in "TRDB")
    sections = dict(
        line.split()[:2]
        for line in run("size", "-A", f"{name}.o", cwd=tmp_path).splitlines()
        if line
    )
    assert sections[".data"] == sections[".bss"] == "0"


def test_two_controllers_link_into_one_program(tmp_path):
    first = generate(example("radiator"), tmp_path / "a", precision="single")
    second = generate(example("oscillator"), tmp_path / "b")
    write_main(tmp_path / "main.c", {"radiator": "20.5f, 20.5f", "oscillator": "-8, 8"})
    sources = [*first.sources, *second.sources, "main.c"]
    run(tool("cc"), *STRICT, "-Ia/include", "-Ib/include", *sources, "-lm", cwd=tmp_path)
    lines = [line.split() for line in run(tmp_path / "a.out").splitlines()]
    for line, name, x in zip(
        lines, ("radiator", "oscillator"), ([20.5, 20.5], [-8, 8]), strict=True
    ):
        assert line[:2] == ["0", "0"]
        assert float(line[4]) == pytest.approx(example_controller(name).step(x).u[0], abs=1e-3)


def test_cmake_builds_it_inside_a_users_project(tmp_path):
    generate(small_design("test"), tmp_path / "my controller")
    write_main(tmp_path / "main.c", {"test": "4"})
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(app C)\nenable_testing()\n"
        'add_subdirectory("my controller")\nadd_executable(app main.c)\n'
        "target_link_libraries(app test_controller)\n"
    )
    run(tool("cmake"), "-S", ".", "-B", "build", cwd=tmp_path)
    run("cmake", "--build", "build", cwd=tmp_path)
    assert run(tmp_path / "build" / "app").startswith("0 0")


@pytest.mark.parametrize(("name", "prefix"), [("1st */ T in", "mpc_1st_T_in"), ("guard", "guard")])
def test_hostile_names_stay_text(tmp_path, name, prefix):
    design = small_design(name)
    state = replace(design.states[0], name="*/ #error\n/* ??/", unit="{{ °C }} \\")
    design = replace(design, states=(state,))
    assert build(design, tmp_path).step([4]).status == "optimal"
    assert "{{ °C }}" in (tmp_path / "include" / f"{prefix}.h").read_text()
    run(tool("cc"), *STRICT, "-Iinclude", "-fsyntax-only", f"src/{prefix}.c", cwd=tmp_path)


def test_a_rebuild_leaves_no_stale_source_and_loses_no_other_file(tmp_path):
    def with_extra_source(problem):
        return replace(native.backend(problem), files={"src/extra.c": "int old_extra;\n"})

    old = build(small_design("old"), tmp_path, with_extra_source)
    (tmp_path / "src" / "mine.c").write_text("mine")
    generate(small_design("new"), tmp_path)
    files = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("[!.]*.*")}
    assert files == {"CMakeLists.txt", "include/new.h", "src/new.c", "src/mine.c"}
    assert old.step([1]).status == "optimal"


def test_a_rebuilt_library_is_loaded_afresh(tmp_path):
    first = build(small_design(gain=[[-0.5]]), tmp_path)
    second = build(small_design(gain=[[-0.8]]), tmp_path)
    inputs = [controller.step([0.001]).u[0] for controller in (first, second)]
    assert inputs == pytest.approx([-0.0005, -0.0008])


def test_a_users_file_is_not_overwritten(tmp_path):
    (tmp_path / "CMakeLists.txt").write_text("mine")
    with pytest.raises(SpecError, match="zonotube did not write it"):
        generate(small_design(), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_same_design_gives_the_same_project(tmp_path):
    first, second = (generate(example("oscillator"), tmp_path / name) for name in "ab")
    assert first.sources[0].read_bytes() == second.sources[0].read_bytes()
    assert example("oscillator").hash in (tmp_path / "a/include/oscillator.h").read_text()


def test_an_estimated_noise_bound_is_stated(tmp_path):
    design = small_design()
    generate(replace(design, noise=replace(design.noise, estimated=True)), tmp_path)
    assert "rests on an estimate" in (tmp_path / "include/plant.h").read_text()


def test_fast_math_is_refused(tmp_path):
    project = generate(small_design(), tmp_path)
    command = [tool("cc"), "-ffast-math", "-Iinclude", "-fsyntax-only", *project.sources]
    assert "IEEE" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr


def test_refusals(tmp_path, monkeypatch):
    design = small_design(precision="double")
    with pytest.raises(NotCertifiable, match="single") as refusal:
        generate(design, tmp_path, precision="single")
    assert refusal.value.cause == "precision"
    with pytest.raises(SpecError, match="native, casadi, acados"):
        generate(design, tmp_path, backend="fast")
    with pytest.raises(SpecError, match="half"):
        generate(design, tmp_path, precision="half")
    assert not list(tmp_path.iterdir())
    for compiler, message in (("no-such-cc", "was not found"), ("false", "could not compile")):
        monkeypatch.setenv("CC", compiler)
        with pytest.raises(ToolError, match=message):
            build(design, tmp_path)


def test_a_header_and_a_source_from_different_builds_do_not_build(tmp_path):
    """They have the same sizes, so nothing else would notice."""
    old, new = (generate(small_design(noise=w), tmp_path / str(w)) for w in (0.01, 0.02))
    write_main(tmp_path / "main.c", {"plant": "1"})
    run("cc", f"-I{old.include_dirs[0]}", "-c", "main.c", cwd=tmp_path)

    def complaint(headers, sources, main):
        command = ["cc", f"-I{headers.include_dirs[0]}", *sources.sources, main, "-lm"]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path).stderr

    assert complaint(old, old, "main.o") == ""
    assert "come from different builds" in complaint(old, new, "main.c")
    assert "plant_init_" in complaint(new, new, "main.o")


def test_a_build_that_another_has_overwritten_does_not_succeed(tmp_path):
    design = small_design()
    first = generate(design, tmp_path)
    generate(design, tmp_path, precision="single")
    with pytest.raises(SpecError, match="another build replaced"):
        load(first, design)


def test_builds_into_one_folder_write_one_at_a_time(tmp_path, monkeypatch):
    design, written, write = small_design(), [], project.write_atomically
    inside, tried = threading.Event(), threading.Event()

    def hesitant(path, content):
        written.append(threading.get_ident())
        if not inside.is_set():
            inside.set()
            tried.wait(0.5)
        elif len(set(written)) > 1:
            tried.set()
        write(path, content)

    monkeypatch.setattr(project, "write_atomically", hesitant)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(generate, design, tmp_path)
        inside.wait()
        pool.submit(generate, design, tmp_path, precision="single").result().check_current()
        first.result()
    assert len(list(groupby(written))) == 2


def test_weights_that_could_overflow_the_guards_cost_are_refused(tmp_path):
    design = feature_design("mass")
    heavy = replace(design, tracking=replace(design.tracking, weight=1e42 * design.tracking.weight))
    with pytest.raises(NotCertifiable, match="overflow in single precision"):
        generate(heavy, tmp_path, precision="single")
    assert not list(tmp_path.iterdir())


def test_a_port_may_name_its_controller_by_prefixes(tmp_path):
    made = generate(small_design(), tmp_path)
    names = ("-DZT_HEADER=<plant.h>", "-DZT_PREFIX=plant", "-DZT_MACRO_PREFIX=PLANT")
    sources = (*made.sources, RUNTIME / "binding.c")
    run("cc", *STRICT, *names, f"-I{made.include_dirs[0]}", "-fsyntax-only", *sources)
