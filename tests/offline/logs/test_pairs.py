"""A serial monitor's lines give the transitions of the clean log."""

import json
import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from support import shared
from support.logs import CLEAN, U, X, printed, read_text, table
from zonotube.offline.errors import DataError
from zonotube.offline.spec import MAX_ROWS

BOOT = (
    "\0\x1cr\0\nets Jul 29 2019 12:21:46\n\nrst:0x1 (POWERON_RESET),boot:0x13\nmode:DIO, div:1\n"
    "load:0x3fff0018,len:4\nload:0x3fff001c,len:1044\nKp=2.0 Ki=0.1\n"
)


def stamp(k):
    return f"12:{k // 60:02}:{k % 60:02}.1{k % 3}7"


def plain(k, x, u):
    return f"x:{x},u:{u}"


UNTIMED = {
    "colons": printed(plain),
    "boot lines": printed(lambda k, x, u: f"x={x} u={u}", BOOT),
    "units": printed(lambda k, x, u: f"x: {x} °C  u: {u} %"),
    "close units": printed(lambda k, x, u: f"x = {x}C, u = {u}%"),
    "decimal commas": printed(lambda k, x, u: f"x={x}; u={u}".replace(".", ",")),
    "a line each": printed(lambda k, x, u: f">x:{x}\r\n>u:{u}\r"),
    "ruled rounds": printed(lambda k, x, u: f"x: {x}\nu: {u}\n-----"),
    "colours": printed(lambda k, x, u: f"\x1b[0;32mI ({k}312) main: x={x} u={u}\x1b[0m"),
    "begins within a line": printed(plain, ".3,u:4\n"),
    "ends within a line": printed(plain, tail="x:1"),
    "no last line end": printed(plain).rstrip(),
}
TIMED = {
    "stamps": (printed(lambda k, x, u: f"{stamp(k)} -> x:{x},u:{u}", "ready\n"), None),
    "dates": (printed(lambda k, x, u: f"[2025-01-06 {stamp(k)}] x={x}; u={u}"), "time"),
    "millis": (printed(lambda k, x, u: f"t={1000 * k + 503 + k % 2} x={x} u={u}"), "t"),
    "JSON": (printed(lambda k, x, u: json.dumps({"t": k, "x": x, "u": u})), "t"),
    "stamped CSV": (
        printed(lambda k, x, u: f"{stamp(k)} -> {x},{u}", f"{stamp(0)} -> x,u\n"),
        "stamp",
    ),
}


@pytest.mark.parametrize("form", UNTIMED)
def test_without_a_time(form, tmp_path):
    assert np.array_equal(table(read_text(tmp_path, UNTIMED[form], time=None, period=1)), CLEAN)


@pytest.mark.parametrize("form", TIMED)
def test_with_a_time(form, tmp_path):
    text, time = TIMED[form]
    assert np.array_equal(table(read_text(tmp_path, text, time=time)), CLEAN)
    assert np.array_equal(read_text(tmp_path, text, 2, time=time).x[:, 0], CLEAN[:-1:2, 0])


def test_the_shared_capture(tmp_path):
    text = shared("cases/faults/serial_monitor.txt").read_text()
    found = read_text(tmp_path, text, 1, ["states.x.column=T", "inputs.u.column=Q"], time=None)
    x, u = np.array(re.findall(r"T:(.+),Q:(.+)", text), dtype=float).T
    assert np.array_equal(table(found), np.c_[x[:-1], u[:-1], x[1:]])
    assert "the text on line 1 was left out" in found.notes[0]


def rounds(order, stamps=None, between=""):
    """The clean log, with a line for each value. `stamps` are their seconds within a round."""
    return [
        f"{f'[{k + stamps[i]:.3f}] ' if stamps else ''}{name}:{U[k] if name == 'u' else X[k]}\n"
        + between * (i == len(order) - 1)
        for k in range(len(X))
        for i, name in enumerate(order)
    ]


def read_rounds(folder, lines, stamped):
    return read_text(folder, "".join(lines), time="time" if stamped else None, period=1)


