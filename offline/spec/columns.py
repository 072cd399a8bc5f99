"""A log that is given as a Python object: a mapping of columns, a DataFrame or a NumPy array."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zonotube.offline.errors import DataError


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
