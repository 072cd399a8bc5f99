"""A lag that a log of a few small steps does not show is in the error set all the same."""

from dataclasses import replace

import numpy as np
import pytest

import zonotube
from support import learning, plants
from support.learning import structure
from support.stored import change, plus, stored, to
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn.learned import fit, learn
from zonotube.offline.learn.regression import signals
from zonotube.offline.verify import verify

RANDOM = np.random.default_rng
NO_MEMORY = {
    "box": ["edition=1"],
    "statistical": ["model.memory=none", "noise.estimator=statistical"],
}


def lagging(seed, rows, steps, effort, lag=1.5):
    rates = [[-1 / 20, 1 / 20], [0, -1 / lag]]
    quiet = {"noise": np.array([1e-3, 0]), "sensor_noise": 5e-4, "sensor_step": 0.0}
    shown = {"rows": rows, "chance": steps / rows, "effort": effort, "limits": np.array([0.5])}
    family = plants.sensed(RANDOM(seed), rates, [0, 1 / lag], **quiet, **shown)
    return family, family.log(RANDOM(seed))


def worst_on_a_rough_log(family, learned, overrides):
    rough = structure(family.spec(), family.rough_log(RANDOM(0), 600), overrides).log
    return learned.errors(rough)[np.abs(signals(rough)[:, 0]) <= 0.5].max()


@pytest.mark.parametrize("estimator", NO_MEMORY)
@pytest.mark.parametrize(("rows", "steps"), [(200, 3), (600, 15)])
def test_the_error_set_holds_the_true_plant_under_full_jumps(estimator, rows, steps):
    without, overrides = [], NO_MEMORY[estimator]
    for seed, lag in enumerate([0.4, 0.8, 1.5, 3.0]):
        family, log = lagging(seed, rows, steps, 0.05, lag)
        found = structure(family.spec(), log, overrides)
        assert worst_on_a_rough_log(family, learn(found), overrides) <= 1
        without.append(worst_on_a_rough_log(family, fit(found), overrides))
    assert max(without) > 2


def test_a_log_of_full_jumps_pays_nothing_and_gets_no_note():
    family = plants.sensed(RANDOM(0), [[-0.05]], [0.05], rows=400)
    log = family.run(RANDOM(0), 400, lambda k, y, d: RANDOM(k // 3).choice([-1.0, 1.0], 1))
    learned = learn(structure(family.spec(), log, NO_MEMORY["statistical"]))
    assert learned.mismatch == pytest.approx(learned.proof.bare, rel=0.03)
    assert not learned.doubts


def test_runs_in_which_the_input_never_jumps_leave_its_whole_effect_in_doubt():
    family, _ = lagging(0, 40, 1, 1.0)
    logs = [family.run(RANDOM(0), 40, lambda k, y, d, u=u: [u]) for u in (-0.4, 0.1, 0.5)]
    learned = learn(structure(family.spec(), logs, NO_MEMORY["statistical"]))
    assert learned.basis @ learned.mismatch >= 2 * np.abs(learned.model.B[0])


@pytest.mark.parametrize(("effort", "widened"), [(0.1, True), (1.0, False)])
def test_rows_between_the_samples_show_the_lag_only_of_an_input_that_moves_far(effort, widened):
    family, log = lagging(0, 900, 90, effort, 4.0)
    spec = family.spec() | {"sample_time": 3, "data": {"period": 1}}
    learned = learn(structure(spec, log, NO_MEMORY["box"]))
    assert learned.log.averaged
    assert (learned.mismatch > 1.01 * learned.proof.bare).all() == widened


@pytest.mark.parametrize("edition", [1, 2])
def test_a_refusal_names_the_lag(edition):
    family, log = lagging(1, 200, 3, 0.1)
    with pytest.raises(NotCertifiable, match="tube does not fit") as refusal:
        zonotube.design(
            family.spec() | {"edition": edition}, data=log, overrides=["model.memory=none"]
        )
    assert "does not rule out a lag of u0" in refusal.value.diagnosis.text()


def test_with_a_max_rate_the_same_log_keeps_the_true_plant_within_its_limits(tmp_path):
    family, log = lagging(1, 200, 3, 0.1)
    made = learning.outcome(family.spec(), log, ["inputs.u0.max_rate=0.05"])
    family = replace(family, limits=made.design.limits.x.upper[:1])
    run = learning.steer_to_limits(family, zonotube.build(made.design, tmp_path), RANDOM(0))
    assert run.promised > 700
    assert (run.broken, run.alarms) == (0, 0)


@pytest.mark.parametrize("name", ["margin", "estimated"])
def test_verify_proves_the_allowance_and_no_more(name):
    content = stored(name)
    (claim,) = (each for each in verify(content).claims if each.name == "hidden-lags")
    assert claim.holds
    assert claim.slack < 0.01
    for path, edit in [
        ("uncertainty.mismatch", to(content["proof"]["mismatch"]["bare"])),
        ("proof.mismatch.bare", to(None)),
        ("proof.mismatch.earlier", plus(0.1)),
        ("transitions.files", lambda files: [t % 2 for t in range(len(files))]),
    ]:
        failed = verify(change(stored(name), path, edit)).failed
        assert "hidden-lags" in {claim.name for claim in failed}, path
