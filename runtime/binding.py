"""A compiled controller, called from Python. All values are in the user's units."""

from __future__ import annotations

import ctypes
import weakref
from enum import StrEnum
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from zonotube.offline.design import Array, Design, Precision, Signal
from zonotube.offline.errors import SpecError, ToolError


class Status(StrEnum):
    """What a step's input rests on."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    SHIFTED = "shifted"
    UNCERTIFIED = "uncertified"
    BAD_INPUT = "bad_input"

    @property
    def certified(self) -> bool:
        return self not in (Status.UNCERTIFIED, Status.BAD_INPUT)


class Zone(StrEnum):
    """The innermost layer that holds a state."""

    CORE = "core"
    TERMINAL = "terminal"
    ENVELOPE = "envelope"
    TRANSIT = "transit"
    OUTSIDE = "outside"


class Alarm(StrEnum):
    """Something that the promise rules out."""

    MODEL = "model"
    ENVELOPE = "envelope"
    LIMITS = "limits"


class StepResult(NamedTuple):
    """The input to apply. `nominal` is the centre of the state's tube, or NaN without a plan."""

    u: Array
    status: Status
    zone: Zone
    alarms: frozenset[Alarm]
    nominal: Array


class Plan(NamedTuple):
    """The nominal states, one row more than the horizon, and the nominal inputs."""

    states: Array
    inputs: Array


_STATUSES, _ZONES = tuple(Status), tuple(Zone)
_ALARMS = tuple(
    frozenset(alarm for bit, alarm in enumerate(Alarm) if bits >> bit & 1)
    for bits in range(1 << len(Alarm))
)
_LARGEST_INT = 2**31 - 1


class Controller:
    """One instance of a compiled controller. Use it from one thread at a time."""

    def __init__(self, library: Path, prefix: str, design: Design, project_directory: Path) -> None:
        try:
            self._library = ctypes.CDLL(str(library))
        except OSError as error:
            raise ToolError(f"cannot load the compiled controller: {error}") from error
        self.design, self.project_directory, self._prefix = design, project_directory, prefix
        self.precision: Precision = "single" if self._constant("single") else "double"
        self._max_iterations = self._constant("max_iterations")

        # The members of zt_exchange in binding.c.
        n, m, horizon = len(design.states), len(design.inputs), design.horizon
        sizes = [n, m, n, len(design.disturbances) + 1, (horizon + 1) * n, horizon * m]
        self._exchange = np.zeros(sum(sizes), "f4" if self.precision == "single" else "f8")
        self._x, self._u, self._nominal, d, self._states, self._inputs = np.split(
            self._exchange, np.cumsum(sizes[:-1])
        )
        self._d = d[:-1]
        self._exchange_address = ctypes.c_void_p(self._exchange.ctypes.data)
        self._step = self._library.zt_bound_step

        self._state = (ctypes.c_double * (self._constant("size") // 8 + 1))()
        self._function("init")(self._state)
        weakref.finalize(self, self._function("release"), self._state)

    def step(self, x: ArrayLike | None, d: ArrayLike | None = None) -> StepResult:
        """One sample. None or NaN is a missing measurement, and gives `bad_input`."""
        _fill(self._x, x, "x", self.design.states)
        if d is not None or len(self._d):
            _fill(self._d, d, "d", self.design.disturbances)
        code = self._step(self._state, self._exchange_address)
        return StepResult(
            self._u.astype(np.float64),
            _STATUSES[code & 15],
            _ZONES[code >> 4 & 15],
            _ALARMS[code >> 8],
            self._nominal.astype(np.float64),
        )

    def reset(self) -> None:
        """Forget the plan and the last transition."""
        self._function("reset")(self._state)

    def plan(self) -> Plan | None:
        """The last step's plan, or None if that step was not certified."""
        if not self._function("get_plan")(self._state, self._states.ctypes, self._inputs.ctypes):
            return None
        horizon = self.design.horizon
        return Plan(
            self._states.astype(np.float64).reshape(horizon + 1, -1),
            self._inputs.astype(np.float64).reshape(horizon, -1),
        )

    def zone(self, x: ArrayLike) -> Zone:
        """The zone of any state. The controller is not changed."""
        _fill(self._x, x, "x", self.design.states)
        code: int = self._function("zone")(self._x.ctypes)
        return _ZONES[code]

    def may_meet(self, lower: ArrayLike, upper: ArrayLike | None = None) -> bool:
        """False only if no settled state can lie in the box, or at the point `lower`."""
        low, high = np.empty((2, len(self._x)), self._x.dtype)
        _fill(low, lower, "lower", self.design.states)
        _fill(high, lower if upper is None else upper, "upper", self.design.states)
        if (low > high).any():
            raise SpecError(f"the box's lower corner {low} lies above its upper one, {high}.")
        return bool(self._function("may_meet")(low.ctypes, high.ctypes))

    @property
    def max_iterations(self) -> int:
        """The cap on the solver's iterations in each step. The promise holds for any."""
        return self._max_iterations

    @max_iterations.setter
    def max_iterations(self, iterations: int) -> None:
        if not isinstance(iterations, Integral) or not 0 <= iterations <= _LARGEST_INT:
            raise SpecError(f"max_iterations is a whole number from 0 up, not {iterations!r}.")
        self._max_iterations = int(iterations)
        self._function("set_max_iterations")(self._state, self._max_iterations)

    def _function(self, name: str) -> Any:
        return getattr(self._library, f"{self._prefix}_{name}")

    def _constant(self, name: str) -> int:
        return ctypes.c_int.in_dll(self._library, f"zt_bound_{name}").value


def _fill(buffer: Array, values: ArrayLike | None, name: str, signals: tuple[Signal, ...]) -> None:
    if values is None:
        buffer[:] = np.nan
        return
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise SpecError(f"{name} is not an array of numbers: {error}") from error
    if array.shape != buffer.shape:
        if array.size != buffer.size or array.squeeze().ndim > 1:
            names = ", ".join(signal.name for signal in signals) or "the design has none"
            raise SpecError(
                f"{name} needs {buffer.size} values ({names}), but its shape is {array.shape}."
            )
        array = array.ravel()
    if buffer.itemsize == array.itemsize:
        buffer[:] = array
    else:
        with np.errstate(over="ignore"):
            buffer[:] = array
