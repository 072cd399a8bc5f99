"""A MATLAB file's columns: named vectors, matrices, and those in structs."""

from __future__ import annotations

import io
import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.errors import DataError
from zonotube.offline.logs.files import too_many_columns, too_many_rows
from zonotube.offline.logs.names import matches, named
from zonotube.offline.spec import MAX_COLUMNS, MAX_LOG_BYTES, MAX_ROWS
from zonotube.offline.text import quoted

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEADER_BYTES, _COMPRESSED = 128, 15
_DEEPEST = 8
_BYTES_PER_VALUE = 8
_PERIOD = r"t_?s|dt|period|sampl(e|ing)_?(time|period)"

Vector = NDArray[Any]
_Variable = tuple[tuple[str, ...], Vector | None]
"""The path of names down to an array of numbers, or to an object, which is None."""


@dataclass(frozen=True)
class Workspace:
    """Vectors of one length. `period` is a scalar that is named like the time between rows.

    `advice` says what could not be read, for when a column is missing.
    """

    headers: list[str]
    vectors: list[Vector]
    period: float | None
    advice: str


def is_matlab(name: str, content: bytes) -> bool:
    """A version 4 file has no signature, and `save -ascii` writes text under the same suffix."""
    if content.startswith(_HDF5) or (
        content.startswith(b"MATLAB ") and b"MAT-file" in content[:24]
    ):
        return True
    return name.lower().endswith(".mat") and b"\0\0" in content[:20]


def read_workspace(source: str, content: bytes, expected: Sequence[str]) -> Workspace:
    """The vectors as long as the `expected` ones, or else of the length that holds most values."""
    variables = [found for name, value in _load(source, content) for found in _walk((name,), value)]
    objects = [".".join(path) for path, value in variables if value is None]
    advice = _object_advice(objects) if objects else ""
    arrays = [(path, value) for path, value in variables if value is not None]
    tables = [(path, _upright(value)) for path, value in arrays if value.size > 1]
    if sum(table.shape[1] for _, table in tables) > MAX_COLUMNS:
        raise too_many_columns(source)
    if sum(table.size for _, table in tables) > MAX_LOG_BYTES // _BYTES_PER_VALUE:
        raise _too_large(source)
    if not tables:
        raise DataError(f"{source} holds no vector or matrix of numbers.{advice}")
    columns = _columns(tables, expected)
    headers = [header for header, _ in columns]
    asked = [columns[index][1] for name in expected for index in matches(name, headers)]
    totals = Counter[int]()
    for vector in asked or [vector for _, vector in columns]:
        totals[len(vector)] += len(vector)
    rows = totals.most_common(1)[0][0]
    if rows > MAX_ROWS:
        raise too_many_rows(source)
    kept = [(h, v) for h, v in columns if len(v) == rows or any(v is each for each in asked)]
    periods = [
        float(value.item())
        for path, value in arrays
        if value.size == 1 and named(path[-1], _PERIOD) and 0 < value.item() < np.inf
    ]
    period = periods[0] if periods else None
    return Workspace([h for h, _ in kept], [v for _, v in kept], period, advice)


def _load(source: str, content: bytes) -> list[tuple[str, Any]]:
    from scipy.io import loadmat

    if _HDF5 in (content[:8], content[512:520]) or content.startswith(b"MATLAB 7.3"):
        raise DataError(
            f"{source} is a v7.3 (HDF5) file, which is not read. In MATLAB, load it and save it "
            "again with save('log.mat', '-v7')."
        )
    try:
        if _unpacked_size(content) > MAX_LOG_BYTES:
            raise _too_large(source)
        with warnings.catch_warnings(action="ignore"):
            loaded = loadmat(io.BytesIO(content))
    except DataError:
        raise
    except Exception as error:  # A damaged file fails anywhere in SciPy's reader, or in zlib.
        raise DataError(
            f"{source} is damaged, or is no MATLAB file. Save it with save('log.mat', '-v7')."
        ) from error
    return [(name, value) for name, value in loaded.items() if not name.startswith("__")]


