"""A compiled controller, called from Python. All values are in the user's units."""

from __future__ import annotations

import ctypes
import weakref
from collections.abc import Callable, Sequence
from enum import StrEnum
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from zonotube.offline.design import Array, Design, Output, Precision, Signal
from zonotube.offline.errors import SpecError, ToolError

Signals = tuple[Signal, ...] | tuple[Output, ...]
_Kind = TypeVar("_Kind")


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


class Flag(StrEnum):
    """Something that a step did, which breaks no promise."""

    OVERRIDDEN = "overridden"
    UNREACHABLE = "unreachable"


class _Unpacked(NamedTuple):
    u: Array
    status: Status
    zone: Zone
    alarms: frozenset[Alarm]
    nominal: Array


class StepResult(_Unpacked):
    """The input to apply. `nominal` is the plan's first state, or NaN without a plan.

    `target` is what the states that have a setpoint are being steered to. Like `flags`, it is not
    among the five values that a result unpacks to.
    """

    target: Array = np.empty(0)
    flags: frozenset[Flag] = frozenset()

    def __new__(
        cls,
        u: Array,
        status: Status,
        zone: Zone,
        alarms: frozenset[Alarm],
        nominal: Array,
        target: Array | None = None,
        flags: frozenset[Flag] = frozenset(),
    ) -> StepResult:
        result = tuple.__new__(cls, (u, status, zone, alarms, nominal))
        if target is not None:
            result.target = target
        result.flags = flags
        return result

    def _replace(self, /, **changes: Any) -> StepResult:
        return StepResult(
            **{**self._asdict(), "target": self.target, "flags": self.flags, **changes}
        )


class Plan(NamedTuple):
    """The nominal states, one row more than the horizon, and the nominal inputs."""

    states: Array
    inputs: Array


_STATUSES, _ZONES = tuple(Status), tuple(Zone)


def _by_bits(kinds: Sequence[_Kind]) -> tuple[frozenset[_Kind], ...]:
    return tuple(
        frozenset(kind for bit, kind in enumerate(kinds) if bits >> bit & 1)
        for bits in range(1 << len(kinds))
    )


