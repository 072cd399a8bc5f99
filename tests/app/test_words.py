"""Every kind of Finding has words, and no words are left over."""

import ast
import pickle
from dataclasses import replace
from inspect import signature
from string import Formatter

import numpy as np
import pytest

import zonotube
from support import ROOT
from zonotube import NotCertifiable, words
from zonotube.offline.errors import Finding


def made():
    """The kind and the keywords of each Finding in the source. A kind may be `a if x else b`."""
    for top in ("app", "codegen", "offline"):
        for path in (ROOT / top).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Finding":
                    kind, names = node.args[0], {keyword.arg for keyword in node.keywords}
                    for each in (kind.body, kind.orelse) if isinstance(kind, ast.IfExp) else [kind]:
                        yield ast.literal_eval(each), names


def fields(text):
    for _, name, spec, _ in Formatter().parse(text):
        if name:
            yield name.partition(".")[0].partition("[")[0]
            yield from fields(spec)


def test_the_kinds_that_are_made_are_those_with_words_and_bring_their_values():
    found = list(made())
    assert {kind for kind, _ in found} == set(words.KINDS)
    for kind, names in found:
        entry = words.KINDS[kind][1]
        if None in names:
            continue
        if callable(entry):
            signature(entry).bind(**dict.fromkeys(names))
        else:
            assert set(fields(entry)) <= names, kind


def test_no_kind_has_two_entries():
    areas = words.logs, words.learning, words.control, words.evidence, words.diagnosis
    areas += (words.planner,)
    kinds = [kind for area in areas for name in words.SECTIONS for kind in getattr(area, name, ())]
    assert len(kinds) == len(set(kinds))


@pytest.mark.parametrize(
    ("text", "value", "said"),
    [
        ("{v:and}", ["a", "b", "c"], "a, b and c"),
        ("{v:+; }", [1, 2], "1; 2"),
        ("1{v:unit}.", "", "1."),
        ("1{v:unit}.", "°C", "1 °C."),
        ("{v:#row}", 1200, "1,200 rows"),
        ("{v:lines}", [3], "line 3"),
        ("{v:?at {v:.2g}|never}", np.float64(0.125), "at 0.12"),
        ("{v:?yes}.", None, "."),
        ("{v}", Finding("text", text="{braces} stay"), "{braces} stay"),
    ],
)
def test_the_formats(monkeypatch, text, value, said):
    monkeypatch.setitem(words.KINDS, "trial", ("CAUTIONS", text))
    assert str(Finding("trial", v=value)) == said


def test_a_refusal_has_a_finding_whether_it_is_given_one_or_a_sentence():
    error = pickle.loads(pickle.dumps(NotCertifiable(Finding("unproven", claims=["a"]), "tube")))
    assert (error.finding.values, error.cause) == ({"claims": ["a"]}, "tube")
    assert error.args == ("The design's proof does not hold in exact arithmetic: a.",)
    assert str(NotCertifiable("a < b").finding) == "a < b"


def test_a_note_goes_by_its_kind_whatever_its_words():
    stored = zonotube.load(ROOT / "tests/fixtures/format1/room")
    ranges = Finding("working_range", ranges=["x from 0 to 1"])
    design = replace(stored, notes=(), format=3).noting(ranges, Finding("text", text="No proof: a"))
    sections = words.by_section(design)
    assert (sections["STRUCTURE"], sections["CAUTIONS"]) == ([str(ranges)], ["No proof: a"])
    assert words.by_section(replace(design, notes=("b", "c")))["STRUCTURE"] == ["b"]


def test_the_notes_of_an_older_format_all_show():
    stored = replace(zonotube.load(ROOT / "tests/fixtures/format1/room"), notes=("a", "b"))
    assert words.by_section(stored)["CAUTIONS"] == ["a", "b"]
    sections = words.by_section(replace(stored, format=2, best_effort=0.5))
    assert (sections["REFUSALS"], sections["CAUTIONS"]) == (["a"], ["b"])
