"""Arrays, boxes and slabs as the C constants that runtime/c reads."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from zonotube.codegen.emit import c_text
from zonotube.offline.design import Box, Precision, Slabs


def padded(count: int, precision: Precision) -> int:
    """ZT_PADDED of lanes.h."""
    padding = 8 if precision == "single" else 4
    return -(-count // padding) * padding


@dataclass
class Tables:
    """C definitions in the making. Each name gets the prefix `zt_`."""

    precision: Precision
    lines: list[str] = field(default_factory=list)

    def macro(self, name: str, value: float) -> None:
        text = c_text.literal(value, self.precision) if isinstance(value, float) else int(value)
        self.lines.append(f"#define ZT_{name} {text}")

    def array(self, name: str, values: ArrayLike) -> None:
        """Nothing for an empty array, which C does not have."""
        if np.size(values):
            self.lines.append(c_text.table(f"zt_{name}", values, self.precision))

    def box(self, name: str, box: Box, inward: float = 1.0) -> None:
        """With `inward` zero, the bounds are rounded to nearest."""
        self.array(f"{name}_lower", c_text.rounded(box.lower, self.precision, inward))
        self.array(f"{name}_upper", c_text.rounded(box.upper, self.precision, -inward))

    def slabs(self, name: str, rows: Slabs) -> None:
        """A `zt_slabs`. The rows' margins cover their rounding to nearest."""
        self.lines.append(f"static const zt_slabs zt_{name} = {self._slabs(name, rows)};")

    def layer(self, name: str, rows: Slabs, levels: tuple[int, ...]) -> None:
        self.array(f"{name}_levels", levels)
        members = f"{self._slabs(name, rows)}, {f'zt_{name}_levels' if levels else 'NULL'}"
        self.lines.append(f"static const zt_layer zt_{name} = {{{members}, {len(levels)}}};")

    def _slabs(self, name: str, rows: Slabs) -> str:
        count, states = rows.normals.shape
        columns = np.zeros((states + 2, padded(count, self.precision)))
        columns[-2], columns[-1] = -1.0, 1.0
        columns[:, :count] = np.vstack([rows.normals.T, rows.lower, rows.upper])
        self.array(f"{name}_table", columns.ravel())
        return f"{{zt_{name}_table, {count}}}"

    def text(self) -> str:
        return "\n".join(self.lines) + "\n"
