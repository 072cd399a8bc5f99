"""The tables that take a step from its measurements to z, and out to its input."""

from __future__ import annotations

import numpy as np

from zonotube.codegen.emit import c_text
from zonotube.codegen.emit.constants import Tables
from zonotube.codegen.online.precision import UNIT_ROUNDOFF
from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array, Box, Slabs
from zonotube.offline.errors import NotCertifiable


def add_signals(tables: Tables, problem: Problem) -> None:
    for add in (_add_units, _add_rates, _add_rows, _add_memory, _add_observer):
        add(tables, problem)


def safe_input(problem: Problem) -> Array:
    """The design's safe input, still within its limits when rounded."""
    limits, precision = problem.design.limits.u, problem.precision
    return np.clip(
        problem.design.safe_input,
        c_text.rounded(limits.lower, precision, 1.0),
        c_text.rounded(limits.upper, precision, -1.0),
    )


def _add_units(tables: Tables, problem: Problem) -> None:
    design, limits, n = problem.design, problem.design.limits, len(problem.design.states)
    # Rounding is monotone, so a measurement within its limits is within the nearest ones.
    tables.box("user_state", Box(limits.x.lower[:n], limits.x.upper[:n]), inward=0.0)
    tables.box("user_disturbance", limits.d, inward=0.0)
    tables.box("given_input", limits.u, inward=0.0)
    tables.box("user_input", limits.u)
    tables.array("tracked", np.array(design.tracked, dtype=np.int64))
    tables.array("state_reference", design.reference.x[:n])
    tables.array("state_inverse_scale", 1 / design.scale.x[:n])
    tables.array("disturbance_reference", design.reference.d)
    tables.array("disturbance_inverse_scale", 1 / design.scale.d)
    tables.array("input_reference", design.reference.u)
    tables.array("input_scale", design.scale.u)
    error = design.rounding.state
    tables.box("entry", Box(problem.limits.lower + error, problem.limits.upper - error))


def _add_rates(tables: Tables, problem: Problem) -> None:
    """The most that each input may move, less the rounding of the last input and of their sum."""
    design, limits = problem.design, problem.design.limits.u
    roundoff, steps = UNIT_ROUNDOFF[problem.precision], []
    for signal, size in zip(design.inputs, np.maximum(-limits.lower, limits.upper), strict=True):
        step = np.inf if signal.max_rate is None else signal.max_rate * design.sample_time
        steps.append(min(step * (1 - 4 * UNIT_ROUNDOFF["double"]) - 2 * roundoff * size, 4 * size))
        if not steps[-1] > 0:
            raise NotCertifiable(
                f"{signal.name}: its max_rate allows {step:g} in a sample, which is less than "
                f"{problem.precision} precision can resolve.",
                "precision",
            )
    tables.macro("RATES", any(signal.max_rate is not None for signal in design.inputs))
    tables.array("user_input_step", c_text.rounded(steps, problem.precision, -1.0))


def _add_rows(tables: Tables, problem: Problem) -> None:
    """Rows without an input for the monitor, and the constraints with one for recovery."""
    design, rows, steerable = problem.design, problem.design.rows, problem.steerable
    stated = np.arange(problem.rows) < (0 if rows is None else len(rows.constraints))
    written = np.flatnonzero(stated & steerable)
    tables.macro("INPUT_ROWS", int(steerable.sum()))
    tables.macro("INPUT_CONSTRAINTS", len(written))
    states = problem.row_map[:, : problem.entries]
    limits = Box(np.zeros(0), np.zeros(0)) if rows is None else rows.limits
    error = np.abs(states) @ design.rounding.state + 2 * problem.gamma
    for name, own in ("state_rows", stated & ~steerable), ("between_rows", ~stated & ~steerable):
        lower, upper = (limits.lower - error)[own], (limits.upper + error)[own]
        tables.slabs(name, Slabs(states[own], lower, upper))
    # A row's coefficients sum to at most 1, and each input is scaled back and forth once.
    ratio = np.abs(design.reference.u) / design.scale.u
    slack = 2 * problem.gamma + UNIT_ROUNDOFF[problem.precision] * float(4 * ratio.max() + 8)
    lower, upper = (limits.lower + error)[written], (limits.upper - error)[written]
    tables.macro("ROW_ROUNDING", slack)
    tables.array("constraint_rows", written)
    tables.box("constraint", Box(lower + 2 * slack, upper - 2 * slack))


def _add_memory(tables: Tables, problem: Problem) -> None:
    """The tables of estimate/past.c."""
    design, memory, cells = problem.design, problem.design.memory, problem.design.cells
    n, groups = len(design.states), (design.states, cells, design.inputs, design.disturbances)
    places = {name: i for i, name in enumerate(each.name for group in groups for each in group)}
    sources = np.array([places[cell.source] for cell in cells], dtype=np.int64)
    roots = sources.copy()
    for cell, source in enumerate(sources):
        roots[cell] = roots[source - n] if n <= source < problem.entries else source
    reference = np.concatenate([design.reference.x, design.reference.u, design.reference.d])
    scale = np.concatenate([design.scale.x, design.scale.u, design.scale.d])
    changes = np.array([cell.change for cell in cells], dtype=np.int64)
    own, first_disturbance = slice(n, problem.entries), problem.entries + problem.inputs
    tables.macro("MEMORY_WARM_UP", 0 if memory is None else memory.warm_up)
    tables.macro("HELD_WARM_UP", 0 if memory is None else memory.held_warm_up)
    tables.macro("REMEMBERS_DISTURBANCES", bool((roots >= first_disturbance).any()))
    tables.array("cell_source", sources)
    tables.array("cell_is_change", changes)
    tables.array("cell_is_of_input", 1 * ((roots >= problem.entries) & (roots < first_disturbance)))
    tables.array("cell_keep", [float(cell.keep) for cell in cells])
    tables.array("cell_ratio", scale[sources] / scale[own])
    tables.array("cell_shift", ((1 - changes) * reference[sources] - reference[own]) / scale[own])


def _add_observer(tables: Tables, problem: Problem) -> None:
    design, observer, n = problem.design, problem.design.observer, len(problem.design.states)
    tables.macro("OBSERVER", observer is not None)
    if observer is None:
        return
    C = observer.C * design.scale.x[:n] / observer.scale[:, None]
    tables.macro("WINDOW", observer.window)
    tables.array("c", C)
    tables.array("observer_gain", observer.gain)
    tables.array("observer_start", observer.start)
    tables.array("output_reference", observer.reference)
    tables.array("output_inverse_scale", 1 / observer.scale)
    lower, upper = problem.limits.lower[:n], problem.limits.upper[:n]
    error = design.rounding.state[:n] + observer.error
    tables.box("estimate", Box(lower + error, upper - error))
    # What the sensors can read while the states keep their limits. Outer.
    noise = np.array([output.noise for output in observer.outputs]) / observer.scale
    middle, reach = C @ (upper + lower) / 2, np.abs(C) @ (upper - lower) / 2 + noise
    reach += (
        2 * problem.gamma * (reach + np.abs(middle) + np.abs(observer.reference) / observer.scale)
    )
    tables.box("output", Box(middle - reach, middle + reach), inward=-1.0)
