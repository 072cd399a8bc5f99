"""One table of a spec, read key by key. Each failure names the key and what it should hold."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeGuard, TypeVar

import numpy as np

from zonotube.offline.design import Array, IntArray
from zonotube.offline.errors import SpecError
from zonotube.offline.spec import MAX_MAGNITUDE
from zonotube.offline.text import counted, shortened, suggest

Word = TypeVar("Word", bound=str)


class Axis(NamedTuple):
    """One dimension of an array, with an entry for each `item`. A `size` of None is any size."""

    size: int | None
    item: str

    def describe(self, noun: str) -> str:
        if self.size is None:
            return f"a {noun} for each {self.item}"
        return f"{counted(self.size, noun)} (one for each {self.item})"


class Table:
    """A key whose value is None counts as absent. Without `known`, any key is allowed."""

    def __init__(self, content: object, path: str, known: Sequence[str] | None = None) -> None:
        self.path = path
        if not isinstance(content, Mapping):
            raise SpecError(f"`{path}` must be a table, written [{path}], not {shown(content)}.")
        self.content: dict[str, Any] = {str(key): value for key, value in content.items()}
        for key in self.content:
            if known is not None and key not in known:
                where = f"keys of `{path}`" if path else "top-level keys"
                raise SpecError(f"Unknown key `{self.name(key)}`. {_advice(key, known, where)}")

    def __contains__(self, key: str) -> bool:
        return self.content.get(key) is not None

    def name(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def error(self, key: str, problem: str) -> SpecError:
        return SpecError(f"`{self.name(key)}` {problem}.")

    def wrong(self, key: str, wanted: str) -> SpecError:
        if key not in self:
            return self.error(key, f"is missing: it must be {wanted}")
        return self.error(key, f"must be {wanted}, not {shown(self.content[key])}")

    def get(self, key: str, default: object = None) -> Any:
        return self.content[key] if key in self else default

    def table(self, key: str, known: Sequence[str] | None = None) -> Table:
        return Table(self.get(key, {}), self.name(key), known)

    def text(self, key: str, default: str | None = None) -> str:
        value = self.get(key, default)
        if not isinstance(value, str) or not is_one_line(value):
            raise self.wrong(key, "one line of text, in quotes")
        return value

    def choice(self, key: str, words: Sequence[Word], default: Word | None = None) -> Word:
        value = self.text(key, default)
        for word in words:
            if word == value.strip().lower():
                return word
        raise SpecError(
            f"`{self.name(key)}` cannot be `{value}`. {suggest(value, words, 'values')}"
        )

    def flag(self, key: str, default: bool) -> bool:
        value = self.get(key, default)
        if not isinstance(value, bool | np.bool_):
            raise self.wrong(key, "true or false")
        return bool(value)

    def stated_flag(self, key: str) -> bool | None:
        return self.flag(key, False) if key in self else None

    def number(self, key: str, default: float | None = None) -> float:
        value = self.get(key, default)
        if not _is_number(value):
            raise self.wrong(key, "a number")
        if not abs(value) <= MAX_MAGNITUDE:
            raise self.wrong(key, f"a finite number within ±{MAX_MAGNITUDE:g}")
        return float(value)

    def limit(self, key: str, absent: float) -> float | None:
        """A number, or None for a missing key or the infinity `absent`."""
        value = self.get(key, absent)
        return None if _is_number(value) and value == absent else self.number(key)

    def at_least(self, key: str, least: float, default: float) -> float:
        value = self.number(key, default)
        if value < least:
            raise self.wrong(key, f"at least {least:g}")
        return value

    def positive(self, key: str, default: float | None = None, below: float = math.inf) -> float:
        value = self.number(key, default)
        if not 1 / MAX_MAGNITUDE <= value < below:
            raise self.wrong(key, "above 0" + (f" and below {below:g}" if below < math.inf else ""))
        return value

    def whole(self, key: str, least: int, most: int, default: int | None = None) -> int:
        value = self.get(key, default)
        if not _is_number(value) or not least <= value <= most or value != int(value):
            raise self.wrong(key, f"a whole number from {least} to {most:,}")
        return int(value)

    def column(self, key: str) -> str | int | None:
        value = self.get(key)
        if value is None or (isinstance(value, str) and value.strip()):
            return value
        if isinstance(value, int | np.integer) and _is_number(value) and value >= 1:
            return int(value)
        raise self.wrong(key, "a column's name in quotes, or its number counted from 1")

    def vector(self, key: str, axis: Axis) -> Array:
        wanted = f"a list of {axis.describe('number')}"
        array = np.atleast_1d(self._array(key, wanted))
        if array.ndim == 2 and 1 in array.shape:
            array = array.ravel()
        if array.shape != (axis.size,):
            raise self.error(key, f"must be {wanted}, but it has {_shape(array)}")
        return array

    def matrix(self, key: str, rows: Axis, columns: Axis) -> Array:
        """A flat list stands for a single row or column, where the sizes leave no doubt."""
        wanted = f"a matrix of {rows.describe('row')} and {columns.describe('column')}"
        given = array = np.atleast_1d(self._array(key, wanted))
        if array.ndim == 1 and (rows.size == 1 or (rows.size is None and columns.size != 1)):
            array = array[None, :]
        elif array.ndim == 1 and columns.size == 1:
            array = array[:, None]
        if (
            array.ndim != 2
            or rows.size not in (None, array.shape[0])
            or columns.size not in (None, array.shape[1])
        ):
            raise self.error(key, f"must be {wanted}, but it has {_shape(given)}")
        return array

    def exponents(self, key: str, rows: Axis, columns: Axis, degree: int) -> IntArray:
        array = self.matrix(key, rows, columns)
        if (array < 0).any() or (array != np.rint(array)).any():
            raise self.error(key, "holds exponents, which must be whole numbers from 0 up")
        highest = array.sum(axis=0).max(initial=0)
        if highest > degree:
            raise self.error(
                key, f"has a term of degree {highest:g}; at most {degree} is supported"
            )
        return array.astype(np.int64)

    def _array(self, key: str, wanted: str) -> Array:
        if key not in self:
            raise self.wrong(key, wanted)
        try:
            entries = np.array(self.content[key], dtype=object)
        except ValueError as error:
            raise self.wrong(key, wanted) from error
        for entry in entries.ravel():
            if isinstance(entry, list | tuple | np.ndarray):
                raise self.error(key, f"must be {wanted}, but its rows differ in length")
            if not _is_number(entry) or not abs(entry) <= MAX_MAGNITUDE:
                raise self.error(key, f"must hold finite numbers, not {shown(entry)}")
        return entries.astype(np.float64)


def _advice(key: str, known: Sequence[str], where: str) -> str:
    if key in ("edition", "sample_time", "constraints"):
        return f"Put `{key}` at the top of the file, above the first [table]."
    return suggest(key, known, where)


def refuse_beyond(path: str, count: int, most: int, items: str) -> None:
    if count > most:
        raise SpecError(f"`{path}` has {count:,} {items}; at most {most} are supported.")


def is_one_line(text: str) -> bool:
    """Whether `text` is free of control characters, and of bytes that decoded to nothing."""
    return not any(c < " " or c == "\x7f" or "\ud800" <= c <= "\udfff" for c in text)


def shown(value: object) -> str:
    if isinstance(value, str):
        return f"the text {shortened(repr(value))}"
    if isinstance(value, bool):
        return str(value).lower()
    return "a table" if isinstance(value, Mapping) else shortened(value)


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def _shape(array: Array) -> str:
    if array.ndim == 1:
        return f"{counted(len(array), 'number')} in one list"
    if array.ndim == 2:
        return f"{counted(array.shape[0], 'row')} and {counted(array.shape[1], 'column')}"
    return f"lists nested {array.ndim} deep"
