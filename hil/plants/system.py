"""A plant as it is simulated: its own states, and the sensors through which it is read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zonotube.hil.plants.rates import Flow
from zonotube.hil.steps import Signals
from zonotube.offline.design import Array, Box, MemoryCell, Model, Output, Plant, Signal
from zonotube.offline.errors import SpecError

_SEEN_WEIGHT = 1e-5
"""In the search for a rest, the hidden states come first by this much."""
_AT_REST = 1e-7
_NEWTON_STEPS = 60
_SETTLED = 1e-6


class Start(NamedTuple):
    """A plant's first state, and the input that its actuators hold then.

    With `rested`, that input has been held for long enough that no earlier one still acts.
    """

    state: Array
    input: Array
    rested: bool


@dataclass(frozen=True)
class System:
    """`s⁺ = A s + B u + E d + c + generators @ [-1, 1]ᵍ`, in user units.

    The spec's states are `states @ s`. The controller gets `readings @ s`, plus noise up to
    `sensor_noise`, rounded to `sensor_step` where that is not zero. A push on the spec's states
    moves s by `entry`. With a `flow`, that takes the model's place, and the model is its tangent.
    """

    model: Model
    generators: Array
    states: Array
    readings: Array
    sensor_noise: Array
    sensor_step: Array
    entry: Array
    flow: Flow | None = None

    @property
    def size(self) -> int:
        return len(self.model.A)

    def about(self, state: Array, u: Array, d: Array) -> System:
        """With the model that holds there."""
        return replace(self, model=self.flow.linearised(state, u, d)) if self.flow else self

    def start(
        self, x0: Array, d: Array, inputs: Box, safe: Array, guess: Array | None = None
    ) -> Start:
        """`x0` is the whole state, or the spec's states: then the others are as still as can be,
        and are looked for from the whole state `guess`."""
        u, whole = (inputs.lower + inputs.upper) / 2, len(x0) == self.size
        guesses = [guess] if guess is not None else np.outer([0, 1, x0[0]], np.ones(self.size))
        problems = []
        for each in guesses:
            state = x0 if whole else each + np.linalg.pinv(self.states) @ (x0 - self.states @ each)
            try:
                return self._settle(state, whole, u, d, inputs, safe)
            except SpecError as problem:
                problems.append(problem)
        raise problems[0]

    def _settle(
        self, state: Array, whole: bool, u: Array, d: Array, inputs: Box, safe: Array
    ) -> Start:
        """Newton's method, of which a linear plant needs one step."""
        for _ in range(_NEWTON_STEPS):
            start = self.about(state, u, d)._stillest(state, whole, d, inputs)
            moved = np.abs(np.append(start.state - state, start.input - u))
            state, u = start.state, start.input
            sizes = np.append(np.abs(state) + _AT_REST, inputs.upper - inputs.lower)
            if self.flow is None or (moved <= _SETTLED * sizes).all():
                break
        else:
            if not whole:
                raise SpecError(
                    "No rest was found for the hidden states of `plant.rates`. Give the first "
                    "value of each in x0."
                )
            start = start._replace(rested=False)
        hides = np.linalg.matrix_rank(self.states) < self.size
        return start if start.rested or hides else start._replace(input=safe)

    def _stillest(self, state: Array, whole: bool, d: Array, inputs: Box) -> Start:
        model = self.model
        hidden = np.linalg.svd(self.states)[2][np.linalg.matrix_rank(self.states) :]
        free = np.zeros((self.size, 0)) if whole else hidden.T
        motion = model.A - np.eye(self.size)
        weights = np.vstack([hidden, _SEEN_WEIGHT * self.states])

        def drift(u: Array) -> Array:
            return np.asarray(motion @ state + model.B @ u + model.E @ d + model.c)

        def stillest(columns: Array, u: Array) -> Array:
            return np.asarray(np.linalg.lstsq(weights @ columns, -weights @ drift(u))[0])

        u = (inputs.lower + inputs.upper) / 2
        u = u + stillest(np.hstack([model.B, motion @ free]), u)[: len(u)]
        u = u.clip(inputs.lower, inputs.upper)
        if free.size:
            state = state + free @ stillest(motion @ free, u)
            # Where the spec's states cannot rest too, they have drawn the others off a little.
            state = state + free @ np.linalg.lstsq(hidden @ motion @ free, -hidden @ drift(u))[0]
        left = hidden @ drift(u) if len(hidden) else drift(u)
        size = np.abs(state).max() + (np.abs(model.B) @ (inputs.upper - inputs.lower)).max()
        return Start(state, u, bool(np.abs(left).max() <= _AT_REST * size))


