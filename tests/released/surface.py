"""What programs can see of the installed zonotube, as plain JSON values.

`tests/fixtures/release1/` holds what these functions gave at commit 6d3cc20, and never changes.
With a later release installed, `python tests/released/surface.py FOLDER` records that one.
"""

import argparse
import contextlib
import dataclasses
import enum
import importlib
import inspect
import io
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import zonotube
from zonotube import cli

FORMAT_1 = Path(__file__).resolve().parents[1] / "fixtures" / "format1"
DESIGNS = ("room", "yard")

PYTHON_NAMES = {
    "zonotube": "design load build Design ZonotubeError SpecError DataError NotCertifiable "
    "ToolError",
    "zonotube.hil.simulation": "simulate Run",
    "zonotube.hil.plot": "plot_run save_plot",
    "zonotube.report": "write_report write_refusal",
    "zonotube.runtime.binding": "Controller StepResult Plan Status Zone Alarm",
    "zonotube.offline.verify": "verify verify_file Verdict",
    "zonotube.offline.layer_sets": "design_sets layer_contains terminal_cpz",
    "zonotube.offline.sets": "CMZ CPMZ CPZ Bounds ConstrainedZonotope IntervalMatrix MatrixSet "
    "MatrixZonotope Membership Polytope Set Verdict Zonotope area plot polygon",
    "zonotube.examples.paper.__main__": "main",
}
MADE_BY_THE_PRODUCT = {"Controller", "Verdict", "Membership", "Bounds", "Set"}
"""The manual offers their members, and not their constructors."""

SMALL = "--steps 5"
INVOCATIONS = {
    "init": "init log.csv -o starter.toml",
    "design": "design spec.toml -o designed",
    "refusal": "design known.toml -o refused",
    "demo": "demo oscillator -o shown",
    "verify": "verify .",
    "error": "verify nowhere",
    "build": "build .",
    "build --target": "build . --target mps2-an386",
    "simulate": f"simulate . {SMALL} --x0 30,30",
    "run": f"run . --plant sim --speed 24000 {SMALL}",
    "record": f"record spec.toml --plant sim {SMALL} -o recorded.csv",
    "plant": "plant . --port pty --wait 0.01",
    "hil": f"hil . --target mps2-an386 {SMALL}",
    "bench": "bench . --solvers native --steps 10 --repeats 1",
}
NOISY_SPEC = """
name = "noisy"
sample_time = 1
states.x = { min = -1, max = 1, setpoint = 0 }
inputs.u = { min = -1, max = 1 }
model = { A = [[0.5]], B = [[1.0]] }
noise.bound = [1.5]
"""
COUNTERS = ("statuses", "alarms", "skipped")
"""Their keys are data."""


def commands():
    """For each command, each of its flags and positional arguments."""
    found = {}
    for name in cli.COMMANDS:
        (choice,) = (
            action
            for action in cli.build_parser(name)._actions
            if isinstance(action, argparse._SubParsersAction)
        )
        actions = choice.choices[name]._actions
        places = [action for action in actions if not action.option_strings]
        found[name] = {
            word: {
                "nargs": action.nargs,
                "required": action.required,
                "choices": action.choices and list(action.choices),
                "default": action.default,
            }
            for action in actions
            for word in action.option_strings or [f"argument {places.index(action) + 1}"]
        }
    return json.loads(json.dumps(found, default=str))


def python_names():
    """Each name, and each public member of a class: its parameters if it is called."""
    found = {}
    for module, names in PYTHON_NAMES.items():
        for name in names.split():
            value = getattr(importlib.import_module(module), name)
            made = inspect.isclass(value) and (
                name in MADE_BY_THE_PRODUCT or issubclass(value, enum.Enum | Exception)
            )
            found[f"{module}.{name}"] = None if made else _parameters(value)
            if inspect.isclass(value):
                found |= {f"{module}.{name}.{key}": each for key, each in _members(value).items()}
    return found


