"""The parts of a design that several claims share, as exact numbers."""

from __future__ import annotations

from dataclasses import dataclass, fields
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from zonotube.offline.verify.claims import require
from zonotube.offline.verify.exact import (
    ONE,
    ZERO,
    Matrix,
    Polytope,
    Vector,
    Zonotope,
    add,
    apply_abs,
    combine,
    identity,
    multiply,
    over_box,
    padded,
    product,
    subtract,
    times,
    transpose,
)
from zonotube.offline.verify.reader import Node

SCALE_RANGE = 2.0**500
UNIT_ROUNDOFF = {"double": Decimal(2.0**-53), "single": Decimal(2.0**-24)}


@dataclass(frozen=True)
class Signals:
    """The states, the inputs or the disturbances. Their values are in user units."""

    key: str
    declared: list[Node]
    names: list[str]
    reference: Vector
    scale: Vector
    inverse_scale: Vector
    lower: Vector
    upper: Vector

    @classmethod
    def read(cls, design: Node, declared: list[Node], key: str) -> Signals:
        size, limits = len(declared), design["limits"][key]
        scale = design["scale"][key].doubles(size)
        if not all(1 / SCALE_RANGE < entry < SCALE_RANGE for entry in scale):
            raise design["scale"][key].damaged("must be positive")
        return cls(
            key=key,
            declared=declared,
            names=[signal["name"].text() for signal in declared],
            reference=design["reference"][key].vector(size),
            scale=[Decimal(entry) for entry in scale],
            # Exact for powers of two, which the claim `limits` demands.
            inverse_scale=[Decimal(1 / entry) for entry in scale],
            lower=limits["lower"].vector(size),
            upper=limits["upper"].vector(size),
        )

    def __len__(self) -> int:
        return len(self.names)

    def part(self, start: int, stop: int) -> Signals:
        lists = (getattr(self, field.name) for field in fields(self)[1:])
        return Signals(self.key, *(entries[start:stop] for entries in lists))

    def scaled(self, values: Vector) -> Vector:
        return multiply(subtract(values, self.reference), self.inverse_scale)

    def scaled_rows(self, matrix: Matrix) -> Matrix:
        """For a matrix with one row for each of these signals."""
        return [times(*pair) for pair in zip(self.inverse_scale, matrix, strict=True)]

    def scaled_map(self, matrix: Matrix, source: Signals) -> Matrix:
        """For a matrix that maps `source` to these signals."""
        return self.scaled_rows([multiply(row, source.scale) for row in matrix])

    @cached_property
    def scaled_limits(self) -> tuple[Vector, Vector]:
        return self.scaled(self.lower), self.scaled(self.upper)

    @cached_property
    def reach(self) -> Vector:
        """The scaled distance from the reference to the further limit."""
        return [max(abs(low), abs(high)) for low, high in zip(*self.scaled_limits, strict=True)]


class Model(NamedTuple):
    """In user units."""

    A: Matrix
    B: Matrix
    E: Matrix
    c: Vector

    @property
    def rows(self) -> Matrix:
        """`[A B E c]`, which multiplies `[x; u; d; 1]`."""
        return [[*a, *b, *e, c] for a, b, e, c in zip(*self, strict=True)]


class Rounding(NamedTuple):
    state: Vector
    disturbance: Vector
    input: Vector
    plan: Vector


class Cell(NamedTuple):
    """`source` indexes [z; u; d]. `root` does too, and is the signal at the end of the chain."""

    source: int
    root: int
    keep: Decimal
    change: bool


class Limited(NamedTuple):
    """An entry of [z; u; rows] under the control law: `direction @ s`, plus offsets and F d.

    `fed` is the reach of its F d, and `margin` is what rounding and an observer's error take.
    That includes `narrowed`, by which the true value keeps its limits for the time between samples.
    """

    name: str
    direction: Vector
    fed: Decimal
    margin: Decimal
    lower: Decimal
    upper: Decimal
    narrowed: Decimal = ZERO


