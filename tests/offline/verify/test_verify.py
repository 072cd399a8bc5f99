"""Certified designs verify, and a changed one breaks the claim that the change bears on."""

import json

import numpy as np
import pytest
from scipy.optimize import linprog

from support import example
from support.proof import SPECS, small
from support.stored import broken, change, plus, stored
from zonotube.cli import main
from zonotube.offline.errors import SpecError
from zonotube.offline.verify import verify


@pytest.mark.parametrize(
    "name", ["radiator", "oscillator", "weather", "rover", "crescent", "heater", *SPECS]
)
def test_certified_designs_verify(name):
    verdict = verify(stored(name))
    assert verdict.ok
    assert {"tube", "tightening", "terminal-cost"} <= {claim.name for claim in verdict.claims}
    assert all(claim.slack is None or claim.slack >= 0 for claim in verdict.claims)


@pytest.mark.parametrize(
    ("name", "path", "edit", "claim"),
    [
        ("radiator", "states.1.upper", plus(-0.01), "limits"),
        ("radiator", "limits.u.upper", plus(0.01), "limits"),
        ("radiator", "scale.u", 1.01, "limits"),
        ("radiator", "scale.u", 0.5, "limits"),
        ("radiator", "inputs.0.safe", lambda _: 50.0, "limits"),
        ("weather", "disturbances.0.upper", plus(0.01), "limits"),
        ("radiator", "transitions.x_next.7", plus(0.5), "consistency"),
        ("radiator", "noise.generators", 0.9, "consistency"),
        ("radiator", "proof.mismatch.tolerance", lambda _: [1e-3, 1e-3], "consistency"),
        ("radiator", "model.A", 1.0001, "mismatch"),
        ("radiator", "model.B", 1.001, "mismatch"),
        ("radiator", "model.c", plus(1e-12), "mismatch"),
        ("weather", "model.E", 1.01, "mismatch"),
        ("weather", "model.c", plus(1e-3), "mismatch"),
        ("radiator", "noise.generators", 1.01, "mismatch"),
        ("radiator", "uncertainty.mismatch", 0.99, "mismatch"),
        ("radiator", "uncertainty.mismatch", -1e6, "mismatch"),
        ("radiator", "uncertainty.basis.1", 0.0, "mismatch"),
        ("radiator", "proof.mismatch.groups.0.0", lambda _: 1, "mismatch"),
        ("radiator", "proof.mismatch.witnesses.0.0.0.0", lambda _: [], "mismatch"),
        ("radiator", "proof.mismatch", lambda _: None, "mismatch"),
        ("radiator", "transitions", lambda _: None, "model"),
        ("known", "model.A.0.0", 0.999, "model"),
        ("known", "model.c", plus(1e-12), "model"),
        ("known", "uncertainty.mismatch", plus(-1e-3), "model"),
        ("known", "known_model.c", plus(1e-3), "rounding"),
        ("radiator", "reference.u", plus(1e-3), "rounding"),
        ("radiator", "rounding.state", 0.99, "rounding"),
        ("radiator", "rounding.input", 0.99, "rounding"),
        ("radiator", "rounding.plan", 0.99, "rounding"),
        ("weather", "rounding.disturbance", 0.99, "rounding"),
        ("radiator", "uncertainty.slack", 0.5, "rounding"),
        ("radiator", "gain", 0.99, "tube"),
        ("radiator", "gain", 1.01, "tube"),
        ("weather", "feedforward", 0.9, "tube"),
        ("radiator", "tube.bounds.-1", 0.99, "tube"),
        ("radiator", "tube.lower", 0.999, "tube"),
        ("radiator", "tube.upper", 0.999, "tube"),
        ("radiator", "tube.normals.0", 0.5, "tube"),
        ("radiator", "uncertainty.mismatch", 1.1, "tube"),
        ("radiator", "uncertainty.slack", 100, "tube"),
        ("known", "noise.generators", 1.1, "tube"),
        ("radiator", "proof.tube", lambda rows: rows[:-1], "tube"),
        ("radiator", "tightened.x.upper", plus(1e-6), "tightening"),
        ("radiator", "tightened.x.lower", plus(-1e-6), "tightening"),
        ("radiator", "tightened.u.upper", plus(1e-6), "tightening"),
        ("weather", "tightened.u.lower", plus(-1e-6), "tightening"),
        ("radiator", "share", 0.999, "share"),
        ("weather", "terminal.polytope.upper.-1", 1.1, "terminal-invariance"),
        ("radiator", "terminal.polytope.upper", 1e-9, "terminal-invariance"),
        ("radiator", "terminal.polytope.upper", -1, "terminal-invariance"),
        ("radiator", "terminal.polytope.upper", 1.001, "terminal-admissibility"),
        ("radiator", "terminal.polytope.lower", 1.001, "terminal-admissibility"),
        ("radiator", "tightened.u.lower", 0.01, "terminal-admissibility"),
        ("radiator", "cost.terminal", 0.99, "terminal-cost"),
        ("radiator", "cost.terminal", -1, "terminal-cost"),
        ("radiator", "cost.state", 0.99, "terminal-cost"),
        ("oscillator", "cost.input", 1.01, "terminal-cost"),
        ("rover", "nonconvex.keep_outs.0.radii", 1.001, "keep-outs"),
        ("rover", "nonconvex.keep_outs.1.center", plus(1e-3), "keep-outs"),
        ("rover", "nonconvex.spaces.1.keep_outs.0.radii", 0.999, "keep-outs"),
        ("rover", "nonconvex.spaces.1.keep_outs.1.radii", 0.999, "keep-outs"),
        ("rover", "nonconvex.spaces.1.keep_outs", lambda both: both[:1], "keep-outs"),
        ("rover", "nonconvex.spaces.2.keep_outs.0.radii", 0.5, "keep-outs"),
        ("rover", "proof.nonconvex.multipliers", 0.5, "keep-outs"),
        ("cpz", "nonconvex.spaces.1.factor_bounds", 1.001, "region"),
        ("cpz", "nonconvex.spaces.2.factor_bounds", lambda _: [1.0, 1.0], "region"),
        ("cpz", "nonconvex.region.G", 0.99, "region"),
        ("cpz", "nonconvex.tolerance", lambda _: 0.01, "region"),
        ("cpz", "proof.nonconvex.travel", 0.99, "region"),
        ("cpz", "proof.nonconvex.cells", lambda cells: cells[:-1], "region"),
        ("cpz", "proof.nonconvex.cells.-1.inverse", lambda _: None, "region"),
        ("cpz", "proof.nonconvex.cells.-1.inverse", 0.0, "region"),
        ("constrained", "nonconvex.region.b", plus(0.9), "region"),
        ("rover", "terminal.levels", lambda levels: levels[:1], "terminal-levels"),
        ("rover", "terminal.levels.0", lambda _: 0, "terminal-levels"),
        ("rover", "terminal.levels.0", lambda _: 2, "terminal-levels"),
        ("rover", "proof.nonconvex.separators.0", 0.0, "terminal-levels"),
        ("rover", "proof.nonconvex.separators.0.3", lambda _: 1e-12, "terminal-levels"),
        ("cpz", "terminal.levels", lambda levels: levels[:1], "terminal-levels"),
        ("cpz", "proof.nonconvex.reach", 1e-6, "terminal-levels"),
        ("cpz", "proof.nonconvex.reach", 10, "terminal-levels"),
        ("cpz", "nonconvex.reference_factors", plus(0.01), "terminal-levels"),
    ],
)
def test_a_change_breaks_its_claim(name, path, edit, claim):
    assert claim in broken(change(stored(name), path, edit))


