"""The search finds the structure of the plant that made the log, and says it."""

import re
import threading
from dataclasses import replace

import numpy as np
import pytest

from support import plants
from support.learning import as_overrides, structure
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence.holdout import holdout
from zonotube.offline.learn.described import over_the_limits
from zonotube.offline.learn.learned import learn
from zonotube.offline.learn.regression import slopes_of
from zonotube.offline.learn.working import narrowed

RANDOM = np.random.default_rng
ALWAYS = ("model.memory", "noise.estimator")
CLEAN = {"sensor_noise": 0.0, "sensor_step": 0.0, "rows": 500, "effort": 1.0, "chance": 0.2}


def late(dead, **changes):
    return plants.sensed(RANDOM(0), [[-0.1]], [0.1], dead=[dead], **CLEAN | changes)


def lagged(**changes):
    """A lag of 3 s before one of 20 s."""
    return plants.sensed(RANDOM(0), [[-0.05, 0.05], [0, -1 / 3]], [0, 1 / 3], **CLEAN | changes)


def found_in(family, *overrides, **options):
    return structure(family.spec(), family.log(RANDOM(1)), overrides, **options)


def notes(found):
    return [str(note) for note in found.notes]


def memory_keys(found):
    return {key: float(value) for key, value in found.keys.items() if key not in ALWAYS}


@pytest.mark.parametrize("dead", [1, 8, 39])
def test_a_dead_time_is_found_and_said(dead):
    found = found_in(late(dead))
    assert memory_keys(found) == {"inputs.u0.delay": dead}
    assert notes(found)[0] == f"u0 acts after {dead} s."
    assert notes(found)[-1].endswith(
        f'set model.memory = "none", noise.estimator = "statistical", inputs.u0.delay = {dead}.'
    )


def test_a_plant_whose_states_are_measured_gets_no_memory():
    found = found_in(late(0))
    assert not found.cells
    assert notes(found)[0].startswith("The log needs no memory")


def test_of_two_lags_the_quicker_becomes_the_memory():
    found = found_in(lagged())
    assert memory_keys(found) == {"inputs.u0.lag": pytest.approx(3, rel=0.1)}
    assert "u0 acts through a lag of" in notes(found)[0]
    assert learn(found).model.A[0, 0] == pytest.approx(np.exp(-0.05), abs=0.003)


def test_a_plant_that_rings_gets_its_poles_from_a_history():
    family = replace(plants.spring(RANDOM(4)), **CLEAN)
    found = found_in(family)
    assert found.keys["states.y0.history"] == "1"
    assert any(note.startswith("y0 has momentum") for note in notes(found))
    own, change = learn(found).model.A[0, :2]
    assert [1, -own - change, change] == pytest.approx(np.poly(family.A), abs=0.01)


def test_each_input_and_disturbance_gets_its_own_dead_time():
    by_signal = [[0.1, 0.03, 0.02], [-0.04, 0.2, 0.0]]
    options = CLEAN | {"dead": [2, 5, 3], "read": 2, "disturbances": 1, "noise": np.full(12, 0.0)}
    options["noise"][:2] = 5e-4
    family = plants.sensed(RANDOM(0), np.diag([-0.1, -0.2]), by_signal, **options)
    assert memory_keys(found_in(family)) == {
        "inputs.u0.delay": 2,
        "inputs.u1.delay": 5,
        "disturbances.d0.delay": 3,
    }


@pytest.mark.parametrize("family", [late(0), lagged(dead=[2]), plants.tanks(RANDOM(2))])
def test_the_printed_keys_give_the_same_model_with_no_search(family):
    found, said = found_in(family), []
    again = found_in(family, *as_overrides(found.keys), report=said.append)
    assert not said
    assert (again.cells, again.estimator) == (found.cells, "statistical")
    assert "0" not in found.keys.values()
    assert not (found.spec.cells or again.spec.cells)
    first, second = learn(found), learn(again)
    assert np.array_equal(slopes_of(first.model), slopes_of(second.model))
    assert np.array_equal(first.mismatch, second.mismatch)


def test_the_result_does_not_depend_on_the_cores(monkeypatch):
    results = []
    for cores in (1, 4):
        monkeypatch.setattr("os.cpu_count", lambda cores=cores: cores)
        said = []
        found = found_in(lagged(dead=[2], sensor_step=0.004), report=said.append)
        results.append((said, found.notes, found.transitions.cells.tobytes()))
    assert results[0] == results[1]


def test_progress_is_told_to_the_callers_thread_in_a_few_lines():
    said = []
    found_in(late(4), report=lambda text: said.append((threading.current_thread(), text)))
    threads, texts = zip(*said, strict=True)
    assert set(threads) == {threading.current_thread()}
    assert 2 <= sum("best share" in text for text in texts) <= 6


