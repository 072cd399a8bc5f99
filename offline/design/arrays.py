"""Arrays and simple shapes, as a Design stores them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator


def _finite(value: Any) -> NDArray[np.float64]:
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, OverflowError) as error:
        raise ValueError("not an array of numbers") from error
    if array.ndim == 0 or not np.isfinite(array).all():
        raise ValueError("not an array of finite numbers")
    return array


_as_list = PlainSerializer(lambda array: array.tolist())

Array = Annotated[NDArray[np.float64], PlainValidator(_finite), _as_list]

IntArray = Annotated[
    NDArray[np.int64], PlainValidator(lambda value: _finite(value).astype(np.int64)), _as_list
]

Witness = tuple[tuple[int, float], ...]
"""LP multipliers as (row, weight) pairs: the weighted rows of a set sum to nearly one direction.

Over `Slabs`, that direction is then at most the sum of `weight * upper` for positive weights and
`weight * lower` for negative ones, plus the remainder's maximum over the set's bounding box.
"""


@dataclass(frozen=True)
class Vectors:
    """One value for each state, input and disturbance."""

    x: Array
    u: Array
    d: Array


@dataclass(frozen=True)
class Box:
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Slabs:
    """`lower <= normals @ x <= upper`, scaled. The first n normals are the identity."""

    normals: Array
    lower: Array
    upper: Array