def test_a_tube_that_is_shrunk_throughout_is_not_invariant():
    content = stored("radiator")
    for key in ("lower", "upper", "bounds"):
        change(content, f"tube.{key}", 0.999)
    (claim,) = verify(content).failed
    assert claim.name == "tube"
    assert claim.slack < 0
    assert "needs" in str(claim)


def test_one_bit_too_little_room_is_caught():
    content = stored("known")
    exact_limit = 1 - 2.0**-10
    change(content, "limits.u.upper.0", lambda _: exact_limit)
    change(content, "inputs.0.upper", lambda _: exact_limit)
    assert "limits" not in broken(content)
    change(content, "inputs.0.upper", lambda limit: np.nextafter(limit, 0))
    assert "limits" in broken(content)


def test_the_mismatch_that_verifies_is_the_true_worst_error():
    """With box noise and an offset, each state's worst model is one plain LP at each corner."""
    design = example("weather")
    log, limits, model = design.transitions, design.limits, design.model
    z = np.hstack([log.x, log.u, log.d, np.ones((len(log.x), 1))])
    nominal = np.hstack([model.A, model.B, model.E, model.c[:, None]])
    ends = np.hstack([[box.lower, box.upper] for box in (limits.x, limits.u, limits.d)])
    corners = np.stack(np.meshgrid(*ends.T, [1.0]), axis=-1).reshape(-1, z.shape[1])
    bound = np.abs(design.noise.generators).sum(axis=1)
    claimed = np.abs(design.uncertainty.basis) @ design.uncertainty.mismatch * design.scale.x
    for i, residual in enumerate((log.x_next - z @ nominal.T).T):
        rows, room = np.vstack([z, -z]), 1 + np.r_[residual, -residual] / bound[i]
        worst = -min(
            linprog(sign * corner, rows, room, bounds=(None, None)).fun
            for corner in corners
            for sign in (-1, 1)
        )
        assert worst * bound[i] <= claimed[i] <= 1.01 * worst * bound[i]


