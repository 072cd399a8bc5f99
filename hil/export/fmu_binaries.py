"""An FMU's binaries, each in the folder that FMI 2.0 names for its system and its processor."""

from __future__ import annotations

import platform
import struct
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from zonotube.codegen.toolchain import INSTALL_ZIG, Command, accepts, compiler, run_compiler, zig
from zonotube.offline.errors import ToolError

PLATFORMS = {
    "win64": "x86_64-windows-gnu",
    "linux64": "x86_64-linux-gnu.2.17",
    "darwin64": "x86_64-macos",
    "aarch64-windows": "aarch64-windows-gnu",
    "aarch64-linux": "aarch64-linux-gnu.2.17",
    "aarch64-darwin": "aarch64-macos",
}
"""zig's target for each. FMI's short names are for x86 alone."""

_SYSTEMS = {"_WIN32": "windows", "__APPLE__": "darwin", "__linux__": "linux"}
_PROCESSORS = {
    "__x86_64__": "x86_64",
    "__i386__": "x86",
    "__aarch64__": "aarch64",
    "__arm__": "aarch32",
    "__powerpc64__": "ppc64",
}
_SUFFIXES = {"win": ".dll", "windows": ".dll", "darwin": ".dylib"}
_FLAGS = ("-std=c99", "-O2", "-g0", "-fno-math-errno", "-ffp-contract=off", "-DZT_STANDALONE")
"""Nothing in them is for this processor alone: the binary is to run on other machines."""
_LIBRARY_FLAGS = ("-shared", "-fPIC", "-fvisibility=hidden")
_PAGE_BITS = 14


def this_platform() -> str:
    """What the compiler builds for, which under a 64-bit kernel may not be the machine."""
    with tempfile.TemporaryDirectory(prefix="zonotube-") as scratch:
        source, listing = Path(scratch, "empty.c"), Path(scratch, "macros")
        source.touch()
        run_compiler(compiler(), ["-E", "-dM", str(source), "-o", str(listing)], "an empty file")
        macros = set(listing.read_text("utf-8", errors="replace").split())
    system, processor = (
        next((name for macro, name in names.items() if macro in macros), otherwise.lower())
        for names, otherwise in ((_SYSTEMS, platform.system()), (_PROCESSORS, platform.machine()))
    )
    if system in _SYSTEMS.values() and (bits := {"x86": "32", "x86_64": "64"}.get(processor)):
        return system.removesuffix("dows") + bits
    return f"{processor}-{system}"


def binaries(
    name: str, sources: Mapping[str, str], platforms: Sequence[str]
) -> dict[str, tuple[str, bytes]]:
    """For this machine and each of `platforms`, its library's name and content.

    Some importers look only in `darwin64` on Apple silicon too. So that library holds the code for
    both processors, unless it is this machine's own, and such a Mac adds it unasked if it can.
    """
    here = this_platform()
    targets = [here, *platforms]
    if here == "aarch64-darwin" and _compiler("darwin64", here):
        targets.append("darwin64")
    is_universal = "darwin64" in targets and here != "darwin64"
    with tempfile.TemporaryDirectory(prefix="zonotube-") as scratch:
        for file, text in sources.items():
            Path(scratch, file).write_text(text, "utf-8")
        compiled = [str(Path(scratch, file)) for file in sources if file.endswith(".c")]
        built = {}
        for target in dict.fromkeys(targets + ["aarch64-darwin"] * is_universal):
            if not (found := _compiler(target, here)):
                raise ToolError(f"a binary for {target} needs zig. `{INSTALL_ZIG}` installs it.")
            suffix = _SUFFIXES.get(target.split("-")[-1].rstrip("2346"), ".so")
            library = Path(scratch, name + suffix)
            arguments = [*found[1], *_FLAGS, *_LIBRARY_FLAGS, *compiled, "-lm", "-o", str(library)]
            run_compiler(found[0], arguments, f"the FMU for {target}")
            built[target] = library.name, library.read_bytes()
    if is_universal:
        (file, intel), (_, arm) = built["darwin64"], built["aarch64-darwin"]
        built["darwin64"] = file, _universal([intel, arm])
    return built


def _compiler(target: str, here: str) -> tuple[Command, tuple[str, ...]] | None:
    """The command, and the options that choose the platform."""
    if target == here:
        # Unlike the others, zig builds for the very processor that it runs on, unless told.
        return compiler(), ("-mcpu=baseline",) * (compiler() == zig())
    if command := zig():
        return command, ("-target", PLATFORMS[target])
    intel = ("-target", "x86_64-apple-macos")
    if (here, target) == ("aarch64-darwin", "darwin64") and accepts((*compiler(), *intel)):
        return compiler(), intel
    return None


def _universal(libraries: Sequence[bytes]) -> bytes:
    """Mach-O libraries in one file: a page that lists them, and then each on pages of its own."""
    page = 1 << _PAGE_BITS
    header, body = struct.pack(">2I", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        body += bytes(-len(body) % page)
        processor = struct.unpack_from("<2I", library, 4)
        header += struct.pack(">5I", *processor, page + len(body), len(library), _PAGE_BITS)
        body += library
    return header.ljust(page, b"\0") + body
