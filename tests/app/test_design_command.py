import json
import shlex
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

import zonotube
from support import EXAMPLES, RIGID_WEATHER, example, tool
from support.logged import logged_plant
from support.true_plants import draw
from zonotube.cli import main
from zonotube.commands import design as command

pytestmark = pytest.mark.usefixtures("unoptimised")


def run(capsys, *words):
    status = main([str(word) for word in words])
    return status, *capsys.readouterr()


def test_design_writes_a_folder_that_can_be_moved_and_built(tmp_path, capsys):
    words = ["design", EXAMPLES / "weather.toml", *(f"--set={key}" for key in RIGID_WEATHER)]
    status, out, err = run(capsys, *words, "-o", tmp_path / "a", "--json")
    assert (status, json.loads(out)["certified"]) == (0, True)
    assert "searching the gain" in err
    moved = shutil.move(tmp_path / "a", tmp_path / "b c")
    stored = json.loads((moved / "design.json").read_text())
    assert stored["format"] == 3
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
    assert "--best-effort" in err.splitlines()[-1]
    assert (tmp_path / "design.json").read_bytes() == earlier
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("stage", ["design_page", "write_atomically"])
def test_an_interrupt_leaves_no_design_beside_anothers_report(stage, tmp_path, capsys, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    outcome = SimpleNamespace(design=example("oscillator"), holdout=None)
    for name, result in {"design_from": outcome, "try_out": None, "design_page": b"new"}.items():
        monkeypatch.setattr(command, name, lambda *_, result=result: result)
    monkeypatch.setattr(command, stage, interrupt)
    for name in ("design.json", "report.html"):
        (tmp_path / name).write_text("old")
    assert run(capsys, "design", EXAMPLES / "oscillator.toml", "-o", tmp_path)[0] == 130
    old = {path.name: path.read_text() == "old" for path in tmp_path.iterdir()}
    late = stage == "write_atomically"
    assert old == ({"design.json": False} if late else {"design.json": True, "report.html": True})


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
        (["demo", "--set", "controler.a=1"], "controller"),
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


def test_the_demo_copies_its_spec_and_log_and_keeps_an_edit(tmp_path, capsys):
    folder = tmp_path / "my demo"
    folder.mkdir()
    edited = (EXAMPLES / "weather.toml").read_text().replace('"weather"', '"mine"')
    edited = edited.replace("edition = 3", "edition = 1")
    (folder / "weather.toml").write_text(edited)
    status, out, err = run(capsys, "demo", "weather", "-o", folder)
    assert (status, (folder / "weather.toml").read_text()) == (0, edited)
    assert "differs from the example" in err
    assert out.startswith("mine is certified")
    assert str(EXAMPLES) not in out
    assert out.count("With `edition = 3`") == out.count("zonotube demo oven") == 1
    assert (folder / "weather_setback.csv").exists()
    assert (folder / "weather.csv").read_bytes() == (EXAMPLES / "weather.csv").read_bytes()
    again = shlex.split(out.partition("then run: ")[2].splitlines()[0])
    assert again == ["zonotube", "design", str(folder / "weather.toml"), "-o", str(folder)]


def drawn(folder, seed, kind):
    """The command's first words for a drawn plant with one state and one input."""
    case = draw(seed, kind)
    columns = np.column_stack(list(case.data.values()))
    np.savetxt(folder / "log.csv", columns, "%.17g", ",", header=",".join(case.data), comments="")
    (folder / "plant.toml").write_text(
        'sample_time = 1\ndata = { file = "log.csv", time = "t" }\n'
        'states.y0 = { min = -0.8, max = 0.8, setpoint = 0, unit = "K" }\n'
        "inputs.u0 = { min = -1, max = 1 }\n"
    )
    return case, ["design", folder / "plant.toml", "-o", folder]


def test_a_learned_structure_is_said_with_the_keys_that_fix_it(tmp_path, capsys):
    case, words = drawn(tmp_path, 5, "dead time")
    status, out, _ = run(capsys, *words, "--set", "edition=3", "--json")
    result, design = json.loads(out), zonotube.load(tmp_path)
    assert (status, result["certified"], result["hint"]) == (0, True, None)
    assert f"u0 acts after {case.plant.delay} s." in result["structure"]["description"]
    assert -0.8 < result["setpoints"]["y0"][0] < 0 < result["setpoints"]["y0"][1] < 0.8
    assert result["planner"]["response_time"] > case.plant.delay
    ours, rival = result["performance"], result["performance"]["pid"]
    assert ours["trials"]["keeps_limits"] and rival["loops"][0]["state"] == "y0"
    assert ours["margins"][0]["most_gain"] > 1 < rival["margins"][0]["most_gain"]
    assert result["holdout"]["worst"] < 1.5
    assert result["holdout"]["fitted"] + result["holdout"]["tested"] <= len(design.transitions.x)

    keys = [f"--set={key}={value}" for key, value in result["structure"]["keys"].items()]
    status, out, err = run(capsys, *words, "--set", "edition=3", *keys)
    assert (status, "searching the memory" in err) == (0, False)
    assert zonotube.load(tmp_path).share == pytest.approx(design.share)
    for phrase in (
        "u0 acts after",
        "miss rate",
        "A tuned PI",
        "Stability margins at u0",
        "Setpoints that can be held: y0 from -0.",
        "the plant may reach further",
        "if it is told which input the plant rested at",
    ):
        assert out.count(phrase) == 1


def once(function):
    """Later calls give the first one's result."""
    results = []

    def called(*arguments):
        if not results:
            results.append(function(*arguments))
        return results[0]

    return called


def test_a_best_effort_says_so_first_and_replays_the_log(tmp_path, capsys, monkeypatch):
    for name in ("design_from", "try_out", "design_page"):
        monkeypatch.setattr(command, name, once(getattr(command, name)))
    _, words = drawn(tmp_path, 5, "dead time")
    words += ["--best-effort", "--set", "states.y0.min=-1e-3", "--set", "states.y0.max=1e-3"]
    status, out, _ = run(capsys, *words)
    lines = out.splitlines()
    assert (status, lines[0][:11], lines[1][:9]) == (0, "BEST EFFORT", "No proof:")
    assert "is certified" not in out
    assert "the limits are left in" in out

    result = json.loads(run(capsys, *words, "--json")[1])
    assert (result["certified"], zonotube.load(tmp_path).certified) == (False, False)
    assert f"left in {result['replay']['outside']} of {result['replay']['steps']} steps" in out


def test_a_refusal_through_the_api_carries_its_diagnosis():
    spec, data, _ = logged_plant(0)
    with pytest.raises(zonotube.NotCertifiable) as caught:
        zonotube.design(spec, data=data, overrides=["noise.bound=[1e-4, 1e-4]"])
    change = caught.value.diagnosis.changes[0]
    assert zonotube.design(spec, data=data, overrides=change.overrides).share < 1
