"""Each stored field is changed in turn: a claim reads it, it is listed, or no C depends on it."""

import json
import re
from dataclasses import replace

import pytest

import zonotube
from support.stored import change, named, stored, to
from zonotube.codegen import project
from zonotube.offline.errors import SpecError
from zonotube.offline.verify import verify

ON_TRUST = {
    r"(.*\.)?(name|unit)": "the names and the units",
    r"states\.0\.setpoint": "the setpoints",
    r"inputs\.0\.safe": "the safe input",
    r"tracking\.(aim|by_residual|by_disturbance|setpoints\..*)": "the rule in `tracking`",
    r"observer\.start": "`observer.start`",
    r"nonconvex\.clear_path": "`clear_path`",
}


def is_numeric(value):
    return type(value) in (int, float) or (isinstance(value, list) and all(map(is_numeric, value)))


def fields(value, path=""):
    """An array of numbers is one field. Of other lists, the first entry stands for all."""
    if isinstance(value, dict):
        for key, part in value.items():
            yield from fields(part, f"{path}{key}.")
    elif isinstance(value, list) and not is_numeric(value):
        yield from fields(value[0], f"{path}0.")
    else:
        yield path[:-1], value


def mapped(value, edit):
    return [mapped(entry, edit) for entry in value] if isinstance(value, list) else edit(value)


def edits(value):
    if type(value) is bool:
        return [not value]
    if type(value) is str:
        return [f"{value}x"]
    moves = (
        lambda entry: entry + 1 if type(entry) is int else 1.5 * entry + 0.01,
        lambda entry: 0 if type(entry) is int else 0.6 * entry - 0.01,
        lambda entry: -entry - (type(entry) is int),
    )
    return [] if value is None else [new for move in moves if (new := mapped(value, move)) != value]


def passes(content, path, old, new):
    try:
        return verify(change(content, path, to(new))).ok
    except SpecError:
        return False
    finally:
        change(content, path, to(old))


def loaded(content, folder):
    (folder / "design.json").write_text(json.dumps(content))
    return zonotube.load(folder)


def generated(design, folder):
    """All of the C but its comments and the design's hash."""
    design = replace(design)
    vars(design)["hash"] = 64 * "0"
    project.generate(design, folder)
    text = "".join(path.read_text("utf-8") for path in sorted(folder.rglob("*.[ch]")))
    return re.sub(r"(?s)/\*.*?\*/", "", text).split()


@pytest.mark.parametrize(
    "name", ["stated", "estimated", "rooms/tracking", "pipe/growing", "servo/rigid", "curved"]
)
def test_what_reaches_the_c_is_proven_or_listed(name, tmp_path):
    content, changed = stored(name), stored(name)
    assumed = " ".join(verify(content).assumptions)
    read, unread = [], []
    for path, old in list(fields(content)):
        if not all(passes(content, path, old, new) for new in edits(old)):
            read.append(path)
        elif words := [text for key, text in ON_TRUST.items() if re.fullmatch(key, path)]:
            assert words[0] in assumed, path
        elif edits(old):
            try:
                loaded(change(changed, path, to(edits(old)[0])), tmp_path)
                unread.append(path)
            except SpecError:
                change(changed, path, to(old))
    assert {"sample_time", "horizon", "gain", "model.A", "uncertainty.residual.upper"} <= set(read)
    before = generated(named(name), tmp_path / "before")
    assert generated(loaded(changed, tmp_path), tmp_path / "after") == before, unread
