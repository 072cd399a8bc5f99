"""A spec's content as nested dicts: from a file or a `Spec`, and after KEY=VALUE overrides."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from zonotube.offline.design import KeepOut, Model, Signal
from zonotube.offline.errors import SpecError
from zonotube.offline.spec import Spec, Written
from zonotube.offline.spec.keys import NOISE_KINDS, SIGNAL_KEYS
from zonotube.offline.text import decode, nearest, shortened

Content = dict[str, Any]

_MAX_SPEC_BYTES = 4 * 2**20
_TEXT_KEYS = ("name", "unit", "file", "closed_loop", "sheet")
_REPLACES = {
    **dict.fromkeys(("bound", "generators"), (*NOISE_KINDS, "estimator")),
    **dict.fromkeys(("margin", "estimator"), ("bound", "generators", "center")),
}
"""The noise is either stated or estimated, so an override of one way removes the other's keys."""
_OVERRIDE = re.compile(r"""((?:"(?:[^"\\]|\\.)*"|'[^']*'|[^=])+)=(.*)""", re.DOTALL)
_TOML_HINTS = (
    (r"[“”‘’]", 'Use straight quotes (").'),
    (r'".*\\', "Write a path with forward slashes, or in 'single quotes'."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point."),
    (r"=\s*[-+]?(\.\d|\d+\.\s*$)", "A number needs a digit on each side of its point."),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true and false in lower case."),
    (r"=\s*[^\s\d\"'\[{+-]", 'Put text in "quotes".'),
    (r"^\s*\[.*[^\w\s.\[\]-]|^\s*\[.*\w\s+\w", 'Quote such a name, as in [states."T in"].'),
)


def from_file(path: Path) -> Content:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_SPEC_BYTES + 1)
    except OSError as error:
        raise SpecError(f"cannot read the spec {path}: {error.strerror}.") from error
    start = f"If it is a log, `zonotube init {path}` writes a spec for it."
    if len(content) > _MAX_SPEC_BYTES:
        raise SpecError(f"{path} is too large to be a spec. {start}")
    # Text pasted from a web page has no-break spaces, which TOML does not take for spaces.
    text = decode(content).replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        advice = start if "=" not in text else _advice(text, str(error))
        raise SpecError(f"{path} is not valid TOML: {error}. {advice}".strip()) from error