def _members(kind):
    members = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("zonotube"):
            members |= dict.fromkeys(vars(base).get("__annotations__", ()))
            for key in vars(base):
                value = getattr(kind, key, None)
                called = inspect.isfunction(value) or inspect.ismethod(value)
                members[key] = _parameters(value) if called else None
            members[f"is a {base.__name__}"] = None
        elif issubclass(base, Exception):
            members[f"is a {base.__name__}"] = None
    operators = ("add", "sub", "neg", "and", "matmul", "rmatmul", "rmul", "contains")
    offered = {f"__{operator}__" for operator in operators}
    return {key: each for key, each in members.items() if key[0] != "_" or key in offered}


def _parameters(function):
    """`name` or `name=default`, with a star before one that must be given by its keyword."""
    stars = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "*"}
    return [
        stars.get(each.kind.name, "")
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def design_fields():
    """The path of every field of the stored designs, at any depth."""

    def paths(value, prefix):
        if isinstance(value, tuple) and value:
            yield from paths(value[0], prefix)
        elif dataclasses.is_dataclass(value):
            for field in dataclasses.fields(value):
                yield prefix + field.name
                yield from paths(getattr(value, field.name), f"{prefix}{field.name}.")

    return sorted({path for name in DESIGNS for path in paths(zonotube.load(FORMAT_1 / name), "")})


def json_keys(invocation, folder):
    """The exit status of a command on the stored room, and the path of each key that it prints."""

    def paths(value, prefix):
        for item in value if isinstance(value, list) else ():
            yield from paths(item, prefix)
        for key, item in value.items() if isinstance(value, dict) else ():
            yield prefix + key
            if key not in COUNTERS:
                yield from paths(item, f"{prefix}{key}.")

    shutil.copytree(FORMAT_1 / "room", folder, dirs_exist_ok=True)
    (folder / "known.toml").write_text(NOISY_SPEC)
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        status = cli.main([*INVOCATIONS[invocation].split(), "--json"])
    return {"status": status, "keys": sorted(set(paths(json.loads(printed.getvalue()), "")))}


def measurements(design, controller):
    """Rows of [x; d] from short runs: transients, a recovery and a lost measurement."""
    from zonotube.hil.simulation import simulate

    reference, upper = design.reference.x, np.minimum(design.limits.x.upper, 30)
    starts = [design.plant.x0, (reference + upper) / 2, upper + 0.3]
    rows = []
    for seed, start in enumerate(starts):
        run = simulate(design, controller, 14, "worst" if seed else "random", seed, start)
        rows += [*np.hstack([run.x[:-1], run.d]).tolist(), None]
    return rows


def answers(design, controller, rows):
    """What a controller that was reset makes of each row."""
    controller.reset()
    n = len(design.states)
    results = [controller.step(row and row[:n], (row and row[n:]) or None) for row in rows]
    return [
        {"u": each.u.tolist(), "certified": each.status.certified, "zone": str(each.zone)}
        | {"alarms": sorted(each.alarms)}
        for each in results
    ]


def steps(name, folder):
    design = zonotube.load(FORMAT_1 / name)
    built = {
        each: zonotube.build(design, folder / each, precision=each) for each in ("double", "single")
    }
    rows = measurements(design, built["double"])
    return {"rows": rows} | {each: answers(design, built[each], rows) for each in built}


def record(folder):
    with tempfile.TemporaryDirectory() as scratch:
        printed = {
            each: json_keys(each, Path(scratch, str(i))) for i, each in enumerate(INVOCATIONS)
        }
        parts = {
            "commands": commands(),
            "python": python_names(),
            "fields": {"Design": design_fields()},
            "json": printed,
        } | {f"steps_{name}": steps(name, Path(scratch, name)) for name in DESIGNS}
    folder.mkdir(parents=True)
    for name, part in parts.items():
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
