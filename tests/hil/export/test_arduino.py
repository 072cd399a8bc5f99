"""The Arduino library's files. tests/ports compiles its sketches, and runs them under simavr."""

import json
import subprocess
import zipfile
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import tool
from support.kinds import kind
from zonotube.cli import main
from zonotube.hil.export.arduino import export_arduino
from zonotube.hil.export.parts import c_string


def properties(archive):
    name = next(name for name in archive.namelist() if name.endswith("library.properties"))
    return dict(line.split("=", 1) for line in archive.read(name).decode().splitlines())


def test_one_top_folder_holds_both_manifests_and_both_sketches(tmp_path, capsys):
    kind("weather").save(tmp_path)
    assert main(["export", str(tmp_path), "--format", "arduino", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["precision"] == "single"
    with zipfile.ZipFile(result["file"]) as archive:
        assert {name.split("/")[0] for name in archive.namelist()} == {"weather"}
        assert {"name", "version", "author", "maintainer", "sentence", "paragraph", "url"} < set(
            properties(archive)
        )
        assert json.loads(archive.read("weather/library.json"))["name"] == "weather"
        archive.extractall(tmp_path)
    library = tmp_path / "weather"
    assert all((each / f"{each.name}.ino").exists() for each in library.glob("examples/*"))
    sources = [*library.glob("src/*.c"), *library.glob("examples/WireProtocol/*.c")]
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-fsyntax-only"]
    subprocess.run([tool("cc"), *strict, f"-I{library / 'src'}", *sources], check=True)


def test_a_name_adds_no_property_and_the_same_design_gives_the_same_bytes(tmp_path):
    design = replace(kind("best_effort"), name="a\ndepends=other\r\u2028b")
    for name in ("a.zip", "b.zip"):
        export_arduino(design, tmp_path / name, "single")
    assert (tmp_path / "a.zip").read_bytes() == (tmp_path / "b.zip").read_bytes()
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert "depends" not in properties(archive)
        assert properties(archive)["paragraph"].startswith("Best effort")


@given(st.text(st.characters(codec="utf-8") | st.sampled_from('"\\?/07')))
def test_a_c_string_holds_any_text(text):
    literal = c_string(text)
    assert literal.isascii() and "?" not in literal and literal.count('"') == 2
    assert literal[1:-1].encode().decode("unicode_escape").encode("latin-1") == text.encode()


@pytest.mark.parametrize("words", [["--platform", "win64"], ["-o", "design.json/a.zip"]])
def test_bad_options_are_refused(tmp_path, monkeypatch, words):
    kind("one_state").save(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(["export", ".", "--format", "arduino", *words]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["design.json"]
