"""DAQP's C source. Its wheel has none, so the installed version's sdist is fetched once."""

from __future__ import annotations

import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from zonotube.codegen.downloads import home, run_pip
from zonotube.offline.errors import ToolError


def source_folder(version: str, progress: Callable[[str], None]) -> Path:
    """The folder with `src` and `include`. It appears whole or not at all."""
    folder = home() / f"daqp-{version}"
    if folder.is_dir():
        return folder
    progress(f"fetching the C source of DAQP {version} into {folder}")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".setup-", dir=folder.parent) as scratch:
            _download(version, Path(scratch)).rename(folder)
    except (OSError, tarfile.TarError) as error:
        if not folder.is_dir():  # else another run was quicker
            raise ToolError(
                f"cannot unpack DAQP's source in {folder.parent}: {error}. "
                "Set ZONOTUBE_HOME to a folder that you can write to."
            ) from error
    return folder


def _download(version: str, scratch: Path) -> Path:
    options = ["--no-deps", "--no-binary", "daqp", "--dest", str(scratch)]
    advice = "Its wheel has no C source, so the first run needs access to PyPI."
    run_pip(["download", *options, f"daqp=={version}"], scratch, "DAQP's source", advice)
    unpacked = scratch / "source"
    for archive in scratch.glob("daqp-*.tar.gz"):
        _unpack(archive, unpacked)
    if not (unpacked / "include" / "api.h").is_file():
        raise ToolError(f"the sdist of DAQP {version} has no C source. Try `pip install -U daqp`.")
    return unpacked


def _unpack(archive: Path, folder: Path) -> None:
    """Copy csrc/src and csrc/include. Of a member's path, only the last two names are used."""
    with tarfile.open(archive) as members:
        for member in members:
            parts = PurePosixPath(member.name).parts[-3:]
            wanted = parts[:2] in (("csrc", "src"), ("csrc", "include")) and member.isfile()
            if wanted and (content := members.extractfile(member)):
                path = folder.joinpath(*parts[1:])
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.read())