def _advice(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    line = shortened(line, 200)
    hints = [] if "Cannot" in message else [h for sign, h in _TOML_HINTS if re.search(sign, line)]
    return " ".join([f"The line is `{line}`.", *hints[:1]])


def from_mapping(mapping: Mapping[str, Any]) -> Content:
    """A copy whose tables can be changed without touching the caller's."""

    def copied(value: Any) -> Any:
        if isinstance(value, Mapping):
            return from_mapping(value)
        return [copied(item) for item in value] if isinstance(value, list | tuple) else value

    return {key: copied(value) for key, value in mapping.items()}


def from_spec(spec: Spec) -> Content:
    """The content that reads back as `spec`."""
    written = spec.written or Written(spec.model, None, spec.plant, None)
    noise, plant = spec.noise, {**vars(written.plant), "continuous": written.plant_continuous}
    model = {"memory": spec.memory, "C": spec.C, "continuous": written.continuous}
    content: Content = {
        "edition": spec.edition,
        "name": spec.name,
        "sample_time": spec.sample_time,
        "model": {"offset": spec.offset, **model, **_model(written.model)},
        "outputs": {each.name: {"noise": each.noise, "unit": each.unit} for each in spec.outputs},
        "constraints": list(spec.inequalities or (each.text for each in spec.constraints)),
        "noise": {"generators": noise.generators, "center": noise.center},
        "region": asdict(spec.region) if spec.region else None,
        "keep_out": [_keep_out(keep_out, spec.states) for keep_out in spec.keep_outs],
        "controller": {k: v for k, v in vars(spec.controller).items() if v is not None},
        "scenarios": asdict(spec.scenarios),
        "plant": _model(plant.pop("model")) | plant,
    }
    if noise.generators is None:
        content["noise"] |= {"margin": noise.margin, "estimator": noise.estimator}
    if spec.data:
        content["data"] = {k: v for k, v in vars(spec.data).items() if v is not None}
        content["data"]["file"] = content["data"].pop("logs")
    for group, keys in SIGNAL_KEYS.items():
        signals = getattr(spec, group)
        content[group] = {signal.name: _signal(signal, keys, spec.weighted) for signal in signals}
    return content


def _model(model: Model | None) -> Content:
    return asdict(model) if model else {}


def _signal(signal: Signal, keys: Sequence[str], weighted: bool) -> Content:
    values = asdict(signal) | {"min": signal.lower, "max": signal.upper}
    if not weighted and signal.weight == Signal.weight:
        values["weight"] = None
    return {key: values[key] for key in keys}


def _keep_out(keep_out: KeepOut, states: Sequence[Signal]) -> Content:
    names = [states[index].name for index in keep_out.states]
    center, radii = keep_out.center, keep_out.radii
    if keep_out.shape == "box":
        return {"states": names, "min": center - radii, "max": center + radii}
    return {"states": names, "center": center, "radii": radii}


def toml_string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(*parts: str) -> str:
    """The dotted key of `parts`, for a file or an override."""
    return ".".join(p if re.fullmatch(r"[A-Za-z0-9_-]+", p) else toml_string(p) for p in parts)


def apply_overrides(content: Content, overrides: Sequence[str]) -> None:
    """Set each KEY to its VALUE, which is TOML or else bare text. `KEY=` removes the key."""
    changes = [_parse(text) for text in ([overrides] if isinstance(overrides, str) else overrides)]
    for keys, value in changes:
        if sum(other[:2] == keys[:2] for other, _ in changes) == 1:
            _refuse_misspelt_signal(content, keys)
        table = _parent(content, keys)
        if value is None:
            _remove(table, keys)
            continue
        for replaced in _REPLACES.get(keys[-1], ()) if keys[0] == "noise" else ():
            table.pop(replaced, None)
        table[keys[-1]] = value


def _parse(override: str) -> tuple[list[str], Any]:
    match = _OVERRIDE.fullmatch(override)
    if not match:
        raise SpecError(f"--set takes KEY=VALUE, such as controller.horizon=8, not `{override}`.")
    keys, text = _keys(match[1]), match[2].strip()
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        # A shell strips the quotes from ["px","py"].
        words = re.fullmatch(r"\[(.+)\]", text) if keys[-1] in ("states", "file") else None
        return keys, [word.strip() for word in words[1].split(",")] if words else text or None
    return keys, text if keys[-1] in _TEXT_KEYS and not isinstance(value, str | list) else value


def _keys(dotted: str) -> list[str]:
    try:
        nested: Any = tomllib.loads(f"{dotted} = 0")
    except (ValueError, RecursionError):
        return [key.strip() for key in dotted.split(".")]
    keys = []
    while isinstance(nested, dict) and nested:
        key, nested = nested.popitem()
        keys.append(key)
    return keys or [dotted]


def _refuse_misspelt_signal(content: Content, keys: list[str]) -> None:
    """A lone key of a signal that the spec lacks is a slip, not a new signal."""
    signals = content.get(keys[0])
    if keys[0] in (*SIGNAL_KEYS, "outputs") and len(keys) == 3 and isinstance(signals, dict):
        close = nearest(keys[1], map(str, signals), cutoff=0.0)
        if close and keys[1] not in signals:
            raise SpecError(f"--set: `{keys[0]}` has no `{keys[1]}`. Did you mean `{close}`?")


def _parent(content: Content, keys: list[str]) -> Content:
    node: Any = content
    for depth, key in enumerate(keys):
        path = ".".join(keys[:depth])
        last = depth == len(keys) - 1
        if path == "keep_out" and isinstance(node, list):
            if last or key not in map(str, range(1, len(node) + 1)):
                raise SpecError(
                    f"--set: the spec has {len(node)} of `keep_out`, counted from 1. "
                    "Name one and its key, as in keep_out.1.radii."
                )
            node = node[int(key) - 1]
        elif not isinstance(node, dict):
            raise SpecError(f"--set: `{path}` is a value, so it has no key `{key}`.")
        elif not last:
            if node.get(key) is None:
                node[key] = {}
            node = node[key]
    return node  # type: ignore[no-any-return]


def _remove(table: Content, keys: list[str]) -> None:
    if keys[-1] not in table:
        raise SpecError(f"--set: `{'.'.join(keys)}=` removes a key, but the spec does not have it.")
    del table[keys[-1]]
