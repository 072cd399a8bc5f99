"""`zonotube setup acados`, with the real pip and a small stand-in for the wheel."""

import json
import zipfile
from pathlib import Path

import casadi
import pytest

from zonotube.cli import main
from zonotube.codegen import downloads
from zonotube.codegen.acados import install as acados_install

PARTS = (
    "acados/install/include/acados_c/ocp_nlp_interface.h",
    "acados/install/lib/libacados.so",
    "acados/install/lib/libacados.dylib",
    "acados/install/bin/t_renderer",
    "acados/acados_template/__init__.py",
    "casadi/__init__.py",
)


@pytest.fixture
def index(tmp_path, monkeypatch):
    """The only place where pip looks. It starts empty."""
    folder = tmp_path / "index"
    folder.mkdir()
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))
    monkeypatch.setenv("ZONOTUBE_HOME", str(tmp_path / "my data"))
    monkeypatch.delenv("ACADOS_SOURCE_DIR", raising=False)
    return folder


def publish(index, parts=PARTS):
    stem = f"{acados_install.PACKAGE.replace('-', '_')}-{acados_install.VERSION}"
    metadata = {
        "METADATA": f"Metadata-Version: 2.1\nName: {acados_install.PACKAGE}\n"
        f"Version: {acados_install.VERSION}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
    }
    with zipfile.ZipFile(index / f"{stem}-py3-none-any.whl", "w") as wheel:
        for part in parts:
            wheel.writestr(part, "")
        for name, text in metadata.items():
            wheel.writestr(f"{stem}.dist-info/{name}", text)


def setup(capsys):
    status = main(["setup", "acados", "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_acados_goes_into_its_own_folder_and_leaves_casadi_alone(index, capsys):
    publish(index)
    before = Path(casadi.__file__).read_bytes()
    status, result = setup(capsys)
    assert (status, result["installed"]) == (0, True)
    assert [str(path) for path in downloads.home().iterdir()] == [result["directory"]]
    assert not list(downloads.home().rglob("casadi"))
    assert Path(casadi.__file__).read_bytes() == before
    assert acados_install.locate().root.is_relative_to(result["directory"])
    assert setup(capsys) == (0, result | {"installed": False})


def test_a_damaged_copy_is_replaced_even_without_pip(index, capsys, monkeypatch):
    publish(index)
    (acados_install.folder() / "install").mkdir(parents=True)
    monkeypatch.setattr(downloads, "find_spec", lambda name: None)
    assert setup(capsys)[0] == 0
    assert list(downloads.home().iterdir()) == [acados_install.folder()]
    assert acados_install.locate().lacks() is None


@pytest.mark.parametrize(("parts", "message"), [((), "cannot fetch"), (PARTS[1:], "came without")])
def test_a_failed_installation_leaves_nothing(index, capsys, parts, message):
    if parts:
        publish(index, parts)
    status, result = setup(capsys)
    assert status == 4 and message in result["error"]
    assert not list(downloads.home().iterdir())


def test_a_folder_that_cannot_be_made_is_named(index, capsys):
    downloads.home().write_text("a file")
    status, result = setup(capsys)
    assert status == 4 and "ZONOTUBE_HOME" in result["error"]
