"""From a model as it is written to a discrete one that reads the memory.

Each input and disturbance is held for a sample, and passes its dead time and then its lag. The
result is the exact solution over one sample, up to the rounding of a matrix exponential.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import expm, logm

from zonotube.offline.design import Array, MemoryCell, Model, Plant, Signal
from zonotube.offline.errors import Finding, SpecError
from zonotube.offline.spec import MAX_MAGNITUDE, Spec, Written, memory
from zonotube.offline.tolerances import SAMPLING

_FASTEST_GROWTH = 5.0
"""No plant that is worth controlling grows by more than this factor in a sample."""


def stated_cells(signal: Signal, h: float) -> tuple[MemoryCell, ...]:
    return memory.held(signal, memory.depth(signal, h), signal.lag or 0.0, h)


def sampled(spec: Spec, continuous: bool | None, plant_continuous: bool | None) -> Spec:
    """`spec` with a discrete model and plant. The flags are None where they are not stated.

    A plant is written like the model: continuous if that is, and behind the stated delays and lags.
    One with a `C` has states of its own for those.
    """
    if spec.controller.between_samples and not continuous:
        raise SpecError(
            "`controller.between_samples` needs a known model with `model.continuous = true`. "
            f"{'A discrete model' if spec.model else 'A log'} does not tell what happens between "
            "two samples."
        )
    signals, h = spec.inputs + spec.disturbances, spec.sample_time
    model, plant, notes = spec.model, spec.plant, list(spec.notes)
    cells = tuple(cell for signal in signals for cell in stated_cells(signal, h))
    if model is not None:
        if continuous is None:
            notes += _looks_continuous(model.A)
        if continuous or cells:
            model = _discrete(model, bool(continuous), signals, h, "model")
    if plant.model is not None:
        rates = bool(continuous if plant_continuous is None else plant_continuous)
        delayed = bool(cells) and plant.C is None
        if rates or delayed:
            bare = [replace(signal, delay=None, lag=None) for signal in signals]
            stepped = _discrete(plant.model, rates, signals if delayed else bare, h, "plant")
            plant = replace(plant, model=stepped)
        if delayed:
            plant = _with_cells(plant, cells, spec)
    same = model is spec.model and plant is spec.plant
    unstated = continuous is None and plant_continuous is None
    written = Written(spec.model, continuous, spec.plant, plant_continuous)
    return replace(
        spec,
        model=model,
        plant=plant,
        cells=cells if model is not None else (),
        notes=tuple(notes),
        written=None if same and unstated else written,
    )


def _looks_continuous(A: Array) -> list[Finding]:
    """A sampled plant's poles lie near 1, or between it and 0. Those of rates lie around 0."""
    poles = np.linalg.eigvals(A)
    if np.trace(A) > 0 and poles.real.min() > -1 and np.abs(poles).max() < _FASTEST_GROWTH:
        return []
    return [Finding("looks_continuous")]


def _discrete(
    model: Model, continuous: bool, signals: Sequence[Signal], h: float, table: str
) -> Model:
    """With a column of A for each of the signals' cells."""
    n, m = model.B.shape
    given = np.column_stack([model.B, model.E, model.c])
    with np.errstate(all="ignore"):
        if continuous:
            rates = h * model.A, h * given
            A, held = flow(*rates, 1.0)
        else:
            A, held = model.A, given.copy()
        columns = [A]
        for index, signal in enumerate(signals):
            whole, part = memory.split_delay(signal.delay, h)
            # The effect of the signal, of each of its delays, and of its lag.
            effects = np.zeros((n, 1 + len(stated_cells(signal, h))))
            if part or signal.lag:
                if not continuous:
                    rates = _rates(model.A, given, signal, table)
                lag = (signal.lag or 0.0) / h
                effects[:, whole:] = _within_sample(rates[0], rates[1][:, [index]], part, lag)
            else:
                effects[:, whole] = held[:, index]
            held[:, index] = effects[:, 0]
            columns.append(effects[:, 1:])
    A = np.hstack(columns)
    if not np.abs(np.hstack([A, held])).max() <= MAX_MAGNITUDE:
        raise SpecError(
            f"`{table}.A` grows beyond any number within a `sample_time` of {h:g} s. "
            "Check that its rates are for one second."
        )
    return Model(A, held[:, :m], held[:, m:-1], held[:, -1])


