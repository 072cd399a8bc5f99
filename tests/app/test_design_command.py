import json
import shutil
import subprocess

import numpy as np
import pytest

import zonotube
from support import EXAMPLES, example, tool
from support.logged import logged_plant
from zonotube.cli import main


def run(capsys, *words):
    status = main([str(word) for word in words])
    return status, *capsys.readouterr()


def test_design_writes_a_folder_that_can_be_moved_and_built(tmp_path, capsys):
    status, out, err = run(
        capsys, "design", EXAMPLES / "weather.toml", "-o", tmp_path / "a", "--json"
    )
    assert (status, json.loads(out)["certified"]) == (0, True)
    assert "searching the gain" in err
    moved = shutil.move(tmp_path / "a", tmp_path / "b c")
    stored = json.loads((moved / "design.json").read_text())
    assert stored["format"] == 1
    assert set(stored["model"]) == {"A", "B", "E", "c"}
    assert np.shape(stored["feedforward"]) == (1, 1)
    assert "weather" in (moved / "report.html").read_text()

    status, out, _ = run(capsys, "build", moved, "--precision", "single", "--json")
    assert (status, json.loads(out)["hash"]) == (0, example("weather").hash)
    sources = sorted((moved / "native" / "src").glob("*.c"))
    command = [tool("cc"), "-std=c99", "-Iinclude", "-fsyntax-only", *sources]
    subprocess.run(command, cwd=moved / "native", check=True)


def test_build_takes_the_design_file_in_place_of_its_folder(tmp_path, capsys):
    assert run(capsys, "build", example("oscillator").save(tmp_path))[0] == 0
    assert (tmp_path / "native" / "include" / "oscillator.h").exists()


def test_a_refusal_has_status_3_and_leaves_an_earlier_design(tmp_path, capsys):
    earlier = example("oscillator").save(tmp_path).read_bytes()
    words = ["design", EXAMPLES / "oscillator.toml", "-o", tmp_path, "--json"]
    status, out, err = run(capsys, *words, "--set", "states.x2.min=-0.1")
    assert (status, json.loads(out)["cause"]) == (3, "tube")
    assert "x2: the tube needs" in err
    assert "earlier design" in err
    assert (tmp_path / "design.json").read_bytes() == earlier
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["design", "absent.toml", "-o", "out"], "absent.toml"),
        (
            ["design", EXAMPLES / "oscillator.toml", "-o", "out", "--set", "controler.a=1"],
            "controller",
        ),
        (
            ["design", EXAMPLES / "oscillator.toml", "-o", "out", "--set", "data.file=no.csv"],
            "no.csv",
        ),
        (["design", EXAMPLES / "oscillator.toml", "-o", "file/out"], "cannot write"),
        (["build", "absent"], "zonotube design"),
    ],
)
def test_bad_input_has_status_2_and_writes_nothing(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    status, _, err = run(capsys, *words)
    assert status == 2
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_changed_design_is_not_built(tmp_path, capsys):
    path = example("oscillator").save(tmp_path)
    content = json.loads(path.read_text())
    content["gain"][0][0] += 0.2
    path.write_text(json.dumps(content))
    status, _, err = run(capsys, "build", tmp_path)
    assert status == 3
    assert "proof does not hold" in err
    with pytest.raises(zonotube.NotCertifiable):
        zonotube.build(zonotube.load(tmp_path), tmp_path / "native")
    assert not (tmp_path / "native").exists()


def test_the_demo_runs_an_example_as_c(tmp_path, capsys):
    status, out, _ = run(capsys, "demo", "rover", "-o", tmp_path, "--json")
    simulation = json.loads(out)["simulation"]
    assert (status, simulation["violations"]) == (0, 0)
    assert {"design.json", "report.html", "native", "simulation.csv"} <= {
        path.name for path in tmp_path.iterdir()
    }


def test_a_refusal_through_the_api_carries_its_diagnosis():
    spec, data, _ = logged_plant(0)
    with pytest.raises(zonotube.NotCertifiable) as caught:
        zonotube.design(spec, data=data, overrides=["noise.bound=[1e-4, 1e-4]"])
    change = caught.value.diagnosis.changes[0]
    assert zonotube.design(spec, data=data, overrides=change.overrides).share < 1
