"""Each stored field is changed in turn, and every change fails unless one of three lists has it."""

import json
import re
from dataclasses import replace
from functools import cache

import pytest

import zonotube
from support.stored import change, named, stored, to
from zonotube.codegen import project
from zonotube.offline.errors import SpecError
from zonotube.offline.verify import claims_of, verify

ANY, MODEST = "null text flip up down huge", "up down"
ON_TRUST = {
    r"(.*\.)?(name|unit)": ("text", "the names and the units"),
    r"states\.0\.setpoint": (ANY, "the setpoints"),
    r"inputs\.0\.safe": ("null up down", "the safe input"),
    r"cost\.terminal": (MODEST, "the weights of the cost"),
    r"growing\.weight": (MODEST, "`growing.weight`"),
    r"tracking\.(weight|aim|pace|by_.*|held\.(low|upp)er)": (MODEST, "the rule in `tracking`"),
    r"tracking\.setpoints\..*": ("up down huge", "its range of them"),
    r"planner\.(.*\.)?(loads|correction|steady|aim|normals|gain|rows)": (MODEST, "the `planner`"),
    r"planner\.(.*\.)?(jump|weight|hard|rest|give|lower|upper)": ("up down huge", "the `planner`"),
    r"planner\.home\.u|filter\.nearest": (MODEST, "the `planner`"),
    r"layers\.(scenario|outer)\.levels": (MODEST, "respects any region"),
    r"nonconvex\.clear_path": ("flip", "`clear_path`"),
}
"""These reach the C, and no limit rests on them: the edits that pass, and the assumption."""

STILL_PROVEN = {
    r"proof\..*|observer\.recovery|between\.weights.*|rows\.between": ANY,
    r"format|tightened\..*|rows\.tightened\..*|nonconvex\.tolerance": "down",
    r"(terminal|layers\.core)\.polytope\.(lower|upper)": "down",
    r"share|layers\.settled\.(lower|upper)|filter\.margins": "up huge",
    r"memory\.(held_)?warm_up|rounding\.disturbance": "up",
    r"between\.leads|horizon|observer\.window|layers\.contraction": MODEST,
    r"layers\.tightened|noise\.estimated|transitions\.averaged": "flip",
    # The user's own numbers: the limits in use must lie within these, and cover those.
    r"(states|inputs|memory\.cells)\.0\.(lower|upper)": "null up huge",
    r"disturbances\.0\.(lower|upper)": "up down huge",
    r"(states|inputs)\.0\.weight|observer\.outputs\.0\.noise": "down",
    r"transitions\.period": "null",
}
"""Witnesses, and bounds that a claim proves for their new value too."""

UNREAD = (
    r"(notes|findings|scenarios|plant)\..*|transitions\.(rows|files|sources.*|dropped|notes.*)"
    r"|(states|disturbances)\.0\.(abs_|rate_)weight|disturbances\.0\.weight"
    r"|states\.0\.history|planner\.(response_time|home\.[xd])"
)
"""Records, on which neither the C nor a claim depends."""
UNREAD_IN = {
    "servo/tracking": r"cost\.(state|input|terminal)|uncertainty\.basis",
    "stated": r"noise\.center",
}
"""A growing tube has its own weights, a known model no error, and an offset takes in the centre."""

DESIGNS = ["servo/tracking", "planner", "between", "estimated"]
DESIGNS += ["stated", "rooms/rigid", "curved"]


def is_numeric(value):
    return type(value) in (int, float) or (isinstance(value, list) and all(map(is_numeric, value)))


def fields(value, path=""):
    """An array of numbers is one field. Of other lists, the first entry stands for all."""
    if path and value is not None and value != []:
        yield path[:-1], value
    if isinstance(value, dict):
        for key, part in value.items():
            yield from fields(part, f"{path}{key}.")
    elif isinstance(value, list) and not is_numeric(value):
        yield from fields(value[0], f"{path}0.")


@cache
def own_fields(name):
    """Those that no earlier design with the same tube has."""
    rigid = named(name).growing is None
    earlier = [
        each for each in DESIGNS[: DESIGNS.index(name)] if (named(each).growing is None) == rigid
    ]
    seen = {path for each in earlier for path, _ in own_fields(each)}
    return [(path, value) for path, value in fields(stored(name)) if path not in seen]


def mapped(value, edit):
    return [mapped(entry, edit) for entry in value] if isinstance(value, list) else edit(value)


def edits(value):
    if type(value) is bool:
        return {"null": None, "flip": not value}
    if type(value) is str:
        return {"null": None, "text": f"{value}x"}
    moves = {
        "up": lambda entry: entry + 1 if type(entry) is int else 1.1 * entry or 0.01,
        "down": lambda entry: entry - 1 if type(entry) is int else 0.9 * entry or -0.01,
        "huge": lambda entry: 10**9 if type(entry) is int else 1e42 * (entry or 1),
    }
    moved = {key: mapped(value, move) for key, move in moves.items() if is_numeric(value)}
    return {"null": None} | {key: new for key, new in moved.items() if new != value}


def loaded(content, folder):
    (folder / "design.json").write_text(json.dumps(content))
    return zonotube.load(folder)


def passes(content, suspects, folder):
    """As the command judges it. The claims that failed last are the `suspects`, and go first."""
    try:
        for name, prove in sorted(claims_of(content), key=lambda pair: -suspects.get(pair[0], 0)):
            if not prove().holds:
                suspects[name] = 1 + max(suspects.values(), default=0)
                return False
        return bool(loaded(content, folder))
    except SpecError as error:
        assert error.__cause__ is None or "is damaged at" in str(error), "no cause is named"
        return False


def generated(design, folder):
    """All of the C but its comments and the design's hash."""
    design = replace(design)
    vars(design)["hash"] = 64 * "0"
    project.generate(design, folder)
    text = "".join(path.read_text("utf-8") for path in sorted(folder.rglob("*.[ch]")))
    return re.sub(r"(?s)/\*.*?\*/", "", text).split()


def listed(table, path):
    return [entry for pattern, entry in table.items() if re.fullmatch(pattern, path)]


@pytest.mark.parametrize("name", DESIGNS)
def test_every_edit_fails_or_is_listed(name, tmp_path):
    content, changed, suspects, passed = stored(name), stored(name), {}, []
    verdict = verify(content)
    assert verdict.ok
    for path, old in own_fields(name):
        tries = edits(old)
        if re.fullmatch(f"{UNREAD}|{UNREAD_IN.get(name)}", path):
            if "up" in tries:
                change(changed, path, to(tries["up"]))
            continue
        allowed = listed(STILL_PROVEN, path)
        for kinds, words in listed(ON_TRUST, path):
            assert words in " ".join(verdict.assumptions), path
            allowed.append(kinds)
        for kind in tries.keys() - set(" ".join(allowed).split()):
            if passes(change(content, path, to(tries[kind])), suspects, tmp_path):
                passed.append((path, kind))
            change(content, path, to(old))
    assert suspects
    assert passed == []
    if changed != content:
        before = generated(named(name), tmp_path / "before")
        assert generated(loaded(changed, tmp_path), tmp_path / "after") == before
