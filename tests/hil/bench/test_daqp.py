"""Fetching DAQP's source, with pip replaced by archives made here."""

import io
import tarfile

import pytest

from zonotube.hil.bench import daqp
from zonotube.offline.errors import ToolError


@pytest.fixture
def sdist(monkeypatch, tmp_path):
    """The names of the files in the archive that pip will seem to download."""
    names = []

    def download(arguments, scratch, what, advice):
        with tarfile.open(scratch / "daqp-9.9.tar.gz", "w:gz") as archive:
            for name in names:
                archive.addfile(tarfile.TarInfo(f"daqp-9.9/{name}"), io.BytesIO())

    monkeypatch.setenv("ZONOTUBE_HOME", str(tmp_path))
    monkeypatch.setattr(daqp, "run_pip", download)
    return names


def test_only_the_c_source_is_kept_and_it_is_fetched_once(sdist, tmp_path):
    sdist += ["setup.py", "csrc/src/api.c", "csrc/include/api.h", "csrc/src/../../other.c"]
    messages = []
    for _ in range(2):
        folder = daqp.source_folder("9.9", messages.append)
    files = {path for path in tmp_path.rglob("*") if path.is_file()}
    assert files == {folder / "src" / "api.c", folder / "include" / "api.h"}
    assert len(messages) == 1


def test_an_sdist_without_c_source_leaves_nothing_behind(sdist, tmp_path):
    sdist += ["setup.py"]
    with pytest.raises(ToolError, match="has no C source"):
        daqp.source_folder("9.9", print)
    assert not list(tmp_path.iterdir())


def test_a_home_that_is_a_file_is_named(sdist, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ZONOTUBE_HOME", str(tmp_path / "file"))
    with pytest.raises(ToolError, match="ZONOTUBE_HOME"):
        daqp.source_folder("9.9", print)
