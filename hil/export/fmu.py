"""A design as an FMI 2.0 co-simulation FMU, with its sources and binaries."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from pathlib import Path

from zonotube.codegen.emit.c_text import c_prefix
from zonotube.hil.export import parts
from zonotube.hil.export.fmu_binaries import binaries
from zonotube.hil.export.fmu_description import description, variables
from zonotube.hil.export.names import renamed
from zonotube.offline.design import Design, Precision

_C = Path(__file__).parent / "c"


def export_fmu(
    design: Design, path: Path, precision: Precision, platforms: Sequence[str] = ()
) -> list[str]:
    """Write the FMU, with binaries for this machine and `platforms`. Returns all their names."""
    name, inside = c_prefix(design.name), renamed(design)
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, design.hash + precision)}}}"
    starts = (variable.start for variable in variables(design) if variable.kind == "Real")
    macros = {
        "FMI2_FUNCTION_PREFIX": f"{name}_",
        "ZT_GUID": parts.c_string(guid),
        "ZT_SAMPLE_TIME_TEXT": parts.c_string(f"{design.sample_time:.12g}"),
        "ZT_SHORTEST_DELAY": repr(min(float(signal.delay or 0) for signal in design.inputs)),
        "ZT_WISHES": 0 if design.planner is None else len(design.inputs),
        "ZT_START_VALUES": f"{{{', '.join(map(repr, starts))}}}",
    }
    sources = {
        **parts.controller_files(inside, precision),
        parts.GLUE: parts.glue(inside, f'"{inside.name}.h"', **macros),
        **{source.name: parts.glued(source) for source in sorted(_C.glob("*.[ch]"))},
    }
    compiled = [file for file in sources if file.endswith(".c")]
    built = binaries(name, sources, platforms)
    files = {
        "modelDescription.xml": description(design, guid, compiled),
        **{f"sources/{file}": text.encode() for file, text in sources.items()},
        **{f"binaries/{folder}/{file}": code for folder, (file, code) in built.items()},
    }
    parts.write_zip(path, files)
    return list(built)
