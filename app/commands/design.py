"""`zonotube design SPEC -o DIR`: learn and certify a controller, and write its report."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from zonotube.api import design_from
from zonotube.commands.common import add_json, add_overrides, emit, progress
from zonotube.hil.simulation import Run
from zonotube.offline.design import FILE_NAME, Design
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence.holdout import Holdout
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec import Spec
from zonotube.offline.spec.reader import read_spec
from zonotube.offline.text import aligned
from zonotube.report import write_refusal, write_report


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", type=Path, help="a TOML spec")
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        required=True,
        help="the folder for design.json and report.html",
    )
    parser.add_argument(
        "--best-effort",
        action="store_true",
        help="where no proof fits, design a controller that promises nothing",
    )
    add_overrides(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    return design_then(args, args.spec, args.output)


def design_then(
    args: argparse.Namespace,
    source: Path,
    directory: Path,
    then: Callable[[Design], tuple[Run, list[str]]] | None = None,
) -> int:
    """Design, save and report. `then` may run the design first, and add lines to the output."""
    spec = read_spec(source, overrides=args.overrides)
    spec = replace(spec, best_effort=getattr(args, "best_effort", False))
    transitions = None if spec.data is None else read_transitions(spec)
    try:
        outcome = design_from(spec, transitions, progress)
    except NotCertifiable as error:
        return _refuse(args, spec, error, write_refusal(spec, error, directory, transitions))
    design, held_out = outcome.design, outcome.holdout
    saved = design.save(directory)
    simulated, lines = (None, []) if then is None else then(design)
    progress("writing the report")
    report = write_report(design, directory, simulated, holdout=held_out)
    result = _summary(design, held_out) | {"design": str(saved), "report": str(report)}
    if simulated is not None:
        result["simulation"] = simulated.summary()
    emit(
        args,
        result,
        "\n".join([*_describe(design, held_out), *lines, f"Wrote {saved} and {report}"]),
    )
    return int(simulated is not None and simulated.violations > 0)


def _refuse(args: argparse.Namespace, spec: Spec, error: NotCertifiable, report: Path) -> int:
    lines = [f"zonotube: {spec.name} cannot be certified. {error}"]
    if error.diagnosis is not None:
        lines.append(error.diagnosis.text())
    lines.append(f"Wrote {report}")
    if (earlier := report.with_name(FILE_NAME)).exists():
        lines.append(f"{earlier} is an earlier design, and was left as it is.")
    print("\n".join(filter(None, lines)), file=sys.stderr)
    if args.json:
        result = {
            "certified": False,
            "error": str(error),
            "status": error.exit_status,
            "cause": error.cause,
            "diagnosis": None if error.diagnosis is None else asdict(error.diagnosis),
            "report": str(report),
        }
        emit(args, result, "")
    return error.exit_status


def _summary(design: Design, held_out: Holdout | None) -> dict[str, Any]:
    return {
        "certified": True,
        "name": design.name,
        "hash": design.hash,
        "share": design.share,
        "estimated": design.noise.estimated,
        "precision": design.rounding.precision,
        "terminal": design.terminal.kind,
        "notes": _notes(design),
        "holdout": None if held_out is None else asdict(held_out),
    }


def _describe(design: Design, held_out: Holdout | None) -> list[str]:
    noise = "its estimated bound" if design.noise.estimated else "the stated bound"
    scenarios = design.scenarios
    precisions = "double and single" if design.rounding.precision == "single" else "double"
    return [
        f"{design.name} is certified, with share {design.share:.3f}: it keeps its limits if the "
        f"plant is linear and the noise stays within {noise}.",
        *_table(design),
        f"Horizon {design.horizon}, terminal set {design.terminal.kind}, {precisions} precision.",
        f"X_sc: {scenarios.violations} of {scenarios.validation} validation models violate it, so "
        f"the probability is at most {scenarios.bound:.3f} at confidence {1 - scenarios.delta:g}. "
        "The promise does not rest on that.",
        *([] if held_out is None else [held_out.text()]),
        *(f"Note: {note}" for note in _notes(design)),
    ]


def _notes(design: Design) -> list[str]:
    return [*(() if design.transitions is None else design.transitions.notes), *design.notes]


def _table(design: Design) -> list[str]:
    rows: list[Sequence[str]] = [("", "min", "reference", "max", "tube")]
    scale, limits = design.scale, design.limits
    taken = limits.u.upper - design.reference.u - design.tightened.u.upper * scale.u
    for signals, box, reference, reach in (
        (design.states, limits.x, design.reference.x, design.tube.upper),
        (design.inputs, limits.u, design.reference.u, taken),
    ):
        for i, signal in enumerate(signals):
            values = (f"{value[i]:.6g}" for value in (box.lower, reference, box.upper))
            rows.append((signal.name, *values, f"±{reach[i]:.3g}"))
    units = ["", *(signal.unit for signal in design.states + design.inputs)]
    return [f"  {line}  {unit}".rstrip() for line, unit in zip(aligned(rows), units, strict=True)]
