import json

import pytest

from support import example
from zonotube.cli import main


def test_it_writes_the_documented_json_and_a_plot(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("zonotube.codegen.project.HOST_FLAGS", ("-std=c99", "-O0"))
    example("oscillator", 'name="$1st */ plant$"').save(tmp_path)
    options = ["--solvers", "casadi", "--steps", "30", "--repeats", "1", "--json"]
    assert main(["bench", str(tmp_path), *options]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result == json.loads((tmp_path / "bench.json").read_text())
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")
    assert list(result["solvers"]) == ["native", "casadi"]
    for workloads in result["solvers"].values():
        assert list(workloads) == ["closed_loop", "jumps"]
        for entry in workloads.values():
            assert 0 <= entry["median_ns"] <= entry["p99_ns"] <= entry["max_ns"] >= entry["mean_ns"]
            assert entry["failed"] == entry["disagreed"] == 0


def test_a_solver_that_was_asked_for_and_cannot_run_is_an_error(tmp_path, capsys):
    example("crescent").save(tmp_path)
    assert main(["bench", str(tmp_path), "--solvers", "osqp", "--steps", "20"]) == 4
    assert "osqp cannot take part: it solves convex problems" in capsys.readouterr().err
    assert not (tmp_path / "bench.json").exists()


def test_an_unknown_board_is_bad_input(tmp_path, capsys):
    example("oscillator").save(tmp_path)
    assert main(["bench", str(tmp_path), "--target", "z80"]) == 2
    assert "mps2-an386" in capsys.readouterr().err


@pytest.mark.parametrize(
    "option", [["--solvers", "gurobi"], ["--steps", "0"], ["--steps", "1000000"], ["--seed", "-1"]]
)
def test_a_bad_option_is_named(tmp_path, capsys, option):
    with pytest.raises(SystemExit) as stopped:
        main(["bench", str(tmp_path), *option])
    assert stopped.value.code == 2 and option[0] in capsys.readouterr().err