class Problem:
    """All but `model`, `noise_center` and the signals is scaled.

    `x` is the user's n states, and `z` those and the memory, of which the plant's `model` reads the
    `cells`. The noise and `basis` are over x, and the matrices of the loop over z. A plan's state
    is s = [z; θ].
    """

    def __init__(self, design: Node) -> None:
        self.design, self.proof, self.format = design, design["proof"], design["format"].whole()
        self.memory, self.rows = design.get("memory"), design.get("rows")
        self.observer, self.growing = design.get("observer"), design.get("growing")
        self.tracking, self.best_effort = design.get("tracking"), design.get("best_effort")
        self.planner, self.between = design.get("planner"), design.get("between")
        for node in self.tracking, self.planner:
            if self.growing.is_null and not node.is_null:
                raise node.damaged("needs a growing tube, and `growing` is null")

        states = design["states"].entries()
        cells = [] if self.memory.is_null else self.memory["cells"].entries()
        modelled = 0 if self.memory.is_null else self.memory["modelled"].index(len(cells) + 1)
        self.z = z = Signals.read(design, states + cells, "x")
        self.u = u = Signals.read(design, design["inputs"].entries(), "u")
        self.d = d = Signals.read(design, design["disturbances"].entries(), "d")
        self.n, self.size = n, size = len(states), len(z)
        self.x, self.cells = z.part(0, n), z.part(n, n + modelled)
        if not (self.x and u):
            raise design["inputs" if self.x else "states"].damaged("is empty")

        self.lifted = lifted = self._read_model(design["model"], size, size)
        A = [row[: n + modelled] for row in lifted.A[:n]]
        self.model = Model(A, lifted.B[:n], lifted.E[:n], lifted.c[:n])
        self.A = z.scaled_map(lifted.A, z)
        self.B = z.scaled_map(lifted.B, u)
        self.E = z.scaled_map(lifted.E, d)
        self.K = u.scaled_map(design["gain"].matrix(len(u), size), z)
        self.F = u.scaled_map(design["feedforward"].matrix(len(u), len(d)), d)
        self.theta = list(map(add, self.A, product(self.B, self.K)))
        self.disturbance_gain = list(map(add, self.E, product(self.B, self.F)))
        self.steering: Matrix = [[]] * len(u)
        if not self.tracking.is_null:
            self.steering = self.tracking["gain"].matrix(len(u), None)
        self.plan_size = size + len(self.steering[0])

        self.noise_center = design["noise"]["center"].vector(n)
        self.noise = self.x.scaled_rows(design["noise"]["generators"].matrix(n, None))
        self.basis = design["uncertainty"]["basis"].matrix(n, n)
        self.mismatch = design["uncertainty"]["mismatch"].vector(n)
        self.slack = design["uncertainty"]["slack"].vector(size)
        sizes = zip(Rounding._fields, (size, len(d), len(u), size), strict=True)
        self.rounding = Rounding(*(design["rounding"][key].vector(count) for key, count in sizes))

        self.outputs = 0 if self.observer.is_null else len(self.observer["outputs"].entries())
        self.error = [ZERO] * n if self.observer.is_null else self.observer["error"].vector(n)
        precision = design["rounding"]["precision"].text(*UNIT_ROUNDOFF)
        self.epsilon = UNIT_ROUNDOFF[precision]
        terms = self.plan_size + self.outputs + len(u) + len(d) + 4
        self.gamma = Decimal("1.01") * terms * self.epsilon

    def read_model(self, node: Node, cells: bool = True) -> Model:
        """A model of the plant alone."""
        return self._read_model(node, self.n, self.n + cells * len(self.cells))

    def _read_model(self, node: Node, rows: int, columns: int) -> Model:
        return Model(
            A=node["A"].matrix(rows, columns),
            B=node["B"].matrix(rows, len(self.u)),
            E=node["E"].matrix(rows, len(self.d)),
            c=node["c"].vector(rows),
        )

    def conversion(self, reference: Vector, inverse_scale: Vector) -> Vector:
        """The error of scaling a user's value, or of the way back."""
        offsets = multiply(reference, inverse_scale)
        return [self.epsilon * (2 * abs(offset) + 3) for offset in offsets]

    @cached_property
    def chain(self) -> list[Cell]:
        """How each cell of the memory follows from the signals."""
        names, chain = [*self.z.names, *self.u.names, *self.d.names], list[Cell]()
        require(self.memory.is_null or len(set(names)) == len(names), "two signals share a name")
        for row in range(self.n, self.size):
            node, name = self.z.declared[row], names[row]
            require(node["source"].text() in names, f"{name} has no source")
            source = names.index(node["source"].text())
            require(not row <= source < self.size, f"{name} has a later cell as its source")
            root = chain[source - self.n].root if self.n <= source < row else source
            chain.append(Cell(source, root, node["keep"].number(), node["change"].flag()))
            require(source < self.n or not chain[-1].change, f"{name} is no state's change")
        return chain

    @cached_property
    def plant_errors(self) -> Matrix:
        """The generators of the noise and the model's error, over x."""
        errors = map(times, self.mismatch, transpose(self.basis))
        return [*transpose(self.noise), *errors]

    @cached_property
    def innovation(self) -> Vector:
        """The half-widths of the box that holds an observer's innovation."""
        box = self.design["uncertainty"]["residual"].slabs(self.outputs)
        require(len(box.normals) == self.outputs, "the innovation's bound is no box")
        require(list(box.lower) == times(-ONE, box.upper), "the innovation's bound is lopsided")
        return box.upper

    @cached_property
    def pushes(self) -> Zonotope:
        """Z_φ."""
        if self.observer.is_null:
            generators = [self._entered(generator) for generator in self.plant_errors]
        else:
            gain = transpose(self.observer["gain"].matrix(self.n, self.outputs))
            generators = [padded(each, self.size) for each in map(times, self.innovation, gain)]
        generators += map(times, self.d.reach, transpose(self.disturbance_gain))
        return Zonotope.of(generators, self.slack)

    def _entered(self, error: Vector) -> Vector:
        """What moves a state moves its change too."""
        z = self.z
        return [
            *error,
            *(
                error[cell.source] * z.scale[cell.source] * inverse if cell.change else ZERO
                for cell, inverse in zip(self.chain, z.inverse_scale[self.n :], strict=True)
            ),
        ]

    @cached_property
    def plan_theta(self) -> Matrix:
        """The closed loop over s."""
        steered = zip(self.theta, product(self.B, self.steering), strict=True)
        return [*([*a, *b] for a, b in steered), *identity(self.plan_size)[self.size :]]

    @cached_property
    def constraints(self) -> list[Node]:
        """The linear ones."""
        return [] if self.rows.is_null else self.rows["constraints"].entries()

    @cached_property
    def leading_rows(self) -> int:
        """How many rows come before the rates: the constraints, and those for `between`."""
        node = self.rows if self.rows.is_null else self.rows.get("between")
        count = 0 if node.is_null else len(node.entries())
        require(not (count and self.between.is_null), "rows are for no limit between samples")
        return len(self.constraints) + count

    @cached_property
    def row_maps(self) -> tuple[Matrix, Matrix]:
        """The coefficients that the limits which are no box have on z and on u."""
        if self.rows.is_null:
            return [], []
        count = self.leading_rows + len(self.rows["rates"].entries())
        by_state = self.rows["states"].matrix(count, self.size)
        return by_state, self.rows["inputs"].matrix(count, len(self.u))

    @cached_property
    def limited(self) -> list[Limited]:
        limited, first = self._at_samples(), self.size + len(self.u)
        if not self.between.is_null and self.between["kept"].flag():
            places = [*range(self.n), *range(first, first + len(self.constraints))]
            for i, room in zip(places, self.between["margins"].vector(len(places)), strict=True):
                require(room >= 0, f"the margin of {limited[i].name} is negative")
                limited[i] = limited[i]._replace(margin=limited[i].margin + room, narrowed=room)
        return limited

    def _at_samples(self) -> list[Limited]:
        z, u, rounding = self.z, self.u, self.rounding
        # Rounding counts twice for what the runtime tests again: a cell, an estimate and a row.
        measured = self.n if self.observer.is_null else 0
        again = [ZERO] * measured + list(rounding.state[measured:])
        z_margin = add(rounding.state, again, padded(self.error, self.size))
        u_margin = add(rounding.input, apply_abs(self.F, rounding.disturbance))
        law = [[*a, *b] for a, b in zip(self.K, self.steering, strict=True)]
        swing = self.d.reach
        axes = identity(self.plan_size)[: self.size]
        limited = [
            *map(Limited, z.names, axes, [ZERO] * self.size, z_margin, *z.scaled_limits),
            *map(Limited, u.names, law, apply_abs(self.F, swing), u_margin, *u.scaled_limits),
        ]
        if self.rows.is_null:
            return limited
        names = [f"`{row['text'].text()}`" for row in self.constraints]
        names += [f"row {i}" for i in range(len(names), self.leading_rows)]
        names += [f"the rate of {u.names[j.index(len(u))]}" for j in self.rows["rates"].entries()]
        sides = self.rows["limits"].box(len(names))
        for name, by_state, by_input, *ends in zip(names, *self.row_maps, *sides, strict=True):
            direction = add(padded(by_state, self.plan_size), combine(by_input, law))
            margin = over_box(by_state, add(z_margin, rounding.state))
            margin += 2 * over_box(by_input, u_margin)
            fed = over_box(combine(by_input, self.F), swing)
            limited.append(Limited(name, direction, fed, margin, *ends))
        return limited

    @cached_property
    def tightened(self) -> tuple[Vector, Vector]:
        """The stored limits of [z; u; rows] less the whole tube."""
        stored = self.design["tightened"]
        boxes = [stored["x"].box(self.size), stored["u"].box(len(self.u))]
        if not self.rows.is_null:
            boxes.append(self.rows["tightened"].box(len(self.row_maps[0])))
        lower, upper = ([entry for box in boxes for entry in box[side]] for side in (0, 1))
        return lower, upper

    def witnesses(self, of: str) -> list[Node]:
        """Those of [u; rows] over the tube or the terminal set."""
        found = self.proof[f"{of}_inputs"].entries(len(self.u))
        if not self.rows.is_null:
            found += self.proof[f"{of}_rows"].entries(len(self.row_maps[0]))
        return found

    @cached_property
    def tube(self) -> Polytope:
        bounds = self.design["tube"]["bounds"].vector(None)
        return self.design["tube"].polytope(self.size, [-bound for bound in bounds], bounds)

    @cached_property
    def terminal(self) -> Polytope:
        return self.design["terminal"]["polytope"].slabs(self.plan_size)
