"""The words for the planner and its fallback."""

from __future__ import annotations

from zonotube.offline.design import Signal
from zonotube.offline.round_numbers import quantity

_HELD_BY = {
    "samples": "It is about as fast as the sample time and any dead time allow.",
    "noise": "Any faster, and the noise would move an input too much.",
    "margin": "Any faster, and the loop would be too near to instability.",
    "models": "Any faster, and it would not suit every model that the log allows.",
    "input": "Any faster, and even small steps would take an input to its limit.",
}


def _seconds(value: float) -> str:
    return f"{value:.3g} s" if value < 1000 else f"{value:,.0f} s"


def _response_time(seconds: float, held_by: str) -> str:
    return (
        f"The response time is {_seconds(seconds)}: a small step makes 63% of its way in that "
        f"time. {_HELD_BY[held_by]} `controller.response_time` changes it."
    )


def _response_missed(asked: float, seconds: float, faster: bool) -> str:
    why = (
        "The sample time, any dead time or lag, and the weights of other states allow no less."
        if faster
        else "No slower loop was found that keeps the plant stable."
    )
    return f"The response time is {_seconds(seconds)}, not {_seconds(asked)}. {why}"


def _weighted_response(seconds: float, end: str | None) -> str:
    said = f"The weights give a response time of {_seconds(seconds)}."
    if end == "fastest":
        return f"{said} Cheaper inputs change little: the sample time and any dead time stop it."
    if end == "slowest":
        return (
            f"{said} Dearer inputs change little, as that is near the plant's own pace. "
            "`controller.response_time` can make it slower."
        )
    return said


def _saturates(signal: Signal, state: Signal, step: float) -> str:
    return (
        f"A step of more than about {quantity(step, state, 2)} in {state.name} takes "
        f"{signal.name} to its limit, and is then slower than that."
    )


def _out_of_reach(state: Signal, held: float) -> str:
    return (
        f"{state.name}: by the model, the nearest to its setpoint that can be held is "
        f"{quantity(held, state)}. The controller goes as near as the plant and the limits allow, "
        "and sets `unreachable` while it falls short."
    )


def _held_back(state: Signal, lower: float, upper: float, steps: int) -> str:
    return (
        f"{state.name} is held to about {lower:.3g} to {quantity(upper, state, 3)}, because the "
        f"fallback's horizon of {steps} samples must be enough to stop the plant. A longer "
        "sample_time, or inputs with wider limits, would allow more."
    )


REFUSALS = {
    "no_planner": "No planner for these weights keeps the model stable. Bring them nearer to each "
    "other, or remove them.",
    "no_steady_inside": "No steady state of the model lies inside the limits and the constraints: "
    "the roomiest has {signal.name} at {value:.4g}{signal.unit:unit}. Widen the limits.",
}
STEERING = {
    "response_time": _response_time,
    "weighted_response": _weighted_response,
    "saturates": _saturates,
    "resting": "That time is for all the inputs together. A step is slower while one of them rests "
    "at its limit: {names:and}.",
}
CAUTIONS = {
    "response_missed": _response_missed,
    "restless": "At this speed the noise moves an input by about {part:.0%} of its range in each "
    "step. A longer `controller.response_time` calms it.",
    "thin_margin": "At this speed the loop has little margin for the model's error: its peak "
    "sensitivity is {peak:.2g}. The limits are kept, but it may oscillate. A longer "
    "`controller.response_time` adds margin.",
    "out_of_reach": _out_of_reach,
    "held_back": _held_back,
}