def test_what_is_stated_is_kept_and_the_rest_is_searched():
    keys = memory_keys(found_in(lagged(dead=[4]), "inputs.u0.delay=4"))
    assert keys == {"inputs.u0.delay": 4, "inputs.u0.lag": pytest.approx(3, rel=0.1)}
    assert "inputs.u0.lag" not in found_in(lagged(), "inputs.u0.lag=0").keys


def test_a_stated_delay_is_described_by_what_the_log_shows():
    found = found_in(late(3), 'model.memory="none"', "inputs.u0.delay=5")
    assert notes(found) == ["u0 acts after 3 s, spread over 3 s."]


def test_a_stated_noise_bound_gets_the_memory_that_makes_it_true():
    family = late(11)
    found = found_in(family, 'model.memory="auto"', f"noise.bound=[{1.1 * family.noise.max()}]")
    assert memory_keys(found) == {"inputs.u0.delay": 11}
    assert any("rests on that choice" in note for note in notes(found))
    with pytest.raises(NotCertifiable, match="contradicts the noise bound"):
        found_in(family, 'model.memory="auto"', f"noise.bound=[{0.3 * family.noise.max()}]")


def test_no_memory_reaches_across_logs_or_gaps(tmp_path):
    family, files = late(6, rows=80), []
    for seed in range(4):
        rows = np.column_stack([*family.log(RANDOM(seed)).values()])
        rows[40, 0] = np.nan
        files.append(tmp_path / f"{seed}.csv")
        np.savetxt(files[-1], rows, delimiter=",", header="y0,u0", comments="")
    found = structure(family.spec() | {"data": {"file": [str(file) for file in files]}})
    assert memory_keys(found) == {"inputs.u0.delay": 6}
    assert len(found.transitions.x) == 4 * (79 - 2 - 2 * 6)
    assert learn(found).noise.generators[0, 0] < 1.5 * family.noise.max()
    assert any("only fill the memory" in note for note in notes(found))


def test_a_log_shorter_than_the_stated_memory_is_refused():
    with pytest.raises(NotCertifiable, match=r"too short for the stated memory.* lasts 29 s"):
        found_in(late(0, rows=30), 'model.memory="none"', "inputs.u0.lag=20")


def test_limits_far_beyond_the_log_give_way_to_a_working_range_around_it():
    family = plants.tanks(RANDOM(1))
    found = found_in(family)
    lower, upper = found.working.lower, found.working.upper
    assert (upper[2:] < family.limits[2:] / 2).all()
    assert np.array_equal(upper[:2], family.limits[:2])
    assert ((lower <= found.transitions.x) & (found.transitions.x <= upper)).all()
    assert any("working range" in note and "y2 from" in note for note in notes(found))
    whole = over_the_limits(found)
    assert np.array_equal(whole.limits.upper[:4], family.limits)
    assert not re.search(r"working range|\.m(in|ax)", " ".join([*notes(whole), *whole.keys]))


@pytest.mark.parametrize(
    ("edition", "share", "kept"), [(2, 0.5, True), (2, 0.9, False), (3, 0.9, True), (3, 1.1, False)]
)
def test_a_planner_keeps_any_limits_that_fit(edition, share, kept):
    found = found_in(plants.oven(200), f"edition={edition}", "model.memory=none")
    assert (narrowed(found, share, lambda box: 0.3)[0] is None) == kept


def test_a_history_comes_with_the_past_inputs_that_a_poor_log_does_not_show():
    random = RANDOM(201)
    motor = replace(plants.motor(random), rows=150, chance=0.03, effort=0.3)
    found = structure(motor.spec(), motor.log(random))
    rough = structure(motor.spec(), motor.rough_log(random), as_overrides(found.keys)).transitions
    assert learn(found).errors(rough)[np.abs(rough.x[:, 0]) <= 1].max() <= 1


def test_the_miss_rate_says_how_far_the_limits_reach_beyond_the_rows_that_were_used():
    """The warm-up from far below only fills the memory."""
    family = late(30, rows=300)
    log = family.log(RANDOM(1))
    log["u0"][0], log["y0"][:20] = -1.0, -5.0
    limits = ["states.y0.min=-6", "states.y0.max=0.5", "inputs.u0.min=-0.9", "inputs.u0.max=0.9"]
    found = structure(family.spec(), log, ["model.memory=none", "inputs.u0.delay=30", *limits])
    used = log["y0"][30:-1]
    (beyond,) = (tested := holdout(found)).beyond
    assert (beyond.name, beyond.least, beyond.most) == ("y0", used.min(), used.max())
    assert "holds only within the rows that were used: y0 went from" in tested.text()
    said = re.search(r"its limits reach ([\d.]+) below", tested.text())
    assert float(said[1]) == pytest.approx(used.min() + 6, abs=0.01)
