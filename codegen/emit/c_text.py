"""Names, numbers and users' text as C source."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from numpy.typing import ArrayLike

from zonotube.offline.design import Array, Precision

LONGEST_PREFIX = 48
_TAKEN = re.compile(
    # NAME.h would hide a system header, or NAME_t or NAME_init would clash with a name in one.
    r"assert|complex|ctype|errno|fenv|float|inttypes|limits|locale|math|setjmp|signal|std(arg|def|int|io|lib|bool|out|err)"
    r"|strings?|tgmath|threads|time|[uw]char|wctype|alloca|endian|fcntl|features|malloc|memory|poll"
    r"|pthread.*|sched|termios|unistd|dlfcn|newlib|reent|double|s?size|ptrdiff|wint|div|ll?div|fpos"
    r"|u?_?int(_?[a-z]*\d+|ptr|max)|clock|clockid|timer|mode|[pug]?id|key|off|dev|ino|nlink|sigset"
    r"|stack|register|cpu_set|zt"
    # Macros.
    r"|linux|unix|i386|null|nan|infinity|eof|bool|true|false|stdin",
    re.IGNORECASE,
)


def c_prefix(name: str) -> str:
    """The prefix of a controller's C symbols and files: its name, where C allows that."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    prefix = re.sub(r"\W+", "_", plain).strip("_")[:LONGEST_PREFIX]
    if not prefix or prefix[0].isdigit() or _TAKEN.fullmatch(prefix) or prefix[:3].lower() == "zt_":
        prefix = f"mpc_{prefix}".rstrip("_")
    return prefix


def comment(text: str) -> str:
    """`text` on one line, unable to end a C comment, open one, or form a trigraph."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line).rstrip("\\ ")


def rounded(values: ArrayLike, precision: Precision, toward: float = 0.0) -> Array:
    """The nearest numbers of that precision; with `toward` ±1, the nearest on that side."""
    exact = np.asarray(values, dtype=np.float64)
    if precision == "double":
        return exact
    largest = float(np.finfo(np.float32).max)
    near = np.clip(exact, -largest, largest).astype(np.float32)
    if toward:
        wrong_side = (near - exact) * toward < 0
        near = np.where(wrong_side, np.nextafter(near, np.float32(toward * largest)), near)
    return near.astype(np.float64)


def literal(value: float, precision: Precision) -> str:
    """A C constant that reads back as the nearest number of that precision."""
    if precision == "double":
        return repr(float(value))
    return str(np.float32(rounded(value, precision))) + "f"


def initialiser(values: ArrayLike, precision: Precision) -> str:
    """Nested braces for an array of integers or reals."""
    array = np.asarray(values)
    if array.ndim > 1:
        rows = ",\n".join(initialiser(row, precision) for row in array)
        return "{\n" + textwrap.indent(rows, "    ") + "\n}"
    if array.dtype.kind == "f":
        words = [literal(value, precision) for value in array]
        step = 4 if precision == "double" else 6
    else:
        words, step = [str(int(value)) for value in array], 16
    lines = (", ".join(words[start : start + step]) for start in range(0, len(words), step))
    return "{" + ",\n ".join(lines) + "}"


def table(name: str, values: ArrayLike, precision: Precision, storage: str = "static const") -> str:
    """The definition of a constant array: of `zt_real`, or of the least integer type that fits."""
    array = np.asarray(values)
    kind = "zt_real" if array.dtype.kind == "f" else f"{_integer_type(array)}_t"
    shape = "".join(f"[{size}]" for size in array.shape)
    return f"{storage} {kind} {name}{shape} = {initialiser(array, precision)};"


def _integer_type(array: np.ndarray[Any, Any]) -> str:
    low, high = int(array.min()), int(array.max())
    return str(np.min_scalar_type(min(low, -high - 1) if low < 0 else high))


def render(template: str, **values: Any) -> str:
    """Fill in a template, named by its path under codegen/templates."""
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parents[1] / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = comment
    environment.filters["cmake"] = lambda text: '"' + re.sub(r'([\\"$;])', r"\\\1", text) + '"'
    return environment