@given(
    st.permutations("xua"),
    st.sampled_from([((0, 0, 0), ""), ((0, 0.02, 0.2), ""), (None, "\n"), (None, "---\n")]),
    st.integers(0, 3),
)
def test_a_capture_may_begin_anywhere_in_a_round(tmp_path_factory, order, form, cut):
    found = read_rounds(tmp_path_factory.mktemp("cut"), rounds(order, *form)[cut:], form[0])
    assert np.array_equal(table(found), CLEAN[bool(set(order[:cut]) - {"a"}) :])
    assert "round_order" not in [each.kind for each in found.findings]


@given(st.sets(st.integers(2, 2 * len(CLEAN) - 1), max_size=4), st.sampled_from(["", "wifi\n"]))
@example({21, 22}, "")
def test_lost_lines_never_join_two_rounds(tmp_path_factory, lost, text):
    lines = [text if i in lost else line for i, line in enumerate(rounds("xu", (0, 0.01)))]
    found = read_rounds(tmp_path_factory.mktemp("lost"), lines, True)
    assert {*map(tuple, table(found))} <= {*map(tuple, CLEAN)}
    assert len(found.x) >= len(CLEAN) - 2 * len(lost)


def test_text_within_a_round_does_not_shift_the_later_ones(tmp_path):
    lines = rounds("xu")
    lines.insert(101, "wifi lost\n")
    assert np.array_equal(table(read_rounds(tmp_path, lines, False)), np.delete(CLEAN, 50, 0))


def test_a_name_that_only_some_rounds_begin_with(tmp_path):
    lines = [line for i, line in enumerate(rounds("axu", (0, 0, 0))) if i % 9 not in (3, 6)]
    assert np.array_equal(table(read_rounds(tmp_path, lines, True)), CLEAN)


@pytest.mark.parametrize("stamps", [None, (0, 0.45)])
def test_rounds_whose_beginning_nothing_shows_are_called_ambiguous(stamps, tmp_path):
    found = read_rounds(tmp_path, rounds("ux", stamps), stamps)
    assert np.array_equal(table(found), CLEAN)
    assert "ambiguous, and each was taken to begin with `u`" in found.notes[0]


def test_the_shared_capture_that_begins_with_an_input(tmp_path):
    text = shared("cases/faults/cut_monitor.txt").read_text()
    found = read_text(tmp_path, text, 1, ["states.x.column=T", "inputs.u.column=Q"], time=None)
    rows = np.array(re.findall(r"(?m)^(\S+) -> T:(.+)\n\1 -> Q:(.+)", text))[:, 1:].astype(float)
    assert np.array_equal(table(found)[: len(rows) - 1], np.c_[rows[:-1], rows[1:, 0]])


faults = st.sampled_from(["", "wifi lost", "x:nan,u:{u}", "x:ovf,u:{u}", "x:1.x:3.4,u:5", "u:{u}"])


@given(st.dictionaries(st.integers(1, len(CLEAN) - 1), faults, max_size=4))
def test_a_spoilt_line_loses_only_its_own_transitions(tmp_path_factory, spoilt):
    line = lambda k, x, u: spoilt.get(k, "x:{x},u:{u}").format(x=x, u=u)  # noqa: E731
    text = printed(lambda k, x, u: f"{stamp(k)} -> {line(k, x, u)}")
    found = read_text(tmp_path_factory.mktemp("spoilt"), text, time=None)
    lost = [row for k in spoilt for row in (k - 1, k)]
    assert np.array_equal(table(found), np.delete(CLEAN, lost, axis=0))


def test_without_a_time_no_transition_spans_other_text(tmp_path):
    text = printed(lambda k, x, u: plain(k, x, u) + ("\nrebooting" if k == 50 else ""))
    assert np.array_equal(table(read_text(tmp_path, text, time=None)), np.delete(CLEAN, 50, 0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lambda: "x:1\n" * (MAX_ROWS + 500), "more than 1,000,000 rows"),
        (lambda: "".join(f"a{k // 2}:1\n" for k in range(3000)), "more than 1,000 signals"),
        (lambda: "".join(f"a{k // 2 % 900}:1\n" for k in range(3600)), "other names in each"),
        (lambda: printed(lambda k, x, u: f"x1:{x},u:{u}"), "no column `x`. Did you mean `x1`"),
    ],
)
def test_refusal(text, message, tmp_path):
    with pytest.raises(DataError, match=message):
        read_text(tmp_path, text(), time=None)
