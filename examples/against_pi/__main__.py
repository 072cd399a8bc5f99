"""Design the `tclab` example, run it beside two PI controllers, and print and draw the result."""

from __future__ import annotations

import argparse
import io
import itertools
import sys
import tempfile
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import zonotube
from zonotube.examples.against_pi.trial import (
    PHASE_SECONDS,
    PHASES,
    Trial,
    pi,
    predictive,
    run_trial,
)
from zonotube.offline.design import write_atomically
from zonotube.offline.errors import ZonotubeError
from zonotube.offline.text import aligned
from zonotube.runtime.binding import Controller

BY_RULE = (5.0, 150.0)
"""The gain in %/K and the integral time in s that Skogestad's rules give for this plant."""
_GAINS, _INTEGRAL_TIMES = range(3, 11), range(90, 241, 30)
_SEEDS = range(5)


def searched_pi(period: float) -> tuple[float, float]:
    """The PI with the least absolute error on the trial itself, which no user could tune for."""
    return min(
        itertools.product(_GAINS, _INTEGRAL_TIMES),
        key=lambda tuning: run_trial(pi(tuning[0], tuning[1], period), period, 0).absolute_error,
    )


def compare(controller: Controller) -> dict[str, list[Trial]]:
    """Each controller's trials, one for each seed of the sensor's noise."""
    period = controller.design.sample_time
    trials = {"zonotube": [run_trial(predictive(controller), period, seed) for seed in _SEEDS]}
    for way, (gain, time) in (("by rule", BY_RULE), ("by search", searched_pi(period))):
        runs = [run_trial(pi(gain, time, period), period, seed) for seed in _SEEDS]
        trials[f"PI {way} ({gain:g} %/K, {time:g} s)"] = runs
    return trials


def scores(trials: Mapping[str, Sequence[Trial]]) -> list[list[str]]:
    rows = [["", "absolute error", "overshoot", "largest offset", "input movement"]]
    for name, runs in trials.items():
        each = [(run.absolute_error, run.overshoot, run.offset, run.movement) for run in runs]
        error, overshoot, offset, movement = np.mean(each, axis=0)
        rows.append(
            [
                name,
                f"{error:,.0f} K·s",
                f"{overshoot:.2f} K",
                f"{offset:.2f} K",
                f"{movement:.0f} %",
            ]
        )
    return rows


def picture(trials: Mapping[str, Sequence[Trial]]) -> bytes:
    """The first run of the first two controllers."""
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    ends = np.arange(len(PHASES) + 1) * PHASE_SECONDS / 60
    setpoints = [setpoint for setpoint, _ in PHASES]
    above.stairs(setpoints, ends, baseline=None, color="0.3", linestyle="--", label="setpoint")
    for layer, (name, (trial, *_)) in enumerate(list(trials.items())[:2]):
        minutes = np.arange(trial.powers.size + 1) * trial.sample_time / 60
        style = {"color": f"C{layer}", "linewidth": 1.4, "zorder": 10 - layer}
        above.plot(minutes, np.r_[trial.start, *trial.temperatures], label=name, **style)
        below.stairs(trial.powers.ravel(), minutes, baseline=None, **style)
    arrow = {"arrowstyle": "->", "color": "0.3"}
    above.annotate("the room cools by 5 K", (ends[-2], 42.5), (ends[-2], 45), arrowprops=arrow)
    above.set(ylabel="temperature, °C", xlim=(0, ends[-1]))
    below.set(ylabel="power, %", xlabel="minutes")
    above.legend(frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m zonotube.examples.against_pi", description=__doc__)
    parser.add_argument("-o", "--output", metavar="PNG", type=Path, default=Path("against_pi.png"))
    output = parser.parse_args(arguments).output
    try:
        design = zonotube.design(str(files("zonotube.examples") / "tclab.toml"))
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            trials = compare(zonotube.build(design, folder))
        write_atomically(output, picture(trials))
    except ZonotubeError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    print(*aligned(scores(trials)), sep="\n")
    print(f"Each is the mean of {len(_SEEDS)} runs. Wrote {output}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
