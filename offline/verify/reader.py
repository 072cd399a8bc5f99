"""Checked access to the content of design.json."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any

from zonotube.offline.errors import SpecError
from zonotube.offline.verify.claims import Unproven
from zonotube.offline.verify.exact import Matrix, Polytope, Vector, Witness, identity

NEWEST_FORMAT = 3
SINCE = {
    2: ("model_period", "memory", "rows", "observer", "growing", "tracking", "best_effort"),
    3: ("planner", "filter", "between", "findings"),
}
"""The keys that each format added."""
LARGEST = sys.float_info.max


def read_json(location: str | os.PathLike[str]) -> Any:
    """The content of a design.json, given the file or its folder."""
    path = Path(location)
    if not path.is_file():
        path /= "design.json"
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise SpecError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise SpecError(f"{path} is truncated or is not JSON: {error}") from error


def root(content: Any) -> Node:
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise SpecError("this is not a zonotube design: `format` is missing or invalid")
    if version > NEWEST_FORMAT:
        raise SpecError(
            f"the design has format {version}, and this checker knows formats up to "
            f"{NEWEST_FORMAT}. Upgrade zonotube."
        )
    design = Node(content)
    for key in (key for since, keys in SINCE.items() if since > version for key in keys):
        if design.get(key).value not in (None, []):
            raise design[key].damaged(f"does not belong in format {version}")
    return design


@dataclass(slots=True)
class Node:
    """A JSON value that knows its place. A wrong type or size raises an error that names it."""

    value: Any
    path: str = ""

    def __getitem__(self, key: str) -> Node:
        if not isinstance(self.value, dict):
            raise self.damaged("must be an object")
        child = Node(self.value.get(key), f"{self.path}.{key}".lstrip("."))
        if key not in self.value:
            raise child.damaged("is missing")
        return child

    def get(self, key: str) -> Node:
        """A field that an older format leaves out, and that is then null."""
        if isinstance(self.value, dict) and key not in self.value:
            return Node(None, f"{self.path}.{key}".lstrip("."))
        return self[key]

    @property
    def is_null(self) -> bool:
        return self.value is None

    def damaged(self, problem: str) -> SpecError:
        return SpecError(f"the design is damaged: `{self.path}` {problem}")

    def _misfit(self, problem: str) -> Exception:
        """A witness that does not fit the design proves nothing, but the file is well formed."""
        if self.path.startswith(("proof.", "layers.proof.")):
            return Unproven(f"`{self.path}` {problem}")
        return self.damaged(problem)

    def _list(self, count: int | None) -> Any:
        if not isinstance(self.value, list | tuple):
            raise self.damaged("must be a list")
        if count is not None and len(self.value) != count:
            raise self._misfit(f"has {len(self.value)} entries and needs {count}")
        return self.value

    def entries(self, count: int | None = None) -> list[Node]:
        return [Node(entry, f"{self.path}[{i}]") for i, entry in enumerate(self._list(count))]

    def text(self, *choices: str) -> str:
        if not isinstance(self.value, str) or (choices and self.value not in choices):
            raise self.damaged(f"must be {' or '.join(choices) or 'text'}")
        return self.value

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.damaged("must be true or false")
        return self.value

    def index(self, stop: int) -> int:
        if not 0 <= self.whole() < stop:
            raise self._misfit(f"is {self.value} and must be from 0 to {stop - 1}")
        return self.whole()

    def whole(self) -> int:
        if type(self.value) is not int:
            raise self.damaged("must be a whole number")
        return self.value

    def _double(self, value: Any) -> float:
        numeric = isinstance(value, float) or type(value) is int
        if not (numeric and abs(value) <= LARGEST):
            raise self.damaged("must hold finite numbers")
        return float(value)

    def doubles(self, size: int | None) -> list[float]:
        return [self._double(entry) for entry in self._list(size)]

    def columns(self, rows: int | None, columns: int) -> list[Sequence[float]]:
        """The columns of a matrix that may be long, as doubles."""
        table = self._list(rows)
        if set(map(type, table)) <= {list} and set(map(len, table)) <= {columns}:
            entries = list(chain.from_iterable(table))
            if set(map(type, entries)) <= {float} and all(map(math.isfinite, entries)):
                return [entries[j::columns] for j in range(columns)]
        return list(zip(*(row.doubles(columns) for row in self.entries()), strict=True))

    def number(self) -> Decimal:
        """The exact value of the double that the text stands for."""
        return Decimal(self._double(self.value))

    def vector(self, size: int | None) -> Vector:
        return [Decimal(entry) for entry in self.doubles(size)]

    def matrix(self, rows: int | None, columns: int | None) -> Matrix:
        """None stands for any size."""
        entries = self.entries(rows)
        if columns is None and entries:
            columns = len(entries[0].entries())
        return [row.vector(columns) for row in entries]

    def polytope(self, size: int, lower: Vector, upper: Vector) -> Polytope:
        normals = self["normals"].matrix(len(upper), size)
        if normals[:size] != identity(size):
            raise Unproven(f"`{self.path}.normals` does not start with the identity")
        return Polytope(normals, lower, upper)

    def box(self, size: int | None) -> tuple[Vector, Vector]:
        upper = self["upper"].vector(size)
        return self["lower"].vector(len(upper)), upper

    def slabs(self, size: int) -> Polytope:
        return self.polytope(size, *self.box(None))

    def witness(self, rows: int) -> Witness:
        """(row, weight) pairs over a set with that many rows."""
        pairs = (entry.entries(2) for entry in self.entries())
        return [(row.index(rows), weight.number()) for row, weight in pairs]

    def support(self, polytope: Polytope, direction: Vector) -> Decimal:
        """The upper bound that this witness proves."""
        return polytope.support(direction, self.witness(len(polytope.normals)))

    def extent(self, polytope: Polytope, direction: Vector) -> tuple[Decimal, Decimal]:
        """The lower and the upper bound that this pair of witnesses proves."""
        up, down = self.entries(2)
        opposite = [-entry for entry in direction]
        return -down.support(polytope, opposite), up.support(polytope, direction)
