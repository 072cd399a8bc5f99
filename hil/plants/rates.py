"""A plant that is given by its rates of change, integrated over one sample at a time."""

from __future__ import annotations

import math
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from zonotube.hil.steps import Signals
from zonotube.offline.design import Array, Model, Plant
from zonotube.offline.design.formula import Formula, Operation, parse
from zonotube.offline.errors import SpecError

_RELATIVE, _ABSOLUTE = 1e-9, 1e-12
"""The error that one step of the integrator may make in a state."""
_MOST_STEPS = 100_000
_CAUTIOUS_STEPS = 1000
"""The least steps of a second try, for a plant that only a long trial step took out of bounds."""
_ESCAPED = 1e6
"""A state that defeats the integrator after growing by this factor in one sample has diverged."""
_NUDGE = 1e-5

_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "negate": operator.neg,
    "abs": abs,
    "min": min,
    "max": max,
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tanh")},
}


class Program:
    """Formulas in floating point, as one list of instructions. What they share is done once."""

    def __init__(
        self, formulas: Sequence[Formula], names: Sequence[str], constants: Mapping[str, float]
    ) -> None:
        self._names = names
        self._places: dict[object, int] = {name: place for place, name in enumerate(names)}
        self._values = [0.0] * len(names)
        self._instructions: list[tuple[int, Callable[..., float], int, int | None]] = []
        self._sources: dict[int, tuple[Formula, Operation]] = {}
        self._constants = constants
        self._results = [self._compile(formula) for formula in formulas]

    def __call__(self, given: list[float]) -> list[float]:
        """Raises OverflowError, or SpecError where a formula is undefined."""
        values = given + self._values[len(given) :]
        try:
            for place, function, first, second in self._instructions:
                values[place] = (
                    function(values[first])
                    if second is None
                    else function(values[first], values[second])
                )
        except (ValueError, ZeroDivisionError):
            formula, (kind, _, token) = self._sources[place]
            done = f"{kind}({values[first]:.6g})"
            if second is not None:
                done = f"({values[first]:.6g}) {kind} ({values[second]:.6g})"
            pairs = zip(self._names, given, strict=True)
            where = ", ".join(f"{name} = {v:.6g}" for name, v in pairs if name in formula.names)
            problem = f"{done} is undefined" + f", and the plant gets to {where}" * bool(where)
            raise formula.error(token.error(problem)) from None
        return [values[place] for place in self._results]

    def _compile(self, formula: Formula) -> int:
        def placed(operation: Operation, operands: Sequence[int]) -> int:
            kind, _, token = operation
            key: object = (kind, *operands) if operands else token.name
            key = float(token.text) if kind == "number" else key
            if key not in self._places:
                self._places[key] = place = len(self._values)
                value = key if isinstance(key, float) else 0.0
                self._values.append(self._constants[token.name] if kind == "name" else value)
                if operands:
                    second = operands[1] if operands[1:] else None
                    self._instructions.append((place, _ARITHMETIC[kind], operands[0], second))
                    self._sources[place] = formula, operation
            return self._places[key]

        return formula.fold(placed)


