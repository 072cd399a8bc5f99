"""Plants drawn at random with a log of each, and runs of a controller on the plant itself.

Time is counted in samples, and the log has `rows` rows in each. The input's limits are ±1.
"""

from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
from scipy.signal import cont2discrete

from zonotube.api import Builder, design_from
from zonotube.offline import pipeline
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec


@dataclass(frozen=True)
class TruePlant:
    """One row's step is `x⁺ = A x + B (u, late by `delay` rows) + push w`. It reads `x[:seen]`."""

    A: np.ndarray
    B: np.ndarray
    push: np.ndarray
    seen: int
    rows: int
    delay: int
    step: float
    gaussian: bool

    def running(self, random, x, u):
        """A function that holds an input for some rows, and returns the reading after them."""
        waiting = [u] * self.delay

        def advance(u, rows):
            nonlocal x
            for _ in range(rows):
                waiting.append(u)
                size = len(x)
                w = random.normal(0, 0.5, size) if self.gaussian else random.uniform(-1, 1, size)
                x = self.A @ x + self.B @ waiting.pop(0) + self.push * np.clip(w, -1.25, 1.25)
            y = x[: self.seen]
            return np.round(y / self.step) * self.step if self.step else y

        return advance

    def at_rest(self, part, limits):
        """The steady (x, u) that lies `part` of the way to a limit."""
        n = len(self.A)
        steady = np.linalg.svd(np.hstack([self.A - np.eye(n), self.B]))[2][-1]
        steady *= part / np.abs(np.r_[steady[: self.seen] / limits, steady[n:]]).max()
        return steady[:n], steady[n:]


@dataclass(frozen=True)
class Case:
    kind: str
    spec: dict
    data: dict
    plant: TruePlant
    limits: np.ndarray


def _lag(random):
    slow = random.uniform(3, 25)
    fast = slow * random.uniform(0.03, 0.6)
    return [[-1 / slow, 1 / slow], [0, -1 / fast]], [[0], [1 / fast]], 1


def _first_order(random):
    slow = random.uniform(2, 25)
    return [[-1 / slow]], [[1 / slow]], 1


def _motor(random):
    fast = random.uniform(0.3, 8)
    return [[0, random.uniform(0.02, 0.15)], [0, -1 / fast]], [[0], [1 / fast]], 1


def _spring(random):
    pace, damping = random.uniform(0.15, 1.2), random.uniform(0.15, 0.9)
    return [[0, pace], [-pace, -2 * damping * pace]], [[0], [pace]], 1


def _chain(random):
    """Three tanks, of which the first is hidden."""
    a, b, c = 1 / random.uniform([4, 2, 0.3], [20, 10, 4])
    return [[-a, a, 0], [0, -b, b], [0, 0, -c]], [[0], [0], [c]], 2


def _balancer(random):
    pace = random.uniform(0.03, 0.4)
    return [[0, pace], [pace, 0]], [[0], [-random.uniform(2, 5) * pace]], 2


def _measured(random):
    n, m = random.integers(1, 4), random.integers(1, 3)
    A = 0.25 * random.normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() + random.uniform(0.1, 0.5)) * np.eye(n)
    B = random.normal(size=(n, m))
    return A, B / np.abs(np.linalg.solve(A, B)).sum(axis=1).max(), n


# For each kind: its plant, whether it has a dead time, and what moved the input in the log.
KINDS = {
    "lag": (_lag, False, "steps"),
    "dead time": (_first_order, True, "steps"),
    "motor": (_motor, False, "loose"),
    "balancer": (_balancer, False, "stabiliser"),
    "measured": (_measured, False, "rich"),
    "lag under PI": (_lag, False, "pi"),
    "spring": (_spring, False, "steps"),
    "lag and dead time": (_lag, True, "steps"),
    "chain": (_chain, False, "steps"),
    "thermostat": (_lag, False, "thermostat"),
    "smooth input": (_lag, False, "smooth"),
    "dead time under PI": (_first_order, True, "pi"),
    "hidden feedback": (_balancer, False, "stabiliser"),
}


def draw(seed, kind=None, edition=1):
    random = np.random.default_rng(seed)
    kind = kind or list(KINDS)[seed % len(KINDS)]
    dynamics, late, drive = KINDS[kind]
    A, B, seen = dynamics(random)
    n, m = np.shape(B)
    rows = int(random.choice([1, 1, 2, 5]))
    system = (np.array(A, float), np.array(B, float), np.eye(n), np.zeros((n, m)))
    A, B = cont2discrete(system, 1 / rows)[:2]
    noise = 10 ** random.uniform(-3.3, -2)
    plant = TruePlant(
        A=A,
        B=B,
        push=np.full(n, noise / np.sqrt(rows)),
        seen=seen,
        rows=rows,
        delay=int(random.integers(1, 4 * rows + 1)) if late else 0,
        step=0.0 if drive == "rich" else random.choice([0, noise, 3 * noise]),
        gaussian=random.random() < 0.3,
    )
    samples = int(random.choice([101, 200, 400] if drive == "rich" else [40, 120, 400, 800]))
    y, u = _record(plant, random, drive, samples * rows)
    if kind == "hidden feedback":
        seen, y, plant = 1, y[:, :1], replace(plant, seen=1)
    limits = np.full(seen, round(random.uniform(0.4, 1.0), 2))
    states = {f"y{i}": {"min": -limit, "max": limit} for i, limit in enumerate(limits.tolist())}
    states["y0"]["setpoint"] = 0.0
    weight = float(random.choice([1e-3, 0.1, 1]))
    weighted = {"weight": weight} if edition < 3 or weight == 0.1 else {}
    inputs = {f"u{i}": {"min": -1, "max": 1, **weighted} for i in range(m)}
    spec = {"name": "drawn", "sample_time": 1, "data": {"time": "t"}}
    spec |= {"states": states, "inputs": inputs, "scenarios": {"count": 2, "validation": 2}}
    spec |= {"edition": edition} if edition > 1 else {}
    data = dict(zip([*states, *inputs], np.hstack([y, u]).T, strict=True))
    return Case(kind, spec, data | {"t": np.arange(len(y)) / rows}, plant, limits)


