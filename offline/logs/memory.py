"""Columns that are Python objects, as the cells of a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zonotube.offline.errors import DataError
from zonotube.offline.logs.cells import Numeric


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
