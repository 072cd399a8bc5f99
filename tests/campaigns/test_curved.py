"""Random plants among random polynomials and keep-outs, judged by the formulas themselves."""

import numpy as np
import pytest

import zonotube
from support.core import built
from support.logged import known_plant
from zonotube.hil.simulation import simulate
from zonotube.offline import pipeline
from zonotube.offline.spec.reader import read_spec

STARTS = 60


def random_polynomial(random, centers, units):
    """A text that holds at the setpoint, and a function that gives its excess."""
    n, degree = len(units), random.choice([2, 2, 3, 4, 6])
    if degree % 2 == 0 and random.random() < 0.5:
        middle = random.uniform(0.3, 0.7, n) * random.choice([-1, 1], n)
        powers, weights = degree * np.eye(n, dtype=int), -np.ones(n)
        bound = -(random.uniform(0.05, 0.3) ** degree)
    else:
        middle, weights, bound = np.zeros(n), random.normal(size=4), random.uniform(0.1, 0.6)
        powers = np.array([random.multinomial(k, np.ones(n) / n) for k in (degree, degree, 2, 1)])
    middle = centers + units * middle
    scaled = [f"((x{i} - {middle[i]:.17g}) / {units[i]:.17g})" for i in range(n)]
    terms = (
        "*".join([f"{weight:.17g}", *(f"{x}^{k}" for x, k in zip(scaled, row, strict=True) if k)])
        for weight, row in zip(weights, powers, strict=True)
    )

    def excess(x):
        return (((x - middle) / units)[:, None] ** powers).prod(axis=2) @ weights - bound

    return f"{' + '.join(terms)} <= {bound:.17g}", excess


def random_case(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 4))
    units = 10 ** random.uniform(-2, 3, n)
    centers = units * random.choice([0, 3, 50])
    A = random.normal(size=(n, n))
    A *= random.uniform(0.7, 1.05) / np.abs(np.linalg.eigvals(A)).max() * units[:, None] / units
    B = 0.3 * random.normal(size=(n, 2)) * units[:, None]
    spec = known_plant(A, B, random.choice([0.001, 0.005]) * units, units, 1.0, horizon=8)
    spec["edition"], spec["model"]["c"] = 2, centers - A @ centers
    for state, center in zip(spec["states"].values(), centers, strict=True):
        state |= {key: value + center for key, value in state.items()}
    spec["inputs"]["u0"] |= random.choice([{}, {}, {"delay": 1}, {"delay": 2}, {"max_rate": 0.7}])
    drawn = [random_polynomial(random, centers, units) for _ in range(random.integers(1, 3))]
    spec["constraints"] = [text for text, _ in drawn] + ["u0 + u1 <= 1.2"] * (seed % 2)
    place = centers[:2] + units[:2] * random.uniform(0.4, 0.7, 2) * random.choice([-1, 1], 2)
    radii = units[:2] * random.permutation([0.01, 0.3])
    spec["keep_out"] = [{"states": ["x0", "x1"], "center": place, "radii": radii}]

    def is_free(x):
        between = np.linspace(x[:-1, :2], x[1:, :2], 200)
        clear = (np.linalg.norm((between - place) / radii, axis=2) >= 1).all()
        within = (np.abs(x - centers) <= units).all()
        return clear and within and all(excess(x).max() <= 0 for _, excess in drawn)

    return spec, centers + units * random.uniform(-1, 1, (STARTS, n)), is_free


@pytest.mark.parametrize("seed", range(40))
def test_a_certified_run_keeps_every_formula(seed):
    spec, starts, is_free = random_case(seed)
    try:
        design = pipeline.design(read_spec(spec))
    except zonotube.NotCertifiable as refusal:
        assert refusal.cause in ("tube", "region"), refusal
        pytest.skip(str(refusal))
    controller, steps = built(design, design.rounding.precision), 0
    for number, start in enumerate(starts):
        run = simulate(design, controller, 30, "worst", number, start)
        if run.certified.any():
            first = run.certified.argmax()
            assert run.certified[first:].all() and not any(run.alarms[first:]), start
            assert is_free(run.x[first:]), start
            steps += run.steps - first
    assert steps > 100
