"""What `design` and `demo` say of a design: in lines for people, and in keys for programs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from zonotube.offline.design import Design
from zonotube.offline.diagnosis.changes import edition_gains
from zonotube.offline.evidence.replay import Replay
from zonotube.offline.pipeline import Outcome
from zonotube.offline.round_numbers import down, quantity, step_below, up
from zonotube.offline.spec import EDITION, Spec
from zonotube.offline.text import aligned, counted, listed
from zonotube.report.drawing import duration
from zonotube.report.performance import Merit, Performance, Rival
from zonotube.report.tryout import Tryout
from zonotube.words import by_section


@dataclass(frozen=True)
class Summary:
    """`spec` is as the user wrote it."""

    spec: Spec
    outcome: Outcome
    tried: Tryout

    def keys(self) -> dict[str, Any]:
        design, held_out, found = self.outcome.design, self.outcome.holdout, self.outcome.learned
        return {
            "certified": design.certified,
            "name": design.name,
            "hash": design.hash,
            "share": design.share,
            "estimated": design.noise.estimated,
            "precision": design.rounding.precision,
            "terminal": design.terminal.kind,
            "tube": _tube(design),
            "horizon": design.horizon,
            "planner": design.planner
            and {
                "response_time": design.planner.response_time,
                "fallback_horizon": design.filter and design.fallback_horizon,
            },
            "notes": _notes(design),
            "warnings": list(map(str, self.spec.notes)),
            "holdout": held_out and asdict(held_out),
            "structure": {"description": list(map(str, found.notes)), "keys": dict(found.keys)}
            if found.notes
            else None,
            "setpoints": _setpoints(design) or None,
            "hint": self._hint() or None,
            "replay": self.tried.replay and _replayed(self.tried.replay),
            "performance": self.tried.performance and _performed(self.tried.performance),
        }

    def lines(self) -> list[str]:
        design, held_out, found = self.outcome.design, self.outcome.holdout, self.outcome.learned
        results = [
            *map(str, found.notes),
            *_steering(design),
            *by_section(design)["STEERING"],
            *_performance(design, self.tried),
            _settings(design),
            *([_scenarios(design)] if design.certified and not design.planner else []),
            *(each.text() for each in (held_out, self.tried.replay) if each),
        ]
        verdict = _verdict(design)
        said = {verdict, *results, *map(str, self.spec.notes)}
        return [
            verdict,
            *_table(design),
            *results,
            *(f"Note: {note}" for note in _notes(design) if note not in said),
            *(f"Warning: {note}" for note in self.spec.notes),
            *filter(None, [self._hint()]),
        ]

    def _hint(self) -> str:
        if not (self.outcome.design.certified and (gains := edition_gains(self.spec))):
            return ""
        return f"With `edition = {EDITION}` in the spec, the controller would {gains}."


def _verdict(design: Design) -> str:
    if not design.certified:
        return by_section(design)["REFUSALS"][0]
    noise = "its estimated bound" if design.noise.estimated else "the stated bound"
    return (
        f"{design.name} is certified, with share {design.share:.3f}: it keeps its limits if the "
        f"plant is linear and the noise stays within {noise}."
    )


def _tube(design: Design) -> str:
    return "rigid" if design.growing is None else "growing"


def _settings(design: Design) -> str:
    precisions = "double and single" if design.rounding.precision == "single" else "double"
    proof = f"{_tube(design)} tube, terminal set {design.terminal.kind}, "
    if design.planner is not None:
        proof = f"fallback's horizon {design.fallback_horizon}, " * design.certified
    return f"Horizon {design.horizon}, {proof}{precisions} precision."


def _scenarios(design: Design) -> str:
    scenarios = design.scenarios
    return (
        f"X_sc: {scenarios.violations} of {scenarios.validation} validation models violate it, so "
        f"the probability is at most {scenarios.bound:.3f} at confidence {1 - scenarios.delta:g}. "
        "The promise does not rest on that."
    )


def _notes(design: Design) -> list[str]:
    return [*(() if design.transitions is None else design.transitions.notes), *design.notes]


def _setpoints(design: Design) -> dict[str, list[float]]:
    if design.tracking is None:
        return {}
    held = design.tracking.setpoints
    ranges = zip(design.tracked, held.lower.tolist(), held.upper.tolist(), strict=True)
    return {design.states[state].name: [low, high] for state, low, high in ranges}


def _steering(design: Design) -> Iterator[str]:
    """Which setpoints can be held, rounded inward, and when the promise can begin."""
    ranges = []
    for state, (low, high) in zip(design.tracked, _setpoints(design).values(), strict=False):
        if high > low:
            step = step_below((high - low) / 1000)
            low, high = up(low, step), down(high, step)
        signal = design.states[state]
        ranges.append(f"{signal.name} from {low:.12g} to {quantity(high, signal, 12)}")
    if ranges:
        each = ", though not in every combination" if len(ranges) > 1 else ""
        more = " That is by the model: the plant may reach further."
        more *= bool(design.planner and design.transitions and design.certified)
        yield f"Setpoints that can be held: {listed(ranges, len(ranges))}{each}.{more}"
    memory, observer = design.memory, design.observer
    steps = (memory.warm_up if memory else 0) + (observer.window if observer else 0)
    if steps and design.certified:
        unknown = "state is unknown for at least" if observer else "memory is unknown for"
        saved = memory.warm_up - memory.held_warm_up if memory else 0
        held = f", or for {steps - saved or 'none'} if it is told which input the plant rested at"
        uncertified = counted(steps, "uncertified step")
        yield f"After a reset, the {unknown} {uncertified}{held * bool(saved)}."


def _performance(design: Design, tried: Tryout) -> Iterator[str]:
    if (found := tried.performance) is None:
        yield f"The controller was not tried out: {tried.error}"
        return
    for k, ours in enumerate(found.figures.merits if found.figures else ()):
        if ours.setpoint != ours.start:
            state, rival, h = design.states[design.tracked[k]], found.rival, design.sample_time
            beside = (
                f" A tuned {rival.name}'s {_rise(rival.figures.merits[k], h)}." if rival else ""
            )
            start, end = (_tidy(x, ours.setpoint - ours.start) for x in (ours.start, ours.setpoint))
            yield (
                f"On the model, a step of {state.name} from {start:.4g} to "
                f"{quantity(end, state, 4)} {_rise(ours, h)}.{beside}"
            )
    for each in found.margins:
        gains = " and ".join(f"×{gain:.2g}" for gain in (each.least_gain, each.most_gain) if gain)
        phase = "any" if each.phase is None else f"{each.phase:.0f}°"
        yield (
            f"Stability margins at {each.input}: gain {gains or 'any'}, phase {phase}, peak "
            f"sensitivity {each.peak:.3g}."
        )


def _tidy(value: float, size: float) -> float:
    """Zero for what is only rounding beside `size`."""
    return value if abs(value) > 1e-9 * abs(size) else 0.0


def _rise(merit: Merit, period: float) -> str:
    if merit.rise_time is None:
        return "does not get there"
    return f"rises in {duration(merit.rise_time, period)}, with {merit.overshoot:.1%} overshoot"


def _performed(found: Performance) -> dict[str, Any]:
    def figures(of: Performance | Rival) -> dict[str, Any]:
        return {"trials": of.figures and asdict(of.figures), "margins": [*map(asdict, of.margins)]}

    rival = found.rival
    return figures(found) | {
        "pid": rival and figures(rival) | {"loops": [*map(asdict, rival.settings)]}
    }


def _replayed(replay: Replay) -> dict[str, Any]:
    return {
        "steps": replay.steps,
        "outside": replay.outside,
        "diverged": replay.diverged,
        "excursions": [asdict(each) for each in replay.excursions],
    }


def _table(design: Design) -> list[str]:
    """With a planner, or as a best effort, there is no tube that the plant stays in."""
    rows: list[Sequence[str]] = [
        ("", "min", "at rest" if design.planner else "reference", "max", "tube")
    ]
    scale, limits, n = design.scale, design.limits, len(design.states)
    taken = limits.u.upper - design.reference.u - design.tightened.u.upper * scale.u
    unseen = 0.0 if design.observer is None else design.observer.error * scale.x[:n]
    for signals, box, reference, reach in (
        (design.states, limits.x, design.home.x, design.tube.upper[:n] + unseen),
        (design.inputs, limits.u, design.home.u, taken),
    ):
        for i, signal in enumerate(signals):
            rest = _tidy(reference[i], box.upper[i] - box.lower[i])
            values = (f"{value:.6g}" for value in (box.lower[i], rest, box.upper[i]))
            rows.append((signal.name, *values, f"±{reach[i]:.3g}"))
    lines = aligned(rows if design.certified and not design.planner else [row[:-1] for row in rows])
    units = ["", *(signal.unit for signal in design.states + design.inputs)]
    return [f"  {line}  {unit}".rstrip() for line, unit in zip(lines, units, strict=True)]
