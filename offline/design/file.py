"""Writing a file whole, or not at all."""

from __future__ import annotations

import os
from pathlib import Path

from zonotube.offline.errors import SpecError

FILE_NAME = "design.json"


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file at `path` whole, or leave it as it was. A device or a pipe is written to."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            path.write_bytes(content)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise SpecError(f"cannot write {path}: {error.strerror}") from error