def _too_large(source: str) -> DataError:
    return DataError(
        f"{source} unpacks to more than {MAX_LOG_BYTES >> 20} MB, the most that is supported. "
        "Save only the signals that you need."
    )


def _unpacked_size(content: bytes) -> int:
    """The sum of the sizes that the variables declare, read without unpacking them."""
    if not content.startswith(b"MATLAB"):
        return len(content)
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    place, total = _HEADER_BYTES, 0
    while place + tag.size <= len(content):
        kind, size = tag.unpack_from(content, place)
        place += tag.size
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(content[place : place + 4096], tag.size)
            total += tag.unpack(start)[1]
        else:
            total += size
        place += size
    return total


def _walk(path: tuple[str, ...], value: Any) -> Iterator[_Variable]:
    from scipy.io.matlab import MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque) and len(path) == 1 and "s0" in (value.dtype.names or ()):
        # Before SciPy 1.18, a variable of this kind has its name inside.
        yield tuple(name.decode(errors="replace") for name in value["s0"]) or path, None
    elif isinstance(value, MatlabObject | MatlabOpaque):
        yield path, None
    elif not isinstance(value, np.ndarray) or len(path) > _DEEPEST:
        return
    elif value.dtype.names and value.size > 1 and (records := _records(value)):
        yield from (((*path, field), vector) for field, vector in records.items())
    elif value.dtype.names:
        for number, entry in enumerate(value.ravel()[: MAX_COLUMNS + 1], start=1):
            yield from _fields(path, entry, number if value.size > 1 else None)
    elif value.dtype.kind in "biuf" and np.squeeze(value).ndim <= 2:
        yield path, np.squeeze(value)


def _records(array: Vector) -> dict[str, Vector]:
    """The fields of a struct array that hold one number in each entry, if none holds more."""
    vectors = {}
    for field in array.dtype.names or ():
        values = [np.asarray(value) for value in array[field].ravel()]
        if any(value.size > 1 for value in values):
            return {}
        if all(value.dtype.kind in "biuf" for value in values):
            vectors[field] = np.array([each.item() if each.size else np.nan for each in values])
    return vectors


def _fields(path: tuple[str, ...], entry: Any, number: int | None) -> Iterator[_Variable]:
    """Simulink saves each signal as a struct of its `values` and its `label`."""
    fields = entry.dtype.names
    here = (*path[:-1], f"{path[-1]}_{number}") if number else path
    if "values" in fields and "label" in fields:
        label = "".join(map(str, np.ravel(entry["label"]))).strip()
        yield from _walk((*here, label) if label else here, entry["values"])
    else:
        for field in fields:
            yield from _walk((*here, field), entry[field])


def _upright(array: Vector) -> Vector:
    """With a column for each signal. A log has more rows than signals."""
    table = array.reshape(len(array), -1)
    return table if len(table) >= table.shape[1] else table.T


def _columns(
    tables: Sequence[tuple[tuple[str, ...], Vector]], expected: Sequence[str]
) -> list[tuple[str, Vector]]:
    """A field goes by its own name, unless another has that too or the spec gives its path.

    The columns of a log that is one matrix go by their numbers, unless the spec has names.
    """
    _, largest = max(tables, key=lambda each: each[1].size)
    alone = sum(len(table) == len(largest) for _, table in tables) == 1
    if alone and largest.shape[1] > 1 and not expected:
        return [("", column) for column in largest.T]
    uses = Counter(path[-1] for path, _ in tables)
    columns = []
    for path, table in tables:
        whole = ".".join(path)
        name = whole if uses[path[-1]] > 1 or whole in expected else path[-1]
        numbered = table.shape[1] > 1
        columns += [
            (f"{name}_{number}" if numbered else name, column)
            for number, column in enumerate(table.T, start=1)
        ]
    return columns


def _object_advice(names: Sequence[str]) -> str:
    return (
        f" It has {quoted(names)} as a MATLAB object, such as a table, a timeseries or an iddata, "
        "which only MATLAB can open. Save plain arrays, as in y = z.OutputData; u = z.InputData; "
        "save('log.mat', 'y', 'u', '-v7'), or write a CSV with writetable."
    )
