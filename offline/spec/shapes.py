"""A spec's region and keep-outs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from zonotube.offline import spec as bounds
from zonotube.offline.design import KeepOut, Region
from zonotube.offline.errors import SpecError
from zonotube.offline.spec.keys import TABLE_KEYS
from zonotube.offline.spec.table import Axis, Table, refuse_beyond
from zonotube.offline.text import quoted, suggest


def read_region(table: Table, x: Axis) -> Region:
    c, G = table.vector("c", x), table.matrix("G", x, Axis(None, "generator"))
    if not G.size:
        raise table.error("G", "has no columns, so the region is a single point")
    refuse_beyond("region.G", G.shape[1], bounds.MAX_MONOMIALS, "columns")
    terms = Axis(G.shape[1], "column of `G`")
    E = table.exponents("E", Axis(None, "factor"), terms, bounds.MAX_DEGREE)
    refuse_beyond("region.E", len(E), bounds.MAX_FACTORS, "rows (factors)")
    missing = [key for key in ("A", "b", "R") if key not in table]
    if len(missing) == 3:
        return Region(c, G, E)
    if missing:
        raise SpecError(f"`region` lacks {quoted(missing)}: its constraints need `A`, `b` and `R`.")
    A = table.matrix("A", Axis(None, "constraint"), Axis(None, "term"))
    if not A.size:
        raise table.error("A", "is empty. Leave out `A`, `b` and `R` for no constraints")
    refuse_beyond("region.A", A.shape[0], bounds.MAX_CONSTRAINTS, "rows (constraints)")
    refuse_beyond("region.A", A.shape[1], bounds.MAX_MONOMIALS, "columns")
    factors, terms = Axis(len(E), "row of `E`"), Axis(A.shape[1], "column of `A`")
    b = table.vector("b", Axis(len(A), "row of `A`"))
    return Region(c, G, E, A, b, table.exponents("R", factors, terms, bounds.MAX_DEGREE))


def read_keep_outs(top: Table, names: Sequence[str]) -> tuple[KeepOut, ...]:
    tables = top.get("keep_out", [])
    if not isinstance(tables, list):
        raise top.wrong("keep_out", "a list of tables, each written [[keep_out]]")
    refuse_beyond("keep_out", len(tables), bounds.MAX_KEEP_OUTS, "entries")
    return tuple(
        _keep_out(Table(table, f"keep_out.{number}", TABLE_KEYS["keep_out"]), names)
        for number, table in enumerate(tables, start=1)
    )


def _keep_out(table: Table, names: Sequence[str]) -> KeepOut:
    states = _listed_states(table, names)
    axis = Axis(len(states), "of its `states`")
    is_box = "min" in table or "max" in table
    if is_box == ("center" in table or "radii" in table):
        raise SpecError(
            f"`{table.path}` needs either `center` with `radii` (an ellipsoid), "
            "or `min` with `max` (a box)."
        )
    if not is_box:
        center, radii = table.vector("center", axis), table.vector("radii", axis)
        if (radii <= 0).any():
            raise table.wrong("radii", "above 0")
        return KeepOut("ellipsoid", states, center, radii)
    lower, upper = table.vector("min", axis), table.vector("max", axis)
    if (lower >= upper).any():
        raise table.error(
            "min", f"must be below `max` for {names[states[np.argmax(lower >= upper)]]}"
        )
    return KeepOut("box", states, (lower + upper) / 2, (upper - lower) / 2)


def _listed_states(table: Table, names: Sequence[str]) -> tuple[int, ...]:
    chosen = table.get("states")
    if not chosen or not isinstance(chosen, list) or not all(isinstance(n, str) for n in chosen):
        raise table.wrong("states", f'a list of state names, such as ["{names[0]}"]')
    for name in chosen:
        if name not in names:
            hint = suggest(name, names, "states")
            raise SpecError(f"`{table.name('states')}` names `{name}`, which is no state. {hint}")
        if chosen.count(name) > 1:
            raise table.error("states", f"names `{name}` twice")
    return tuple(names.index(name) for name in chosen)
