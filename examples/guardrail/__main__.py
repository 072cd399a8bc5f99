"""Put a badly tuned PI behind the filter that the `oven` example learns, and draw both runs."""

from __future__ import annotations

import argparse
import io
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import zonotube
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.offline.design import Array, Design, write_atomically
from zonotube.offline.errors import ZonotubeError
from zonotube.runtime.binding import Controller

SETPOINT, STEPS = 215.0, 180
_GAIN, _INTEGRAL_TIME = 1.2, 45.0
"""In %/K and in seconds. The integral is far too quick for this oven, and it winds up."""


@dataclass(frozen=True)
class Trace:
    """For each step: the oven's temperature, the PI's wish within 0 to 100 %, and what it got."""

    temperatures: Array
    wishes: Array
    duties: Array


def run(design: Design, apply: Callable[[Array, float], float]) -> Trace:
    """From a cold oven. `apply` turns the reading and the wish into the duty."""
    oven, integral, rows = LinearPlant(design, x0=design.plant.x0), 0.0, []
    for _ in range(STEPS):
        push = _GAIN * (SETPOINT - oven.y[0])
        integral = float(np.clip(integral + push * design.sample_time / _INTEGRAL_TIME, 0, 100))
        wish = float(np.clip(integral + push, 0, 100))
        rows.append((oven.x[0], wish, duty := apply(oven.y, wish)))
        oven.step([duty])
    return Trace(*np.array(rows).T)


def compare(controller: Controller) -> tuple[Trace, Trace]:
    """The PI alone, and behind the filter."""
    controller.reset(held_input=[0.0])
    return (
        run(controller.design, lambda reading, wish: wish),
        run(controller.design, lambda reading, wish: controller.filter(reading, [wish]).u[0]),
    )


def picture(design: Design, alone: Trace, guarded: Trace) -> bytes:
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    minutes = np.arange(STEPS + 1) * design.sample_time / 60
    above.axhline(design.limits.x.upper[0], color="C3", linewidth=1, label="limit")
    above.axhline(SETPOINT, color="0.3", linestyle="--", linewidth=1, label="setpoint")
    for trace, name, color in (alone, "the PI alone", "C1"), (guarded, "behind the filter", "C0"):
        above.plot(minutes[:-1], trace.temperatures, color=color, label=name)
    below.stairs(guarded.wishes, minutes, baseline=None, color="0.6", label="the PI's wish")
    below.stairs(
        guarded.duties, minutes, baseline=None, color="C0", label="what the filter applies"
    )
    above.set(ylabel="temperature, °C", xlim=(0, minutes[-1]), ylim=(150, None))
    below.set(ylabel="duty, %", xlabel="minutes")
    above.legend(frameon=False, loc="lower right")
    below.legend(frameon=False, loc="upper right")
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m zonotube.examples.guardrail", description=__doc__)
    parser.add_argument("-o", "--output", metavar="PNG", type=Path, default=Path("guardrail.png"))
    output = parser.parse_args(arguments).output
    try:
        design = zonotube.design(str(files("zonotube.examples") / "oven.toml"))
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            alone, guarded = compare(zonotube.build(design, folder))
        write_atomically(output, picture(design, alone, guarded))
    except ZonotubeError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    changed = np.count_nonzero(guarded.duties != guarded.wishes)
    print(f"The limit is {design.limits.x.upper[0]:g} °C.")
    print(f"The PI alone reaches {alone.temperatures.max():.1f} °C.")
    print(f"Behind the filter it reaches {guarded.temperatures.max():.1f} °C.")
    print(f"The filter changed {changed} of {STEPS} wishes. Wrote {output}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
