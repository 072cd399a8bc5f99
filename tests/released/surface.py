"""What programs can see of the installed zonotube, as plain JSON values.

`tests/fixtures/release1/` holds what these functions gave at commit 6d3cc20, and `release2/`
what they gave at ac13289. Neither ever changes.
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
from zonotube.offline.verify import verify_file

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
FORMAT_1, FORMAT_2 = FIXTURES / "format1", FIXTURES / "format2"
DESIGNS = {name: FORMAT_1 / name for name in ("room", "yard")}
DESIGNS |= {name: FORMAT_2 / name for name in ("pipe", "servo", "rooms", "rough")}
RELEASES = ("release1", "release2")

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
    "zonotube.examples.against_pi.__main__": "main",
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
    "export arduino": "export . --format arduino",
    "export fmu": "export . --format fmu",
    "design tracking": "design pipe/spec.toml -o designed",
    "design best effort": "design rough/spec.toml -o designed --best-effort",
    "verify best effort": "verify rough",
    "simulate best effort": f"simulate rough {SMALL} --noise none --setpoint 5",
    "run tracking": f"run pipe --plant sim --speed 100 {SMALL} --setpoint 52",
}
NOISY_SPEC = """
name = "noisy"
sample_time = 1
states.x = { min = -1, max = 1, setpoint = 0 }
inputs.u = { min = -1, max = 1 }
model = { A = [[0.5]], B = [[1.0]] }
noise.bound = [1.5]
"""
COUNTERS = ("statuses", "alarms", "flags", "skipped", "setpoints", "keys", "excursions")
"""Their keys are data."""


def released(release, part):
    return json.loads((FIXTURES / release / f"{part}.json").read_text())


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

    return sorted({path for each in DESIGNS.values() for path in paths(zonotube.load(each), "")})


def json_keys(invocation, folder):
    """The exit status of a command on the stored designs, and the path of each key it prints."""

    def paths(value, prefix):
        for item in value if isinstance(value, list) else ():
            yield from paths(item, prefix)
        for key, item in value.items() if isinstance(value, dict) else ():
            yield prefix + key
            if key not in COUNTERS:
                yield from paths(item, f"{prefix}{key}.")

    shutil.copytree(FORMAT_1 / "room", folder, dirs_exist_ok=True)
    shutil.copytree(FORMAT_2, folder, dirs_exist_ok=True)
    (folder / "known.toml").write_text(NOISY_SPEC)
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        status = cli.main([*INVOCATIONS[invocation].split(), "--json"])
    return {"status": status, "keys": sorted(set(paths(json.loads(printed.getvalue()), "")))}


def measurements(design, controller):
    """Rows of [y; d] from short runs: transients, a recovery and a lost measurement.

    A dict among them is a call of `set_setpoint` or `reset`.
    """
    from zonotube.hil.simulation import simulate

    n, box = len(design.states), design.limits.x
    reference, upper = design.reference.x[:n], box.upper[:n]
    starts = [None, (reference + upper) / 2, upper + 0.03 * (upper - box.lower[:n])]
    rows = []
    for seed, start in enumerate(starts):
        wanted = (reference + seed * (upper - reference) * 0.6)[list(design.tracked)].tolist()
        aim = {"setpoint": wanted} if design.tracking else {}
        run = simulate(design, controller, 25, "worst" if seed else "random", seed, start, **aim)
        rows += [aim] * bool(aim) + [{("held_input", "last_input")[seed % 2]: run.held.tolist()}]
        rows += [
            *np.hstack([run.y, run.d]).tolist(),
            None,
            *np.hstack([run.y, run.d])[-2:].tolist(),
        ]
    return rows


def answers(design, controller, rows):
    """What a controller that was reset makes of each row."""
    controller.reset()
    n, results = len(design.measured), []
    for row in rows:
        if not isinstance(row, dict):
            results.append(controller.step(row and row[:n], (row and row[n:]) or None))
        elif "setpoint" in row:
            controller.set_setpoint(row["setpoint"])
        else:
            controller.reset(**row)
    return [
        {"u": each.u.tolist(), "certified": each.status.certified, "zone": str(each.zone)}
        | {"alarms": sorted(each.alarms)}
        | ({"target": each.target.tolist()} if design.tracking else {})
        for each in results
    ]


def steps(name, folder):
    design = zonotube.load(DESIGNS[name])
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
            "claims": {
                name: [claim.name for claim in verify_file(DESIGNS[name]).claims]
                for name in DESIGNS
            },
        }
        for name in DESIGNS:
            if not any(FIXTURES.glob(f"release*/steps_{name}.json")):
                parts[f"steps_{name}"] = steps(name, Path(scratch, name))
    folder.mkdir(parents=True)
    for name, part in parts.items():
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
