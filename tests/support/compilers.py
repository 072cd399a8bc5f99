"""gcc and clang for x86 and for Arm, to check that generated C draws no warning."""

import re
import shutil
import subprocess
from functools import cache

from support import tool
from support.kinds import kind
from zonotube.codegen.project import generate

STRICT = ("-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wdouble-promotion", "-Werror")
_M4 = ("-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard")
COMPILERS = {
    "gcc": ("gcc",),
    "clang": ("clang",),
    "gcc-m4": ("arm-none-eabi-gcc", *_M4),
    "gcc-m0": ("arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb"),
    "clang-m4": ("clang", "--target=arm-none-eabi", *_M4),
    "clang-arm64": ("clang", "--target=aarch64-none-elf"),
}


@cache
def _newlib():
    """The folder of the C library's headers for Arm."""
    command = [tool("arm-none-eabi-gcc"), "-M", "-x", "c", "-"]
    listed = subprocess.run(command, input="#include <math.h>", capture_output=True, text=True)
    return re.search(r"(\S+)/math\.h", listed.stdout)[1]


def two_files(name, precision, folder):
    """The path of a controller's source, with its header beside it and nothing else."""
    project = generate(kind(name), folder / "project", precision=precision)
    for path in (*project.sources, *project.directory.glob("include/*")):
        shutil.copy(path, folder)
    shutil.rmtree(project.directory)
    return folder / f"{project.name}.c"


def complaints(compiler, level, source):
    program, *options = COMPILERS[compiler]
    if any(option.startswith("--target") for option in options):
        options += ["-isystem", _newlib()]
    command = [tool(program), *options, *STRICT, level, "-c", source, "-o", f"{source}.o"]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stderr or ("it failed" if done.returncode else "")
