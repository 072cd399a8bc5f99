"""The keys that do not work together. Each refusal names both."""

from __future__ import annotations

from collections.abc import Iterator

from zonotube.offline.errors import SpecError
from zonotube.offline.spec import MAX_CELLS_OF_MEMORY, Spec
from zonotube.offline.spec.memory import depth


def refuse_unsupported(spec: Spec) -> None:
    for first, second, advice in _conflicts(spec):
        raise SpecError(f"`{first}` cannot be combined with `{second}`. {advice}")
    if spec.data and spec.data.closed_loop and spec.controller.gain is None:
        raise SpecError(
            "`data.closed_loop` needs the `controller.gain` that it was recorded under."
        )
    if spec.controller.tracking and all(state.setpoint is None for state in spec.states):
        raise SpecError("`controller.tracking` needs a state with a `setpoint`.")
    _refuse_long_memory(spec)


def _conflicts(spec: Spec) -> Iterator[tuple[str, str, str]]:
    controller, rigid = spec.controller, spec.needs_rigid_tube
    if controller.tracking and controller.tube == "rigid":
        yield "controller.tracking", 'controller.tube = "rigid"', "It needs the growing tube."
    if rigid and controller.tracking:
        advice = "Tracking needs the growing tube, and the other the rigid one. Remove one."
        yield "controller.tracking", rigid, advice
    if (planned := spec.needs_planner) and controller.planner is False:
        yield planned, "controller.planner = false", "It needs the planner."
    if planned and (rigid or controller.tube == "rigid"):
        advice = "The planner needs the growing tube, and the other the rigid one. Remove one."
        yield planned, rigid or 'controller.tube = "rigid"', advice
    if rigid and controller.tube == "growing":
        yield 'controller.tube = "growing"', rigid, "That needs the rigid tube. Remove one."
    if spec.region and spec.curved:
        yield "region", "constraints", "A design has one region. Write it as inequalities too."
    history = next((f"states.{s.name}.history" for s in spec.states if s.history), None)
    if spec.outputs:
        if spec.data:
            yield "outputs", "data", "An observer needs a known model. A log's columns are states."
        if history:
            yield "outputs", history, "An estimated state has no measured changes."
        if rigid in ("region", "constraints") or spec.keep_outs:
            key = rigid if rigid in ("region", "constraints") else "keep_out"
            yield "outputs", key, "Curved limits and keep-outs need every state to be measured."
    if spec.model and history:
        yield history, "model.A", "A known model reads no past changes. Give it another state."
    if spec.model and spec.memory == "auto":
        advice = "The memory is found in a log. With a known model, state each `delay` and `lag`."
        yield 'model.memory = "auto"', "model.A", advice
    if spec.noise.estimator == "box":
        remembered = [key for key, cells in _memory(spec).items() if cells]
        for key in ['model.memory = "auto"'] if spec.searches_memory else remembered:
            yield 'noise.estimator = "box"', key, 'A memory needs "statistical".'


def _memory(spec: Spec) -> dict[str, int]:
    """The cells that each key asks for."""
    counts = {f"states.{state.name}.history": state.history or 0 for state in spec.states}
    for group in ("inputs", "disturbances"):
        for signal in getattr(spec, group):
            counts[f"{group}.{signal.name}.delay"] = depth(signal, spec.sample_time)
            counts[f"{group}.{signal.name}.lag"] = bool(signal.lag)
    return counts


def _refuse_long_memory(spec: Spec) -> None:
    counts = _memory(spec)
    if (total := sum(counts.values())) > MAX_CELLS_OF_MEMORY:
        key = max(counts, key=counts.__getitem__)
        raise SpecError(
            f"At a `sample_time` of {spec.sample_time:g} s the controller would remember "
            f"{total:.6g} values, {counts[key]:.6g} of them for `{key}`; at most "
            f"{MAX_CELLS_OF_MEMORY} are supported. Sample more slowly."
        )