_ALARMS, _FLAGS = _by_bits(tuple(Alarm)), _by_bits(tuple(Flag))
_LARGEST_INT = 2**31 - 1
_HOOK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)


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
        self._tracked = tuple(design.states[i] for i in design.tracked)
        self._setpoint = np.array([state.setpoint for state in self._tracked], dtype=np.float64)
        sizes = [len(design.measured), m, m, n, len(self._tracked) + 1]
        sizes += [len(design.disturbances) + 1, (horizon + 1) * n, horizon * m]
        self._exchange = np.zeros(sum(sizes), "f4" if self.precision == "single" else "f8")
        parts = np.split(self._exchange, np.cumsum(sizes[:-1]))
        self._y, self._u, self._wish, self._nominal, target, d, self._states, self._inputs = parts
        self._target, self._d = target[:-1], d[:-1]
        self._exchange_address = ctypes.c_void_p(self._exchange.ctypes.data)
        self._step = self._library.zt_bound_step

        self._state = (ctypes.c_double * (self._constant("size") // 8 + 1))()
        self._function("init")(self._state)
        weakref.finalize(self, self._function("release"), self._state)

    def step(self, x: ArrayLike | None, d: ArrayLike | None = None) -> StepResult:
        """One sample, of the states or else the outputs. None or NaN gives `bad_input`."""
        return self._sample(self._step, x, d)

    def filter(
        self, x: ArrayLike | None, wish: ArrayLike | None, d: ArrayLike | None = None
    ) -> StepResult:
        """A step with the caller's wish in place of the planner's. Any wish is safe, NaN too."""
        need_filter(self.design)
        _fill(self._wish, wish, "the wish", self.design.inputs)
        return self._sample(self._library.zt_bound_filter, x, d)

    def _sample(self, function: Any, x: ArrayLike | None, d: ArrayLike | None) -> StepResult:
        _fill(self._y, x, "x", self.design.measured)
        if d is not None or len(self._d):
            _fill(self._d, d, "d", self.design.disturbances)
        code = function(self._state, self._exchange_address)
        return StepResult(
            self._u.astype(np.float64),
            _STATUSES[code & 15],
            _ZONES[code >> 4 & 15],
            _ALARMS[code >> 8 & 15],
            self._nominal.astype(np.float64),
            self._target.astype(np.float64),
            _FLAGS[code >> 12],
        )

    def reset(
        self, held_input: ArrayLike | None = None, last_input: ArrayLike | None = None
    ) -> None:
        """Forget the plan and the past, but not the setpoints.

        The plant has rested at `held_input`, or the actuator holds `last_input` and the past is
        unknown. With neither, the last input is taken to be the safe one.
        """
        if held_input is None and last_input is None:
            self._function("reset")(self._state)
        elif last_input is None:
            self._reset_with("reset_from", held_input, "held_input")
        elif held_input is None:
            self._reset_with("reset_after", last_input, "last_input")
        else:
            raise SpecError("give reset either held_input or last_input, not both.")

    def _reset_with(self, function: str, values: ArrayLike | None, name: str) -> None:
        inputs, limits = self.design.inputs, self.design.limits.u
        u = self._array(values, name, inputs)
        if not self._function(function)(self._state, u.ctypes):
            worst = int(np.argmax(np.maximum(limits.lower - u, u - limits.upper)))
            raise SpecError(
                f"{name}: {inputs[worst].name} = {u[worst]:g} is not within its limits, "
                f"{limits.lower[worst]:g} to {limits.upper[worst]:g}."
            )

    def set_setpoint(self, values: ArrayLike) -> None:
        """One value for each state that has a setpoint, in the spec's order. Any is safe."""
        if self.design.tracking is None:
            raise SpecError(
                f"{self.design.name}: the setpoints are compiled in. To change them at run time, "
                f"design again {advice_for_tracking(self.design)}."
            )
        wanted = np.empty(len(self._tracked))
        _fill(wanted, values, "the setpoint", self._tracked)
        if not np.isfinite(wanted).all():
            raise SpecError(f"a setpoint must be finite, but these are {wanted.tolist()}.")
        largest = np.finfo(self._exchange.dtype).max
        rounded = wanted.clip(-largest, largest).astype(self._exchange.dtype)
        self._function("set_setpoint")(self._state, rounded.ctypes)
        self._setpoint = wanted

    @property
    def setpoint(self) -> Array:
        """The values last given to `set_setpoint`, and at first the spec's."""
        return self._setpoint.copy()

    @property
    def target(self) -> Array:
        """What the states that have a setpoint are being steered to."""
        self._function("get_target")(self._state, self._target.ctypes)
        return self._target.astype(np.float64)

    def plan(self) -> Plan | None:
        """The last step's plan, or None if that step was not certified, or was a `filter`."""
        if not self._function("get_plan")(self._state, self._states.ctypes, self._inputs.ctypes):
            return None
        horizon = self.design.horizon
        return Plan(
            self._states.astype(np.float64).reshape(horizon + 1, -1),
            self._inputs.astype(np.float64).reshape(horizon, -1),
        )

    def zone(self, x: ArrayLike) -> Zone:
        """The zone of any state. The controller is not changed."""
        code: int = self._function("zone")(self._array(x, "x", self.design.states).ctypes)
        return _ZONES[code]

    def may_meet(self, lower: ArrayLike, upper: ArrayLike | None = None) -> bool:
        """False only if no settled state can lie in the box, or at the point `lower`."""
        low = self._array(lower, "lower", self.design.states)
        high = self._array(lower if upper is None else upper, "upper", self.design.states)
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

    def set_deadline(self, is_late: Callable[[], bool] | None) -> None:
        """The solver and recovery poll `is_late`, and stop once it is true. None removes it."""
        hook = None if is_late is None else _HOOK(lambda _: bool(is_late()))
        self._function("set_deadline")(self._state, hook, None)
        self._hook = hook  # the C holds no reference of its own

    def _array(self, values: ArrayLike | None, name: str, signals: Signals) -> Array:
        array = np.empty(len(signals), self._exchange.dtype)
        _fill(array, values, name, signals)
        return array

    def _function(self, name: str) -> Any:
        return getattr(self._library, f"{self._prefix}_{name}")

    def _constant(self, name: str) -> int:
        return ctypes.c_int.in_dll(self._library, f"zt_bound_{name}").value


def need_filter(design: Design) -> None:
    if design.planner is None:
        raise SpecError(
            f"{design.name}: it has no filter. Design again with `edition = 3`, and without "
            "`abs_weight`, a region, keep-outs or the rigid tube."
        )


def advice_for_tracking(design: Design) -> str:
    """Some keys need the rigid tube, which cannot follow setpoints."""
    shapes = design.nonconvex
    keys = ["`abs_weight`"] * bool(design.cost.absolute.any())
    keys += ["the keep-outs"] * bool(shapes and shapes.keep_outs)
    keys += ["the region or curved constraints"] * bool(shapes and shapes.region)
    keys += ["`controller.terminal`"] * (design.terminal.kind != "maximal")
    without = f"without {' and '.join(keys)}, and " if keys else ""
    edition = "" if design.planner else "`edition = 3` or "
    return f"{without}with {edition}`controller.tracking = true`"


def _fill(buffer: Array, values: ArrayLike | None, name: str, signals: Signals) -> None:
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
