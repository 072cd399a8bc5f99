"""A design as an FMI 2.0 co-simulation FMU, with its sources and binaries."""

from __future__ import annotations

import platform
import sys
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from zonotube.codegen.emit.c_text import c_prefix
from zonotube.codegen.toolchain import INSTALL_ZIG, Command, compiler, run_compiler, zig
from zonotube.hil.export import parts
from zonotube.hil.export.fmu_description import description, variables
from zonotube.offline.design import Design, Precision
from zonotube.offline.errors import ToolError
from zonotube.runtime.system import LIBRARY_SUFFIX


class _Platform(NamedTuple):
    zig_target: str
    suffix: str


PLATFORMS = {
    "win64": _Platform("x86_64-windows-gnu", ".dll"),
    "linux64": _Platform("x86_64-linux-gnu.2.17", ".so"),
    "darwin64": _Platform("aarch64-macos", ".dylib"),
}
"""By FMI's names, which do not say the processor."""

_C = Path(__file__).parent / "c"
_FLAGS = ("-std=c99", "-O2", "-g0", "-fno-math-errno", "-ffp-contract=off", "-DZT_STANDALONE")
"""Nothing in them is for this processor alone: the binary is to run on other machines."""
_LIBRARY_FLAGS = ("-shared", "-fPIC", "-fvisibility=hidden")


def this_platform() -> str:
    system = {"win32": "win", "darwin": "darwin"}.get(sys.platform, platform.system().lower())
    return system + ("64" if sys.maxsize > 2**32 else "32")


def export_fmu(
    design: Design, path: Path, precision: Precision, platforms: Sequence[str] = ()
) -> list[str]:
    """Write the FMU, with binaries for this machine and `platforms`. Returns all their names."""
    name = c_prefix(design.name)
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, design.hash + precision)}}}"
    starts = (variable.start for variable in variables(design) if variable.kind == "Real")
    macros = {
        "FMI2_FUNCTION_PREFIX": f"{name}_",
        "ZT_GUID": parts.c_string(guid),
        "ZT_SAMPLE_TIME_TEXT": parts.c_string(f"{design.sample_time:.12g}"),
        "ZT_START_VALUES": f"{{{', '.join(map(repr, starts))}}}",
    }
    sources = {
        **parts.controller_files(design, precision),
        parts.GLUE: parts.glue(design, f'"{name}.h"', **macros),
        **{source.name: parts.glued(source) for source in sorted(_C.glob("*.[ch]"))},
    }
    compiled = [file for file in sources if file.endswith(".c")]
    compilers = {each: _compiler(each) for each in (this_platform(), *platforms)}
    files = {
        "modelDescription.xml": description(design, guid, compiled),
        **{f"sources/{file}": text.encode() for file, text in sources.items()},
        **_binaries(name, sources, compilers),
    }
    parts.write_zip(path, files)
    return list(compilers)


def _compiler(target: str) -> tuple[Command, tuple[str, ...]]:
    """The command, and the options that choose the platform."""
    if target == this_platform():
        # Unlike the others, zig builds for the very processor that it runs on, unless told.
        return compiler(), ("-mcpu=baseline",) * (compiler() == zig())
    if command := zig():
        return command, ("-target", PLATFORMS[target].zig_target)
    raise ToolError(f"a binary for {target} needs zig. `{INSTALL_ZIG}` installs it.")


def _binaries(
    name: str, sources: Mapping[str, str], compilers: Mapping[str, tuple[Command, tuple[str, ...]]]
) -> dict[str, bytes]:
    binaries = {}
    with tempfile.TemporaryDirectory(prefix="zonotube-") as scratch:
        for file, text in sources.items():
            Path(scratch, file).write_text(text, "utf-8")
        compiled = [str(Path(scratch, file)) for file in sources if file.endswith(".c")]
        for target, (command, options) in compilers.items():
            suffix = PLATFORMS[target].suffix if target in PLATFORMS else LIBRARY_SUFFIX
            library = Path(scratch, name + suffix)
            arguments = [*options, *_FLAGS, *_LIBRARY_FLAGS, *compiled, "-lm", "-o", str(library)]
            run_compiler(command, arguments, f"the FMU for {target}")
            binaries[f"binaries/{target}/{library.name}"] = library.read_bytes()
    return binaries
