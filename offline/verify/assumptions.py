"""What the promise rests on, and what else the design states, that no claim proves."""

from __future__ import annotations

import math
from collections.abc import Iterator

from zonotube.offline.verify.reader import Node


def assumptions(design: Node) -> Iterator[str]:
    learned = not design["transitions"].is_null
    yield (
        "The plant is linear and does not change, and the log came from it."
        if learned
        else "The plant is linear, and is exactly the model that the spec gives."
    )
    when = ", in the log and from now on" if learned else ""
    yield (
        "The noise stays within a bound that is an estimate: it was derived from the log, and "
        "larger noise voids the promise."
        if design["noise"]["estimated"].flag()
        else f"The noise stays within its stated bound{when}."
    )
    for signal in design["disturbances"].entries():
        yield f"{signal['name'].text()} is measured, and stays in its range."
    unlimited = [
        signal["name"].text()
        for signal in design["states"].entries() + design["inputs"].entries()
        if signal["lower"].is_null or signal["upper"].is_null
    ]
    if unlimited:
        yield f"A wide working range stands in for each absent limit of {', '.join(unlimited)}."
    yield "Limits apply at the samples. Nothing is claimed of the plant between them."
    precision = design["rounding"]["precision"].text()
    yield (
        "One step has returned a certified status. From then on each step gets the true state, "
        f"runs in IEEE {precision} precision or better, and has its input applied."
    )
    scenarios = design["scenarios"]
    if learned:
        percent = math.ceil(1000 * min(abs(float(scenarios["bound"].number())), 1)) / 10
        delta = float(scenarios["delta"].number())
        yield (
            f"The scenario layer is statistical: with {100 * (1 - delta):.4g} % confidence, it "
            f"fails for at most {percent:g} % of the models that its sampler draws. "
            "No limit rests on it."
        )
    yield "The monitor's layers and alarms are not checked. No limit rests on them."
