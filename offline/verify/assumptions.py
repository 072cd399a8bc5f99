"""What the promise rests on, and what else the design states, that no claim proves."""

from __future__ import annotations

import decimal
import math
from collections.abc import Iterator

from zonotube.offline.verify.reader import Node

_TWO_DIGITS = decimal.Context(prec=2, rounding=decimal.ROUND_CEILING)


def assumptions(design: Node) -> Iterator[str]:
    learned = not design["transitions"].is_null
    yield (
        "The plant is linear and does not change, and the log came from it."
        if learned
        else "The plant is linear, and is exactly the spec's model, as it was sampled and stored."
        if design.get("between").is_null
        else "The plant is exactly the spec's continuous model, behind its delays and lags. Each "
        "input and disturbance is held for a sample."
    )
    when = ", in the log and from now on" if learned else ""
    yield (
        "The noise stays within a bound that is an estimate: it was derived from the log, and "
        "larger noise voids the promise."
        if design["noise"]["estimated"].flag()
        else f"The noise stays within its stated bound{when}."
    )
    if learned and not design["proof"]["mismatch"].is_null and _has_no_offset(design):
        yield "The plant has no constant term, as `model.offset = false` says."
    if learned and design["transitions"].get("period").is_null:
        yield "The log's transitions are one sample time apart. The design holds no time for them."
    if learned:
        yield from _learning(design)
    yield from _start(design)
    for signal in design["disturbances"].entries():
        yield f"{signal['name'].text()} is measured, and stays in its range."
    unlimited = [
        signal["name"].text()
        for signal in design["states"].entries() + design["inputs"].entries()
        if signal["lower"].is_null or signal["upper"].is_null
    ]
    if unlimited:
        yield f"A wide working range stands in for each absent limit of {', '.join(unlimited)}."
    yield from _between(design)
    measured = "the true state" if design.get("observer").is_null else "the outputs"
    precision = design["rounding"]["precision"].text()
    yield (
        f"One step has returned a certified status. From then on each step gets {measured}, "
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
    yield (
        "The monitor's layers and alarms are not checked in format 1. No limit rests on them."
        if design["format"].whole() == 1
        else "Of the monitor's layers, it is taken on trust that X_sc suits the sampled models, "
        "that X_out holds every model's invariant set, and that each respects any region and "
        "keep-outs. No limit rests on them."
    )
    yield f"These reach the C as stored, and no limit rests on them: {'; '.join(_trusted(design))}."


def _between(design: Node) -> Iterator[str]:
    if (node := design.get("between")).is_null:
        yield "Limits apply at the samples. Nothing is claimed of the plant between them."
        return
    yield (
        "At every instant of a sample, what the noise has added to the state since its start is "
        "within the noise's bound. Any centre of that bound gathers evenly."
    )
    if node["kept"].flag():
        leads = ", ".join(_amounts(design, "leads")) or "nothing"
        yield (
            "The limits and the linear constraints hold at every instant from one sample after the "
            "first certified step. But for rounding and an observer's error, they do in that "
            f"sample too if it starts this far inside them: {leads}."
        )
    elif amounts := ", ".join(_amounts(design, "margins")):
        yield (
            "Limits apply at the samples. From a certified step to the next sample, the plant can "
            f"leave them by at most this much: {amounts}."
        )
    if not design["nonconvex"].is_null:
        yield "That leaves out the region and the keep-outs, which apply at the samples."


def _amounts(design: Node, key: str) -> Iterator[str]:
    states, scales, rows = design["states"].entries(), design["scale"]["x"], design["rows"]
    names, sizes = (
        [each["name"].text() for each in states],
        list(scales.vector(None)[: len(states)]),
    )
    if not rows.is_null:
        names += [f"`{each['text'].text()}`" for each in rows["constraints"].entries()]
        sizes += rows["scale"].vector(None)
    for name, size, amount in zip(names, sizes, design["between"][key].vector(None), strict=False):
        if amount:
            yield f"{name} by {float(_TWO_DIGITS.multiply(size, amount)):g}"


def _trusted(design: Node) -> Iterator[str]:
    yield "the names and the units"
    planned = not design.get("planner").is_null
    nearest = "" if planned else ", and that the reference is the steady state nearest to them"
    yield f"the setpoints{nearest}"
    yield "the safe input, which is only shown to lie within its limits"
    covered = "" if planned else ", which are only shown to cover the signals' own"
    yield f"the weights of the cost{covered}"
    if not design.get("growing").is_null:
        yield "`growing.weight`, which is only shown to be positive definite"
    if not design.get("tracking").is_null:
        yield "the rule in `tracking` that makes a target of setpoints, and its range of them"
    if not design.get("planner").is_null:
        yield "the `planner`, and the steady state that the filter tries first"
    if design["format"].whole() > 1 and not design["nonconvex"].is_null:
        yield "whether the spec asked for `clear_path`"


def _learning(design: Node) -> Iterator[str]:
    proof, log = design["proof"]["mismatch"], design["transitions"]
    if proof.is_null:
        return
    yield "The log passed the tests of `design`, which are not made again."
    if not proof.get("estimate").is_null:
        yield (
            "The plant lies in the estimated model set, whose term for bias and whose allowance "
            "for correlated noise are statistical."
        )
    if not proof.get("earlier").is_null:
        shown = " For an input that ran far ahead of the states, that is tested and not proven."
        yield (
            "No lag that the model lacks errs by more than the log allows for one more past value."
            + shown * log["averaged"].flag()
        )
    if not log.get("cells").is_null:
        lags = (
            ", and so is each lag of a signal that was averaged" if log["averaged"].flag() else ""
        )
        yield (
            f"The memory of {len(proof['restarts'].entries()):,} of the log's transitions, after "
            f"its start or a gap, is taken as stored{lags}."
        )


def _has_no_offset(design: Node) -> bool:
    return design["proof"]["mismatch"].get("offset").value is False


def _start(design: Node) -> Iterator[str]:
    """What the controller takes for granted of its sensors, and of the time before a reset."""
    memory, observer, rows = design.get("memory"), design.get("observer"), design.get("rows")
    if not observer.is_null:
        names = [state["name"].text() for state in design["states"].entries()]
        for output, row in zip(
            observer["outputs"].entries(), observer["C"].entries(), strict=False
        ):
            noise, terms = (
                float(output["noise"].number()),
                zip(row.doubles(None), names, strict=False),
            )
            read = " + ".join(f"{a:.10g} {name}" if a != 1 else name for a, name in terms if a)
            yield f"The sensor {output['name'].text()} errs by at most {noise:g} from {read}."
    if not memory.is_null and memory["modelled"].whole():
        yield (
            "Before a reset, earlier inputs lay within their limits, and disturbances in their "
            "range. After `held_input`, the plant had rested at that input."
        )
        if design["format"].whole() < 3 and any(
            cell["keep"].number() for cell in memory["cells"].entries()
        ):
            yield "Each lag is as stored: this format rounded what a sample leaves of it to 2⁻²⁰."
    if not rows.is_null and rows["rates"].entries():
        yield (
            "A rate counts from the last input, which a plain reset takes to be the safe one. "
            "The safe input is applied at any rate."
        )
