"""A time column as seconds: from plain numbers, epochs, times of day, or dates with zones."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime
from itertools import filterfalse, islice

import numpy as np

from zonotube.offline.design import Array
from zonotube.offline.errors import Finding
from zonotube.offline.logs.cells import Column, is_empty, is_number, numbers
from zonotube.offline.spec import SECONDS_PER

DAY = SECONDS_PER["d"]

_UNIT_WORDS = {
    "ns": r"ns|nanos(ec(ond)?s?)?",
    "us": r"[uµμ]s(ec)?|micros(ec(ond)?s?)?",
    "ms": r"ms(ec)?|millis(ec(ond)?s?)?",
    "s": r"s|sec(ond)?s?",
    "min": r"min(ute)?s?",
    "h": r"h|hrs?|hours?",
    "d": r"d|days?",
}
# An epoch after 1973 is at least this large, and in the next larger unit it would be after 5000.
_EPOCHS = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"))
_SECONDS_EPOCH = 1e9
_DAY_NUMBERS = ((25_569, 73_051), (719_529, 767_011))
"""A spreadsheet's numbers for 1970 and 2100, and MATLAB's."""
_DAY_ROUNDING = 0.1
"""The seconds that two times may differ by when days are written with six decimals."""
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d)(?!\d)")
_CLOCK = re.compile(
    r"(?P<date>.*?)(?<![\d:])(?P<h>\d+):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d|60))?(?P<part>[.,]\d+)?"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?(?P<zone>.*?)(?P<year> \d{4})?",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+])(\d\d?):?(\d\d)?(?:\s*[\[(]?[A-Za-z].*)?")
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONE_HOURS |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_ZONE_HOURS |= {"PST": -8, "PDT": -7}
_NOT_A_TIME = "is not a time. Write seconds, an epoch, or dates such as 2024-03-31 14:05:00+02:00."


@dataclass(frozen=True)
class Times:
    """Seconds from the first stamp, with NaN for an empty cell.

    `unit` is the one that plain numbers were read in. `local` marks clock times with no zone.
    """

    column: str
    seconds: Array
    unit: str | None = None
    local: bool = False
    notes: tuple[Finding, ...] = ()


def read_times(
    column: Column, mark: str | None, unit: str | None = None, sample_time: float | None = None
) -> Times:
    """`unit` is the spec's; without it, the header or the size of an epoch gives one.

    Failing that, it is the likely one. A `sample_time` that suits seconds keeps them.
    """
    first = list(islice(filterfalse(is_empty, column.cells), 3))
    if not first:
        raise column.refusal("has no times.")
    if 2 * sum(is_number(cell) and not _COMPACT.fullmatch(cell) for cell in first) <= len(first):
        return _dates(column)
    values = numbers(column, mark)
    known = values[~np.isnan(values)]
    size = np.median(np.abs(known))
    epoch = next((name for least, name in _EPOCHS if size >= least), None)
    unit, notes = unit or stated_unit(column) or epoch, []
    if unit is None:
        unit = _likely_unit(column.name, known)
        if sample_time and _may_be_days(known) and sample_time > np.ptp(known):
            unit = "d"
        elif sample_time and not _suits_only(unit, known, sample_time):
            unit = "s"
        if unit != "s":
            notes.append(Finding("time_unit", source=column.source, column=column.name, unit=unit))
    seconds = (values - known[0]) * SECONDS_PER[unit]
    if unit == "d" and np.nanmax(np.abs(seconds - np.rint(seconds))) <= _DAY_ROUNDING:
        seconds = np.rint(seconds) if np.nanmax(np.abs(seconds)) >= len(known) - 1 else seconds
    return Times(column.name, seconds, unit, notes=tuple(notes))


def _may_be_days(values: Array) -> bool:
    return any(first <= values.min() < values.max() <= last for first, last in _DAY_NUMBERS)


def _likely_unit(name: str, values: Array) -> str:
    """A spreadsheet's days, a board's counter of milliseconds or microseconds, or seconds."""
    steps = np.abs(np.diff(values))
    if not (steps := steps[steps > 0]).size:
        return "s"
    step = float(np.median(steps))
    if _may_be_days(values) and step <= 7:
        # An hour is 0.041667 days, which no one would choose as a number of seconds.
        odd = abs(step / float(f"{step:.2g}") - 1) > 1e-3
        whole = abs(step * DAY - round(step * DAY)) <= _DAY_ROUNDING and step * DAY > 0.5
        # With few decimals only the mean step shows it, as a whole number of minutes.
        minutes = float(np.mean(steps[steps < 1.5 * step])) * DAY / 60
        whole = whole or abs(minutes - round(minutes)) < 1e-3 * minutes
        if re.search(r"dat[eu]|day|tag\b", name, re.IGNORECASE) or (odd and whole):
            return "d"
    if (values != np.rint(values)).any() or step < 4 or _SECONDS_EPOCH <= values.min() < 2**31:
        return "s"
    uneven = np.mean(steps != step) > 0.1
    if uneven and step >= 1000 and not (values % 4).any():
        return "us"
    half_minutes = abs(step - 30 * round(step / 30)) <= 0.01 * step and step % 500 != 0
    if half_minutes and abs(step - 500 * round(step / 500)) > 0.01 * step:
        return "s"
    return "ms" if step >= 100 or uneven or values[0] % step else "s"


def _suits_only(unit: str, values: Array, sample_time: float) -> bool:
    """Whether the sample time fits this unit, and is far from fitting seconds."""
    steps = np.abs(np.diff(values))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    if unit == "d":
        return sample_time >= 0.9 * step * DAY
    return 0.5 * step * SECONDS_PER[unit] <= sample_time <= step / 5


def stated_unit(column: Column) -> str | None:
    """The unit in a header such as `t (ms)`, `time_min` or `hours`, or in the units row."""
    word = (column.unit or re.split(r"[\s_/]+", column.name.removesuffix("()"))[-1]).lower()
    if not column.unit and word == column.name.lower() and len(word) == 1:
        return None
    return next((unit for unit, words in _UNIT_WORDS.items() if re.fullmatch(words, word)), None)


def _dates(column: Column) -> Times:
    stamps = [cell for cell in dict.fromkeys(column.cells) if not is_empty(cell)]
    dates, clocks, zones = zip(*(_split(column, stamp) for stamp in stamps), strict=True)
    days, notes = _day_numbers(column, dict(zip(dates[::-1], stamps[::-1], strict=True)))
    offsets = _zone_offsets(column, dict(zip(zones[::-1], stamps[::-1], strict=True)))
    known = {
        stamp: (days[date] - days[dates[0]]) * DAY - offsets[zone] + clock
        for stamp, date, clock, zone in zip(stamps, dates, clocks, zones, strict=True)
    }
    seconds = np.array([known.get(cell, np.nan) for cell in column.cells]) - known[stamps[0]]
    if not any(dates):
        timed = ~np.isnan(seconds)
        midnights = np.diff(seconds[timed], prepend=0.0) < -DAY / 2
        seconds[timed] += DAY * np.cumsum(midnights)
    if all(re.fullmatch(r"\d+:\d\d", stamp) for stamp in stamps):
        notes += (Finding("short_times", source=column.source, stamp=stamps[-1]),)
    return Times(column.name, seconds, local=not any(zones), notes=notes)


def _split(column: Column, stamp: str) -> tuple[str, float, str]:
    """The date as written, the seconds since its midnight, and the zone as written."""
    text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", stamp)
    match = _CLOCK.fullmatch(text)
    if not match:
        if is_number(text) or ":" in text:
            raise column.error(stamp, _NOT_A_TIME)
        return text, 0.0, ""
    hours, minutes, seconds = int(match["h"]), int(match["m"]), int(match["s"] or 0)
    date = match["date"].rstrip("Tt_,- ") + (match["year"] or "")
    if match["part"] and not match["s"]:
        hours, minutes, seconds = 0, hours, minutes
    if hours > 24 and date:
        raise column.error(stamp, _NOT_A_TIME)
    if match["half"]:
        hours = hours % 12 + (12 if match["half"] in "pP" else 0)
    part = float("0." + match["part"][1:]) if match["part"] else 0.0
    return date, 3600 * hours + 60 * minutes + seconds + part, match["zone"].strip()


def _zone_offsets(column: Column, zones: dict[str, str]) -> dict[str, float]:
    """The seconds by which each zone is ahead. `zones` has a stamp that shows each."""
    offsets = {}
    for zone, stamp in zones.items():
        if match := _OFFSET.fullmatch(zone):
            size = 3600.0 * int(match[2]) + 60 * int(match[3] or 0)
            offsets[zone] = -size if match[1] == "-" else size
        elif zone.upper() in _ZONE_HOURS or len(zones) == 1:
            offsets[zone] = 3600.0 * _ZONE_HOURS.get(zone.upper(), 0)
        else:
            raise column.error(
                stamp,
                f"is ambiguous: it has {'an unknown' if zone else 'no'} time zone, and other rows "
                "have another. Write every time with its offset, such as +01:00.",
            )
    return offsets


def _day_numbers(
    column: Column, dates: dict[str, str]
) -> tuple[dict[str, int], tuple[Finding, ...]]:
    """Each date as a count of days. `dates` has a stamp that shows each.

    Where 01/02/2024 could be read in more than one order, a log is taken to be the shortest.
    """
    orders = ("year-month-day", "day-month-year", "month-day-year")
    readings = {order: {date: _day(date, order) for date in dates} for order in orders}
    valid = {
        order: {date: day for date, day in days.items() if day is not None}
        for order, days in readings.items()
    }
    spans = {
        order: max(days.values()) - min(days.values())
        for order, days in valid.items()
        if len(days) == len(dates) and ("" not in dates or len(dates) == 1)
    }
    if not spans:
        best = max(valid.values(), key=len)
        unread = next((date for date in reversed(dates) if date not in best), "")
        raise column.error(dates[unread], _NOT_A_TIME)
    order = min(spans, key=lambda each: spans[each])
    if len(set(spans.values())) == 1:
        return valid[order], ()
    last = next(reversed(dates))
    return valid[order], (Finding("date_order", source=column.source, date=last, order=order),)


def _day(date: str, order: str) -> int | None:
    if elapsed := re.fullmatch(r"(?:(\d+) days?)?", date):
        return int(elapsed[1] or 0)
    fields = re.fullmatch(r"(\d{1,4})[-/. ]+(\d\d?)[-/. ]+(\d{1,4})\.?", date)
    try:
        if not fields:
            return _day_in_words(date)
        text = dict(zip(order.split("-"), fields.groups(), strict=True))
        if len(text["year"]) not in (2, 4) or max(len(text["day"]), len(text["month"])) > 2:
            return None
        year = int(text["year"]) + (2000 if len(text["year"]) == 2 else 0)
        return datetime(year, int(text["month"]), int(text["day"])).toordinal()
    except (ValueError, OverflowError):
        return None


def _day_in_words(date: str) -> int | None:
    from dateutil import parser

    if not re.search(r"[A-Za-z]{3}", date) or not re.search(r"\d", date):
        return None
    return parser.parse(date, default=datetime(2000, 1, 1), ignoretz=True).toordinal()
