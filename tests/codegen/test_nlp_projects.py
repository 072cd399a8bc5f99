"""The casadi and acados projects, built as a user builds them: with no Python."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from support import example, tool
from support.backends import BACKENDS, require
from support.oracle import Oracle
from zonotube.codegen.project import generate

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-Wdouble-promotion"]
LIBRARY = {"fabs", "fmax", "fmin", "sqrt", "memcpy", "memmove", "memset", "__stack_chk_fail"}
MAIN = r"""
#include <stdio.h>
#include "radiator.h"
#include "crescent.h"

static radiator_t room;
static crescent_t moon;

int main(void)
{
    const radiator_real_t cold[] = {20.1f, 20.37f};
    const crescent_real_t far[] = {7.0, 2.0};
    radiator_real_t heat[1];
    crescent_real_t push[1];
    radiator_init(&room);
    crescent_init(&moon);
    const int certified = radiator_step(&room, cold, NULL, heat) <= RADIATOR_FEASIBLE &&
                          crescent_step(&moon, far, NULL, push) <= CRESCENT_FEASIBLE;
    printf("%f %f\n", (double)heat[0], push[0]);
    radiator_release(&room);
    crescent_release(&moon);
    return !certified;
}
"""
CMAKE = """
cmake_minimum_required(VERSION 3.13)
project(app C)
add_subdirectory(radiator)
add_subdirectory(crescent)
add_executable(app main.c)
target_link_libraries(app radiator crescent)
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("backend", BACKENDS)
def test_two_controllers_build_with_cmake_alone_into_one_program(backend, tmp_path):
    """The sanitizers also show that the solver stays in its memory and gives it all back."""
    require(backend)
    cmake, folder = tool("cmake"), tmp_path / "my project"
    radiator, crescent = example("radiator"), example("crescent")
    generate(radiator, tmp_path / "made" / "radiator", backend, "single")
    generate(crescent, tmp_path / "made" / "crescent", backend, "double")
    (tmp_path / "made").rename(folder)
    (folder / "main.c").write_text(MAIN)
    (folder / "CMakeLists.txt").write_text(CMAKE)
    flags = " ".join([*STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"])
    run(cmake, "-S", folder, "-B", folder / "build", f"-DCMAKE_C_FLAGS={flags}")
    run(cmake, "--build", folder / "build")
    inputs = np.array(run(folder / "build" / "app", env={}).split(), float)
    expected = [Oracle(design).solve(design.plant.x0).u[0] for design in (radiator, crescent)]
    assert inputs == pytest.approx(expected, abs=0.01)


def test_a_casadi_project_is_self_contained_with_no_heap_and_no_globals(tmp_path):
    project = generate(replace(example("crescent"), name="1st */ pump"), tmp_path, "casadi")
    sources = sorted((tmp_path / "src").glob("*.c"))
    run(tool("cc"), *STRICT, "-fno-pic", "-Iinclude", "-r", *sources, "-o", "all.o", cwd=tmp_path)
    symbols = [line.split()[-2:] for line in run(tool("nm"), tmp_path / "all.o").splitlines()]
    needed = {name for kind, name in symbols if kind == "U"}
    assert needed <= LIBRARY
    assert not [name for kind, name in symbols if kind in "bBdDC"]
    assert all(name.startswith(project.name) for kind, name in symbols if kind in "TR")


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_same_design_gives_the_same_files(backend, tmp_path):
    require(backend)

    def files(folder):
        generate(example("crescent"), folder, backend)
        paths = (path for path in folder.rglob("*") if path.is_file())
        return {path.relative_to(folder): path.read_bytes() for path in paths}

    assert files(tmp_path / "first") == files(tmp_path / "second")