def with_cells(model: Model, cells: Sequence[MemoryCell], signals: Signals) -> tuple[Model, Array]:
    """The model of [x; cells], from its rows for x, and the map by which noise on x enters it.

    The cells' rows are built here from their definitions, apart from the design's own.
    """
    n, size = len(signals.states), len(signals.states) + len(cells)
    parts: list[Signal | MemoryCell]
    parts = [*signals.states, *cells, *signals.inputs, *signals.disturbances]
    columns = {part.name: column for column, part in enumerate(parts)}
    A = np.pad(model.A[:n, :size], ((0, 0), (0, max(size - model.A.shape[1], 0))))
    entry = np.eye(size, n)
    rows = entry @ np.column_stack([A, model.B[:n], model.E[:n], model.c[:n]])
    for row, cell in enumerate(cells, n):
        source = columns[cell.source]
        if cell.change:
            rows[row], entry[row] = rows[source], entry[source]
            rows[row, source] -= 1
        else:
            rows[row, row], rows[row, source] = cell.keep, 1 - cell.keep
    A, B, E, c = np.hsplit(rows, [size, size + len(signals.inputs), len(parts)])
    return Model(A, B, E, c[:, 0]), entry


@dataclass(frozen=True)
class Belief:
    """What a design or a spec holds of its plant, which fills in what `[plant]` leaves out.

    `model` has the noise's centre in its `c`. `generators` is None for noise that is not known.
    """

    signals: Signals
    model: Model | None
    cells: Sequence[MemoryCell]
    generators: Array | None
    center: Array | None
    outputs: Sequence[Output] = ()
    C: Array | None = None

    def system(self, plant: Plant) -> System:
        n, model = len(self.signals.states), plant.model
        flow = Flow(plant, self.signals) if plant.rates else None
        if flow:
            still = np.zeros((flow.size, 0))
            model = Model(np.eye(flow.size), still, still, np.zeros(flow.size))
        elif model is None:
            assert self.model is not None
            model, entry = with_cells(self.model, self.cells, self.signals)
        size = len(model.A)
        if size < n and (self.outputs or plant.C is None):
            raise SpecError(
                "With outputs, the limits are checked on the plant's first states, so `plant.A` "
                f"needs at least the model's {n} rows."
            )
        sensors = np.eye(n) if self.C is None else self.C
        sensors = sensors if plant.C is None else plant.C
        readings = np.pad(sensors, ((0, 0), (0, max(size - sensors.shape[1], 0))))
        states = np.eye(n, size) if self.outputs else readings

        believed = np.zeros((n, 0)) if self.generators is None else self.generators
        generators = plant.noise_generators
        if flow:
            # Its rates say all that the design's noise stands for.
            entry = np.eye(size, n)
            generators = still if generators is None else np.eye(size, len(generators)) @ generators
        elif plant.model is None:
            generators = entry @ (believed if generators is None else generators)
        else:
            entry = np.asarray(np.linalg.pinv(states))
            if generators is None and self.center is not None:
                model = replace(model, c=model.c + entry @ self.center)
            generators = entry @ believed if generators is None else generators

        exact = np.zeros(len(readings))
        noise = np.array([output.noise for output in self.outputs]) if self.outputs else exact
        noise = noise if plant.sensor_noise is None else plant.sensor_noise
        step = exact if plant.sensor_step is None else plant.sensor_step
        return System(model, generators, states, readings, noise, step, entry, flow)