def _record(plant, random, drive, count):
    n, m = plant.B.shape
    advance = plant.running(random, np.zeros(n), np.zeros(m))
    y, level, smooth, integral, log = np.zeros(plant.seen), np.zeros(m), np.zeros(m), 0.0, []
    chance = 0.5 if drive == "rich" else random.choice([0.03, 0.1, 0.4])
    dither, gain = random.choice([0.02, 0.1, 0.5]), random.uniform(0.5, 2)
    aligned = drive == "rich" or random.random() < 0.5
    for row in range(count):
        if random.random() < (chance * (row % plant.rows == 0) if aligned else chance / plant.rows):
            level = random.uniform(-1, 1, m)
        smooth += (level - smooth) * 0.2 / plant.rows
        if drive == "pi":
            error = 0.5 * level[0] - y[0]
            integral = np.clip(integral + 0.05 * gain * error / plant.rows, -1, 1)
            u = gain * error + integral + dither * random.uniform(-1, 1, m)
        elif drive == "thermostat":
            error = 0.5 * level[0] - y[0]
            u = np.sign([error]) if abs(error) > 0.05 or not log else log[-1][1]
        elif drive == "stabiliser":
            u = gain * (y[0] + y[1]) + 0.7 * (y[0] + y[1]) + dither * level
        else:
            u = {"smooth": smooth, "loose": level - np.tanh(y[0]) * (abs(y[0]) > 1)}.get(
                drive, level
            )
        log.append((y, np.clip(u, -1, 1)))
        y = advance(log[-1][1], 1)
    return map(np.array, zip(*log, strict=True))


def designs(case, build=None):
    """The refusal's cause or None, and each (overrides, design) as asked or else as advised."""
    spec, made, outcome = read_spec(case.spec, data=case.data), [], pipeline.outcome

    def kept(*given):
        made.append(outcome(*given))
        return made[-1]

    try:
        with mock.patch.object(pipeline, "outcome", kept):
            return None, [((), design_from(spec, read_transitions(spec), None, build).design)]
    except NotCertifiable as refusal:
        advice = zip(refusal.diagnosis.changes, made, strict=True)
        return refusal.cause, [(change.overrides, each.design) for change, each in advice]


def slammed(random, inputs):
    """Wishes without end: each input beyond one limit and then the other, for 1 to 150 steps."""
    wish, left = np.full(inputs, 2.0), np.zeros(inputs, int)
    while True:
        wish = np.where(left, wish, -wish)
        left = np.where(left, left, random.choice([1, 1, 2, 3, 5, 10, 30, 150], inputs)) - 1
        yield wish


def on_the_true_plant(case, design, controller, steps=300):
    """Over runs from rest at three places: the steps beyond a limit once a step was certified,
    the highest part of a run's steps with a `model` alarm, and the certified steps.

    A design with a planner gets a fourth and longer run, in which its wish is slammed.
    """
    random, plant = np.random.default_rng(0), case.plant
    lower, upper = np.array([[state.lower, state.upper] for state in design.states]).T
    rows = round(design.sample_time * plant.rows)
    broken, alarm_rate, certified = 0, 0.0, 0
    runs = [(part, steps, None) for part in (0.0, 0.8, -0.6)]
    if design.planner is not None:
        runs.append((0.0, 4 * steps, slammed(random, len(design.inputs))))
    for part, count, wishes in runs:
        x, u = plant.at_rest(part, np.minimum(upper, -lower))
        advance, y = plant.running(random, x, u), x[: plant.seen]
        controller.reset()
        promised, alarms = False, 0
        for step in range(count):
            if design.tracking is not None and step % 100 == 0:
                controller.set_setpoint([(0.0, -part, part)[step // 100 % 3] * upper[0]])
            result = (
                controller.filter(y, next(wishes)) if wishes and promised else controller.step(y)
            )
            broken += promised and bool(np.any((y < lower) | (y > upper)))
            promised |= result.status.certified
            certified += result.status.certified
            alarms += "model" in result.alarms
            if not promised and np.abs(y / (upper - lower)).max() > 10:
                break
            y = advance(np.array(result.u), rows)
        alarm_rate = max(alarm_rate, alarms / count)
    return broken, alarm_rate, certified


def tried(case):
    """The refusal's cause or None, and for the overrides of each design how it did on the plant."""
    cause, made = designs(case, build := Builder())
    return cause, {key: on_the_true_plant(case, each, build(each)) for key, each in made}


def defeated(results):
    """Those of `tried` that broke a limit, or had `model` alarms in 2% of a run's steps."""
    return {key: each for key, each in results.items() if each[0] or each[1] >= 0.02}
