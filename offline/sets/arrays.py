"""Checked, read-only arrays, and the identifiers that name factors."""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zonotube.offline.errors import SpecError

Array = NDArray[np.float64]
IntArray = NDArray[np.int64]
Mask = NDArray[np.bool_]
Seed = int | np.random.Generator | None

TOLERANCE = 1e-9
"""How far a witness may miss each equation, relative to the size of that equation's terms."""

ROUNDING = 1e-13
"""What a proven bound gives away for rounding, relative to the size of the terms summed."""


def checked(name: str, value: ArrayLike, *shape: int | None) -> Array:
    """A read-only copy of `value`, which must be finite and have `shape`. None is any length."""
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise SpecError(f"{name} must be a rectangular array of numbers") from error
    if array.shape == (0,) and len(shape) > 1 and not all(shape):
        array = array.reshape([length or 0 for length in shape])
    if array.ndim != len(shape) or any(
        length not in (None, actual) for length, actual in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise SpecError(f"{name} must have shape ({wanted}), and has {array.shape}")
    if not np.isfinite(array).all():
        raise SpecError(f"{name} must be finite")
    array.flags.writeable = False
    return array


def checked_exponents(name: str, value: ArrayLike, factors: int | None, terms: int) -> IntArray:
    array = checked(name, value, factors, terms)
    if ((array < 0) | (array != np.round(array)) | (array > np.iinfo(np.int32).max)).any():
        raise SpecError(f"{name} must hold whole numbers that are not negative")
    exponents = array.astype(np.int64)
    exponents.flags.writeable = False
    return exponents


def checked_corners(lower: ArrayLike, upper: ArrayLike, axes: int) -> tuple[Array, Array]:
    low = checked("lower", lower, *[None] * axes)
    high = checked("upper", upper, *low.shape)
    if (low > high).any():
        raise SpecError("lower must not exceed upper")
    return low, high


def checked_ids(ids: ArrayLike | None, count: int) -> IntArray:
    """`ids` checked, or fresh ones. Those are random, so that processes can exchange sets."""
    if ids is None:
        return np.frombuffer(os.urandom(8 * count), dtype=np.int64)
    array = np.asarray(ids)
    whole = array.dtype.kind in "iu" or array.size == 0
    if not whole or array.shape != (count,) or len(np.unique(array)) != count:
        raise SpecError(f"ids must be {count} distinct whole numbers, one for each factor")
    return array.astype(np.int64)


def merged_ids(first: IntArray, second: IntArray) -> tuple[IntArray, IntArray]:
    """`first` followed by the new ones of `second`, and where each of `second` stands in that."""
    merged = np.concatenate([first, second[~np.isin(second, first)]])
    order = np.argsort(merged)
    return merged, order[np.searchsorted(merged, second, sorter=order)]


def positive(sizes: Array) -> Array:
    """`sizes` with 1 in place of each zero, to divide by."""
    return np.where(sizes > 0, sizes, 1.0)