def test_witnesses_without_their_transitions_prove_nothing():
    content = stored("radiator")
    for key in ("x", "u", "d", "x_next"):
        change(content, f"transitions.{key}", lambda rows: rows[:50])
    assert broken(content) == {"mismatch"}


def test_the_constrained_region_has_cells_of_both_kinds():
    leaves = [cell for cell in small("constrained").proof.nonconvex.cells if cell.split is None]
    assert {cell.inverse is None for cell in leaves} == {True, False}


def test_assumptions_name_what_the_design_rests_on():
    def assumed(content):
        return " ".join(verify(content).assumptions)

    radiator = assumed(stored("radiator"))
    assert all(word in radiator for word in ("linear", "stated bound", "confidence", "monitor"))
    assert "estimate" not in radiator
    assert "estimate" in assumed(change(stored("radiator"), "noise.estimated", lambda _: True))
    assert "T_out" in assumed(stored("weather"))
    assert "absent limit of level" in assumed(stored("line"))


def _paths(value, path=""):
    """Every key, and the first entry of every list."""
    if isinstance(value, dict | list):
        keys = value if isinstance(value, dict) else range(len(value))[:1]
        for key in keys:
            yield f"{path}{key}"
            yield from _paths(value[key], f"{path}{key}.")


@pytest.mark.parametrize("name", ["crescent", "known", "weather"])
def test_any_damage_gives_a_verdict_or_a_spec_error(name):
    rng = np.random.default_rng(0)
    junk = [None, True, "x", -1, 0, 10**400, 1e308, 5e-324, float("nan"), [], [[]], {}]
    outcomes = set()
    for path in rng.choice(list(_paths(stored(name))), 40):
        value = junk[rng.integers(len(junk))]
        try:
            outcomes.add(verify(change(stored(name), path, lambda _, value=value: value)).ok)
        except SpecError:
            outcomes.add("damaged")
    assert "damaged" in outcomes


def command(folder, text, capsys, *options):
    (folder / "design.json").write_text(text)
    status = main(["verify", str(folder), *options])
    return status, "".join(capsys.readouterr())


def test_the_command_prints_claims_and_assumptions(tmp_path, capsys):
    status, output = command(tmp_path, json.dumps(stored("radiator")), capsys)
    assert status == 0
    assert example("radiator").hash in output
    assert "proven  tube" in output
    assert "Assumed, and not proven" in output


def test_the_command_names_a_broken_claim(tmp_path, capsys):
    text = json.dumps(change(stored("radiator"), "tightened.u.upper", 1.01))
    status, output = command(tmp_path, text, capsys)
    assert status == 1
    assert "tightening: the upper limit of T_mr" in output
    status, output = command(tmp_path, text, capsys, "--json")
    assert (status, json.loads(output)["failed"]) == (1, ["tightening"])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "not JSON"),
        (lambda text: "[]", "format"),
        (lambda text: text.replace('"format": 3', '"format": 4'), "format 4"),
        (lambda text: text.replace('"gain"', '"gains"'), "gain"),
        (lambda text: text.replace('"gain": [[', '"gain": [[1, '), "gain[0]"),
        (lambda text: text.replace('"settled"', '"other"'), "settled"),
    ],
)
def test_the_command_refuses_a_damaged_file(tmp_path, capsys, damage, message):
    status, output = command(tmp_path, damage(json.dumps(stored("radiator"))), capsys)
    assert status == 2
    assert message in output


def test_the_command_fails_a_best_effort(tmp_path, capsys):
    status, output = command(tmp_path, json.dumps(stored("best_effort")), capsys)
    assert status == 1
    assert output.startswith("BEST EFFORT")
    assert "NOT verified" in output
    assert "Verified" not in output
    status, output = command(tmp_path, json.dumps(stored("best_effort")), capsys, "--json")
    assert (status, json.loads(output)["failed"]) == (1, ["certified"])


@pytest.mark.parametrize(
    ("name", "horizon"), [("known", 0), ("pipe/growing", 0), ("best_effort", 0), ("best_effort", 9)]
)
def test_build_refuses_a_changed_horizon(name, horizon, tmp_path, capsys):
    (tmp_path / "design.json").write_text(json.dumps(stored(name) | {"horizon": horizon}))
    assert main(["build", str(tmp_path)]) == 3
    assert "horizon" in capsys.readouterr().err
    assert [entry.name for entry in tmp_path.iterdir()] == ["design.json"]
