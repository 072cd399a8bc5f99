"""A log's cells are what a controller's memory would have held."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from support import plants
from support.learning import structure
from zonotube.offline.learn.past import restarts

SPEC = {
    "sample_time": 1,
    "states": {"y": {"min": -5, "max": 5}},
    "inputs": {"u": {"min": -1, "max": 1}},
}


@given(st.integers(0, 1000), st.integers(0, 5), st.sampled_from([0.3, 2, 7]), st.integers(0, 3))
def test_the_cells_are_the_past_of_their_own_run(seed, delay, lag, history):
    random, lengths = np.random.default_rng(seed), (150, 90)
    runs = [random.uniform(-1, 1, (2, length)) for length in lengths]
    y, u = np.hstack(runs)
    keys = [f"inputs.u.delay={delay}", f"inputs.u.lag={lag}", f"states.y.history={history}"]
    data = {"y": y, "u": u, "run": np.repeat([0, 1], lengths)}
    found = structure(SPEC | {"data": {"run": "run"}}, data, keys)
    keep, expected = np.exp(-1 / lag), {}
    for y, u in runs:
        behind = lfilter([0, 1 - keep], [1, -keep], u - u[0]) + u[0]
        for k in range(max(delay, history), len(y)):
            changes = np.diff(y[k - history : k + 1])[::-1]
            expected[y[k]] = [*changes, *u[k - delay : k][::-1], behind[k - delay]]
    log = found.transitions
    assert log.cells == pytest.approx(np.array([expected[y] for y in log.x[:, 0]]), abs=1e-5)
    assert len(restarts(found)) == 2


def test_a_lag_follows_the_logs_rows_and_not_their_means():
    random, count = np.random.default_rng(0), 3000
    u, keep = plants.steps(random, count, -1, 1, 0.15), np.exp(-0.1 / 0.7)
    y = random.uniform(-1, 1, count)
    behind = dict(zip(y, lfilter([0, 1 - keep], [1, -keep], u), strict=True))
    data = {"t": np.arange(count) / 10, "y": y, "u": u}
    log = structure(SPEC | {"data": {"time": "t"}}, data, ["inputs.u.lag=0.7"]).transitions
    assert log.averaged
    assert log.cells[:, 0] == pytest.approx([behind[y] for y in log.x[:, 0]], abs=2e-4)