def flow(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """The effects of the state and of a held input after `time`, where ẋ = A x + B u."""
    n, m = B.shape
    size = np.abs(B).max(axis=0)
    size[size == 0] = 1.0
    whole = expm(np.pad(np.hstack([A, B / size]), ((0, m), (0, 0))) * time)
    return whole[:n, :n], whole[:n, n:] * size


def _within_sample(A: Array, b: Array, part: float, lag: float) -> Array:
    """The effects of a value, of the one before it if `part`, and of the lag's cell if `lag`.

    Time is in samples. The older value acts for the first `part` of the sample.
    """
    n = len(A)
    if lag:
        A = np.block([[A, b], [np.zeros((1, n)), np.full((1, 1), -1 / lag)]])
        b = np.eye(n + 1)[:, n:] / lag
    first, older = flow(A, b, part)
    second, newer = flow(A, b, 1 - part)
    effects = [newer, second @ older] if part else [newer]
    if lag:
        # The cell lags the older value, so the lag's true state is 1 - part ahead of it.
        start = (second @ first)[:, n:]
        kept = math.exp(-(1 - part) / lag) if part else 1.0
        effects[-1] = effects[-1] + (1 - kept) * start
        effects.append(kept * start)
    return np.hstack(effects)[:n]


def _rates(A: Array, given: Array, signal: Signal, table: str) -> tuple[Array, Array]:
    """The slowest continuous model, with time in samples, whose samples are these."""
    poles = np.linalg.eigvals(A)
    if not ((poles.real <= SAMPLING) & (np.abs(poles.imag) <= SAMPLING)).any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rates = np.real(logm(A))
        again, integral = flow(rates, np.eye(len(A)), 1.0)
        if np.abs(again - A).max() <= SAMPLING * np.abs(A).max():
            return rates, np.linalg.solve(integral, given).astype(np.float64)
    key = "lag" if signal.lag else "delay"
    raise SpecError(
        f"The `{key}` of {signal.name} acts between two samples, and `{table}.A` does not tell "
        "what happens there: no continuous plant has these samples. Give the model with "
        f"`{table}.continuous = true`, or keep to delays of whole samples."
    )


def _with_cells(plant: Plant, cells: Sequence[MemoryCell], spec: Spec) -> Plant:
    """The plant with the cells as hidden states. They start at rest, at the `safe` input."""
    assert plant.model is not None
    n, m, size = len(spec.states), len(spec.inputs), len(spec.states) + len(cells)
    signals = spec.inputs + spec.disturbances
    names = [cell.name for cell in cells] + [signal.name for signal in signals]
    rows = np.zeros((len(cells), n + len(names)))
    rest = {signal.name: _rest(signal) for signal in signals}
    for row, cell in enumerate(cells):
        rows[row, n + row] = cell.keep
        rows[row, n + names.index(cell.source)] = 1 - cell.keep
        rest[cell.name] = rest[cell.source]
    A, B, E = np.hsplit(rows, [size, size + m])
    model, noise, below = plant.model, plant.noise_generators, (0, len(cells))
    noise = spec.noise.generators if noise is None else noise
    return replace(
        plant,
        model=Model(
            np.vstack([model.A, A]),
            np.vstack([model.B, B]),
            np.vstack([model.E, E]),
            np.pad(model.c, below),
        ),
        noise_generators=None if noise is None else np.pad(noise, (below, (0, 0))),
        x0=None if plant.x0 is None else np.append(plant.x0, [rest[cell.name] for cell in cells]),
        C=np.pad(np.eye(n) if spec.C is None else spec.C, ((0, 0), below)),
    )


def _rest(signal: Signal) -> float:
    if signal.safe is not None:
        return signal.safe
    if signal.lower is not None and signal.upper is not None:
        return (signal.lower + signal.upper) / 2
    return float(np.clip(0.0, signal.lower, signal.upper)) if signal.lower or signal.upper else 0.0
