"""The Arduino library's files. tests/ports compiles its sketches, and runs them under simavr."""

import csv
import json
import re
import shutil
import subprocess
import zipfile
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import ROOT, tool
from support.clashes import clashing_names
from support.kinds import host, kind
from zonotube.cli import main
from zonotube.codegen.emit.c_text import c_prefix
from zonotube.hil.export.arduino import export_arduino
from zonotube.hil.export.names import library_name
from zonotube.hil.export.parts import c_string

FMU_SOURCES = ROOT / "hil/export/c"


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


def unpacked(design, folder, precision="single"):
    """The library's folder."""
    folder.mkdir(exist_ok=True)
    export_arduino(design, folder / "library.zip", precision)
    with zipfile.ZipFile(folder / "library.zip") as archive:
        archive.extractall(folder)
        return folder / archive.namelist()[0].split("/")[0]


def test_a_name_adds_no_property_and_the_files_are_dated_by_the_export(tmp_path):
    design = replace(kind("best_effort"), name="a\ndepends=other\r\u2028b")
    before = datetime.now() - timedelta(seconds=2)
    export_arduino(design, tmp_path / "a.zip", "single")
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        dates = [datetime(*entry.date_time) for entry in archive.infolist()]
        assert before <= min(dates) <= max(dates) <= datetime.now()
        assert "depends" not in properties(archive)
        assert properties(archive)["paragraph"].startswith("Best effort")


def test_a_source_or_an_object_of_another_design_does_not_build_with_the_header(tmp_path):
    design = kind("one_state")
    program = tmp_path / "main.c"
    program.write_text(
        "#include <one_state.h>\nint main(void) { static one_state_t c; one_state_init(&c); }\n"
    )
    others = {"same": (design, "single"), "double": (design, "double")}
    others["slower"] = (replace(design, sample_time=2.0), "single")
    source = unpacked(design, tmp_path / "old") / "src/one_state.c"
    subprocess.run([tool("cc"), "-c", source, "-o", tmp_path / "old.o"], check=True)
    for name, (other, precision) in others.items():
        headers = unpacked(other, tmp_path / name, precision) / "src"
        words = ["cc", f"-I{headers}", program, "old.o", "-lm"]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode == 0) == (name == "same") != ("one_state_init_" in done.stderr)
        mixed = shutil.copy(source, headers)
        done = subprocess.run(["cc", "-fsyntax-only", mixed], capture_output=True)
        assert (done.returncode == 0) == (name == "same")