class Flow:
    """The spec's `plant.rates` from one sample to the next, with u and d held in between.

    Its state is the spec's states and then the hidden ones. Without any of those, the plant is
    behind the stated delays and lags, and its state goes on with each lag and each delayed value.
    """

    def __init__(self, plant: Plant, signals: Signals) -> None:
        rates, parameters = plant.rates or {}, plant.parameters or {}
        seen, drivers = (
            [each.name for each in signals.states],
            signals.inputs + signals.disturbances,
        )
        self.names = seen + [name for name in rates if name not in seen]
        given = self.names + [each.name for each in drivers]
        formulas = [
            parse(f"plant.rates.{name}", rates.get(name, ""), [*given, *parameters])
            for name in self.names
        ]
        self._program = Program(formulas, given, parameters)
        self._period, self._inputs = signals.sample_time, len(signals.inputs)
        bare = len(self.names) > len(seen)
        self._lags = [(i, each.lag) for i, each in enumerate(drivers) if each.lag and not bare]
        self._delays = [0 if bare else round((x.delay or 0) / self._period, 9) for x in drivers]
        self._ends = np.cumsum([len(self.names) + len(self._lags), *np.ceil(self._delays)], 0, int)
        self._times = sorted({0.0, 1.0, *(delay % 1 for delay in self._delays)})
        self._reached: list[float] = []
        self.size = int(self._ends[-1])

    def step(self, state: Array, u: Array, d: Array) -> Array:
        """The next state, which is not finite once the plant has diverged."""
        moving, *pasts = np.split(state, self._ends[:-1])
        lines = [[now, *past] for now, past in zip([*u, *d], pasts, strict=True)]
        for start, end in pairwise(self._times):
            ages = (math.ceil(delay - (start + end) / 2) for delay in self._delays)
            acting = [float(line[age]) for line, age in zip(lines, ages, strict=True)]
            if np.isfinite(moving).all():
                moving = self._integrate(moving, acting, (end - start) * self._period)
        return np.concatenate([moving, *(line[:-1] for line in lines)])

    @np.errstate(invalid="ignore")
    def linearised(self, state: Array, u: Array, d: Array) -> Model:
        """The sampled model that touches `step` here, by central differences."""
        point, cuts = np.concatenate([state, u, d]), [self.size, self.size + self._inputs]
        middle = self.step(state, u, d)

        def slope(nudge: Array) -> Array:
            """One-sided at the edge of where the rates are defined."""
            sides = []
            for sign in (1, -1):
                try:
                    sides.append(sign * (self.step(*np.split(point + sign * nudge, cuts)) - middle))
                except SpecError:
                    if sign < 0 and not sides:
                        raise
            return np.asarray(np.mean(sides, axis=0) / nudge.sum())

        nudges = np.diag(_NUDGE * np.where(np.abs(point) > _NUDGE, np.abs(point), 1.0))
        slopes = np.nan_to_num(np.column_stack([slope(nudge) for nudge in nudges]), False, 0, 0, 0)
        A, B, E = np.hsplit(slopes, cuts)
        return Model(A, B, E, np.nan_to_num(middle, False, 0, 0, 0) - slopes @ point)

    def _rates(self, moving: Array, _: float, acting: list[float]) -> list[float]:
        self._reached = values = moving.tolist()
        if not self._lags:
            return self._program(values + acting)
        count, lagged, rates = len(self.names), acting.copy(), []
        for (index, seconds), value in zip(self._lags, values[count:], strict=True):
            lagged[index] = value
            rates.append((acting[index] - value) / seconds)
        return self._program(values[:count] + lagged) + rates

    def _integrate(self, moving: Array, acting: list[float], seconds: float) -> Array:
        """By LSODA, which takes implicit steps wherever the plant is stiff."""
        options: dict[str, Any] = {"rtol": _RELATIVE, "atol": _ABSOLUTE, "mxstep": _MOST_STEPS}
        failure: Exception | None = None
        times = [0, seconds]
        for longest in (seconds, seconds / _CAUTIOUS_STEPS):
            try:
                with warnings.catch_warnings(action="error", category=ODEintWarning):
                    path = odeint(
                        self._rates,
                        moving,
                        times,
                        (acting,),
                        tcrit=times[1:],
                        hmax=longest,
                        **options,
                    )
                if np.isfinite(path[-1]).all():
                    return np.asarray(path[-1])
            except (SpecError, ODEintWarning, OverflowError) as error:
                failure = error
        grown = not (np.abs(self._reached) < _ESCAPED * (1 + np.abs(moving))).all()
        if grown or isinstance(failure, OverflowError):
            return np.copysign(np.inf, self._reached)
        if isinstance(failure, SpecError):
            raise failure
        pairs = zip(self.names, self._reached, strict=False)
        where = ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
        raise SpecError(
            f"`plant.rates` cannot be integrated past {where}: a rate jumps or has no bound there. "
            "Smooth a jump with tanh."
        )
