"""Logs that are Python objects: a mapping of columns, a DataFrame or a NumPy array."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zonotube.offline.errors import DataError
from zonotube.offline.logs.cells import Numeric


def as_columns(log: Any) -> dict[str, ArrayLike] | None:
    """The columns of `log` by name, or None for an object that is no table.

    A DataFrame's index comes first, if it has a name or holds times. The columns of a plain
    matrix are named by their numbers.
    """
    pairs: list[tuple[Any, Any]]
    if isinstance(log, Mapping):
        pairs = list(log.items())
    elif isinstance(log, np.ndarray) and log.dtype.names:
        pairs = [(name, log[name]) for name in log.dtype.names]
    elif isinstance(log, np.ndarray) and log.ndim == 2:
        pairs = list(enumerate(log.T, start=1))
    elif hasattr(log, "reset_index") and hasattr(log, "columns"):
        informative = any(log.index.names) or log.index.dtype.kind in "Mm"
        repeated = any(name in log.columns for name in log.index.names)
        pairs = list(log.reset_index(drop=repeated or not informative).items())
    else:
        return None
    names = [str(name) for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise DataError(f"The data has two columns named `{name}`. Rename one.")
    return {str(name): values for name, values in pairs}


def as_cells(name: str, values: ArrayLike, most: int | None = None) -> Sequence[str]:
    """A column as the text that a file would hold. Every number reads back exactly."""
    try:
        array: NDArray[Any] = np.ma.asarray(values)
    except ValueError as error:
        raise DataError(f"The data's `{name}` must hold one value for each row.") from error
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(
            f"The data's `{name}` must hold one value for each row, but its shape is {array.shape}."
        )
    array = array[:most]
    if array.dtype.kind in "iuf" and not np.ma.is_masked(array):
        return Numeric(np.ma.getdata(array))
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    elif array.dtype.kind in "MS":
        array = array.astype(str)
    return [as_text(value) for value in array.tolist()]


def as_text(value: object) -> str:
    return "" if value is None else str(value).strip()