@pytest.mark.parametrize("name", ["Arduino", "arduino", "STREAM", "wire", "aux", "wdt", "pid"])
def test_a_name_that_a_core_has_is_changed_and_the_hash_is_not(tmp_path, capsys, name):
    design = replace(kind("one_state"), name=name)
    design.save(tmp_path)
    assert main(["export", str(tmp_path), "--format", "arduino", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["prefix"] == f"mpc_{name}"
    with zipfile.ZipFile(result["file"]) as archive:
        header = archive.read(f"mpc_{name}/src/mpc_{name}.h").decode()
        assert f"mpc_{name}_step(" in header and f'_HASH "{design.hash}"' in header
        assert all(Path(each).stem != name for each in archive.namelist())


def test_no_name_gives_a_file_or_a_symbol_that_the_exports_have_of_their_own(tmp_path):
    library = unpacked(replace(kind("oven"), name="probe"), tmp_path)
    files = [*library.glob("src/*"), *library.glob("examples/*/*"), *FMU_SOURCES.iterdir()]
    code = (
        re.sub(r"(?s)/\*.*?\*/|ZT_(API|MACRO)\(\w+\)", "", file.read_text("utf-8"))
        for file in files
    )
    words = set(re.findall(r"\b[A-Za-z]\w*", " ".join(code)))
    names = clashing_names(library / "src/probe.h", words)
    names |= {file.stem for file in files if file.suffix == ".h"} - {"probe"}
    assert {"uint8", "zt_link"} < names
    assert [name for name in names if c_prefix(name) == name] == []


def test_a_name_may_be_a_macro_of_the_c_library(tmp_path):
    library = unpacked(replace(kind("one_state"), name="huge_val"), tmp_path)
    sources = [library / "src/huge_val.c", library / "examples/WireProtocol/zt_firmware.c"]
    words = ["-Werror", "-fsyntax-only", "-include", "math.h", f"-I{library / 'src'}", *sources]
    subprocess.run([tool("cc"), *words], check=True)


@pytest.mark.parametrize("compiler", ["gcc", "arm-none-eabi-gcc"])
def test_no_name_gives_a_symbol_of_the_c_library(tmp_path, compiler):
    library = unpacked(replace(kind("oven"), name="probe"), tmp_path)
    headers = ("ctype", "float", "inttypes", "math", "stdio", "stdlib", "string", "time")
    source = "".join(f"#include <{header}.h>\n" for header in headers)
    words = [tool(compiler), "-E", "-dD", "-P", "-D_GNU_SOURCE", "-x", "c", "-"]
    text = subprocess.run(words, input=source, capture_output=True, text=True, check=True).stdout
    names = clashing_names(library / "src/probe.h", set(re.findall(r"\b[A-Za-z]\w*", text)))
    assert "size" in names
    assert [name for name in (*names, *headers) if library_name(name) == name] == []


def on_host(library, edit, board, readings):
    """The rows that the Control sketch logs, for rows of readings as parts of the full scale."""
    sketch = library / "examples/Control/Control.ino"
    sketch.write_text(edit(sketch.read_text("utf-8")), "utf-8")
    subprocess.run(
        [tool("cc"), "-c", *library.glob("src/*.c"), "-o", "a.o"], cwd=library, check=True
    )
    strict = ["-std=c++11", "-Wall", "-Wextra", "-Werror", f"-D{board}", "-Isrc"]
    words = [*strict, "-include", Path(__file__).with_name("core.h"), "a.o", "-x", "c++", sketch]
    subprocess.run([tool("c++"), *words, "-o", "sketch"], cwd=library, check=True)
    text = " ".join(map(str, np.ravel(readings)))
    done = subprocess.run(library / "sketch", input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return list(csv.DictReader(done.stdout.splitlines()))


@pytest.mark.parametrize(("board", "bits"), [("ESP32", 12), ("ARDUINO_ARCH_SAMD", 10)])
def test_the_sketch_reads_the_whole_scale_at_the_board_s_resolution(tmp_path, board, bits):
    shares = np.array([0.2, 0.5, 0.8, 1.0])
    rows = on_host(unpacked(kind("one_state"), tmp_path), str, board, shares)
    top = 2**bits - 1
    expected = -2.5 + 15 * np.round(shares[:3] * top) / top
    assert [float(row["x"]) for row in rows[:3]] == pytest.approx(expected, abs=1e-4)
    assert [(row["t"], row["status"]) for row in rows[1::2]] == [("1.00", "0"), ("3.00", "4")]


def test_the_sketch_puts_the_user_s_own_controller_behind_the_filter(tmp_path):
    def full_on(text):
        text = text.replace("USE_WISH = false", "USE_WISH = true")
        return re.sub(r"wishes\[0\] = .*?;", "wishes[0] = 2;", text)

    rows = on_host(unpacked(kind("guarded"), tmp_path), full_on, "ESP32", [0.4, 0.6, 0.8])
    controller = host("guarded", "single")
    expected = [controller.filter([float(row["x"])], [2]).u[0] for row in rows]
    assert [float(row["u"]) for row in rows] == pytest.approx(expected, abs=1e-4)
    assert [(row["status"], row["flags"]) for row in rows] == [("0", "0"), ("0", "0"), ("0", "1")]
    x, u = (float(rows[-1][name]) for name in "xu")
    assert rows[0]["u"] == "2.00000" and 9.8 < 0.9 * x + 0.8 * u + 0.05 <= 10


@given(st.lists(st.integers(0, 0xD7FF).map(chr) | st.sampled_from('"\\?/07\n\0\U0001f600')))
def test_a_c_string_holds_any_text(letters):
    text = "".join(letters)
    literal = c_string(text)
    assert literal.isascii() and "?" not in literal and literal.count('"') == 2
    assert literal[1:-1].encode().decode("unicode_escape").encode("latin-1") == text.encode()


@pytest.mark.parametrize("words", [["--platform", "win64"], ["-o", "design.json/a.zip"]])
def test_bad_options_are_refused(tmp_path, monkeypatch, words):
    kind("one_state").save(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(["export", ".", "--format", "arduino", *words]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["design.json"]
