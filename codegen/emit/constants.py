"""Arrays, boxes and slabs as the C constants that runtime/c reads."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from zonotube.codegen.emit import c_text
from zonotube.offline.design import Box, Precision, Slabs
from zonotube.offline.errors import NotCertifiable

HUGE = 1e30
"""ZT_HUGE of base/arithmetic.h, which stands for an absent bound."""


def padded(count: int, precision: Precision) -> int:
    """ZT_PADDED of base/lanes.h."""
    padding = 8 if precision == "single" else 4
    return -(-count // padding) * padding


@dataclass
class Tables:
    """C definitions in the making. Each name gets the prefix `zt_`."""

    precision: Precision
    lines: list[str] = field(default_factory=list)
    _stored: dict[str, str] = field(default_factory=dict)

    def macro(self, name: str, value: float) -> None:
        text = c_text.literal(value, self.precision) if isinstance(value, float) else int(value)
        self.lines.append(f"#define ZT_{name} {text}")

    def array(self, name: str, values: ArrayLike) -> None:
        """Or another name for an equal one. Zeros stand in for an empty one, which C lacks."""
        values = np.asarray(values)
        if not values.size:
            values = np.zeros(np.maximum(values.shape, 1), values.dtype)
        if self.precision == "single" and np.abs(values).max() > np.finfo(np.float32).max:
            raise NotCertifiable(
                f"the controller's table `{name}` holds {np.abs(values).max():g}, which is beyond "
                "the range of single precision. Build in double precision.",
                "precision",
            )
        text = c_text.table(f"zt_{name}", values, self.precision, "ZT_TABLE")
        first = self._stored.setdefault(text.replace(f"zt_{name}[", "[", 1), name)
        if first == name:
            self.lines.append(text)
        else:
            self.alias(name, first)

    def alias(self, name: str, other: str) -> None:
        self.lines.append(f"#define zt_{name} zt_{other}")

    def box(self, name: str, box: Box, inward: float = 1.0) -> None:
        """With `inward` zero, the bounds are rounded to nearest, and with -1 outward."""
        lower = np.where(np.isinf(box.lower), -HUGE, box.lower)
        upper = np.where(np.isinf(box.upper), HUGE, box.upper)
        self.array(f"{name}_lower", c_text.rounded(lower, self.precision, inward))
        self.array(f"{name}_upper", c_text.rounded(upper, self.precision, -inward))

    def slabs(self, name: str, rows: Slabs) -> None:
        """A `zt_slabs`. The rows' margins cover their rounding to nearest."""
        members = self._slabs(name, rows)
        self.lines.append(f"static const ZT_MAYBE_UNUSED zt_slabs zt_{name} = {members};")

    def layer(self, name: str, rows: Slabs, levels: tuple[int, ...], widens: bool) -> None:
        self.array(f"{name}_levels", np.array(levels, dtype=np.int64))
        members = f"{self._slabs(name, rows)}, zt_{name}_levels, {len(levels)}, {int(widens)}"
        self.lines.append(f"static const ZT_MAYBE_UNUSED zt_layer zt_{name} = {{{members}}};")

    def _slabs(self, name: str, rows: Slabs) -> str:
        count, width = rows.normals.shape
        spare = (0, padded(count, self.precision) - count)
        self.array(f"{name}_columns", np.pad(rows.normals.T, ((0, 0), spare)).ravel())
        self.array(f"{name}_least", np.pad(rows.lower, spare, constant_values=-1.0))
        self.array(f"{name}_most", np.pad(rows.upper, spare, constant_values=1.0))
        return f"{{zt_{name}_columns, zt_{name}_least, zt_{name}_most, {count}, {width}}}"

    def text(self) -> str:
        return "\n".join(self.lines) + "\n"
