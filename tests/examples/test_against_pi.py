"""A controller designed from one hour of the `tclab` model, beside a PI on that model."""

import numpy as np
import pytest

import zonotube
from support import EXAMPLES, example
from zonotube.examples.against_pi import __main__ as program
from zonotube.examples.against_pi.lab import record


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    return program.compare(zonotube.build(example("tclab"), tmp_path_factory.mktemp("tclab")))


def test_the_examples_log_is_the_models():
    stored = np.loadtxt(EXAMPLES / "tclab.csv", delimiter=",", skiprows=1)
    assert stored == pytest.approx(np.column_stack(list(record(30, 0).values())))


def test_it_beats_both_pi_controllers_in_every_run(trials):
    for ours, by_rule, by_search in zip(*trials.values(), strict=True):
        assert ours.start == pytest.approx(40, abs=0.05)
        assert ours.absolute_error <= min(by_rule.absolute_error, by_search.absolute_error)
        assert ours.overshoot <= 0.5 and ours.offset <= 0.3
        assert ours.movement <= 2 * by_rule.movement


def test_the_program_prints_a_table_and_draws_a_picture(trials, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(program, "compare", lambda controller: trials)
    assert program.main(["-o", str(tmp_path / "run.png")]) == 0
    assert "PI by rule (5 %/K, 150 s)" in capsys.readouterr().out
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
