"""The parts of a design that several claims share, as exact numbers."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from zonotube.offline.verify.exact import (
    Matrix,
    Polytope,
    Vector,
    add,
    multiply,
    product,
    subtract,
    times,
)
from zonotube.offline.verify.reader import Node

SCALE_RANGE = 2.0**500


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
    def read(cls, design: Node, group: str, key: str) -> Signals:
        declared = design[group].entries()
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

    def scaled(self, values: Vector) -> Vector:
        return multiply(subtract(values, self.reference), self.inverse_scale)

    def scaled_rows(self, matrix: Matrix) -> Matrix:
        """For a matrix with one row for each of these signals."""
        return [times(*pair) for pair in zip(self.inverse_scale, matrix, strict=True)]

    def scaled_map(self, matrix: Matrix, source: Signals) -> Matrix:
        """For a matrix that maps `source` to these signals."""
        return self.scaled_rows([multiply(row, source.scale) for row in matrix])

    @cached_property
    def reach(self) -> Vector:
        """The scaled distance from the reference to the further limit."""
        pairs = zip(self.scaled(self.lower), self.scaled(self.upper), strict=True)
        return [max(abs(low), abs(high)) for low, high in pairs]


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


class Problem:
    """All but `model`, `noise_center` and the signals is scaled."""

    def __init__(self, design: Node) -> None:
        self.design, self.proof = design, design["proof"]
        self.x = x = Signals.read(design, "states", "x")
        self.u = u = Signals.read(design, "inputs", "u")
        self.d = d = Signals.read(design, "disturbances", "d")
        self.n = n = len(x)
        if not (x and u):
            raise design["inputs" if x else "states"].damaged("is empty")

        self.model = self.read_model(design["model"])
        self.A = x.scaled_map(self.model.A, x)
        self.B = x.scaled_map(self.model.B, u)
        self.E = x.scaled_map(self.model.E, d)
        self.K = u.scaled_map(design["gain"].matrix(len(u), n), x)
        self.F = u.scaled_map(design["feedforward"].matrix(len(u), len(d)), d)
        self.theta = list(map(add, self.A, product(self.B, self.K)))
        self.disturbance_gain = list(map(add, self.E, product(self.B, self.F)))

        self.noise_center = design["noise"]["center"].vector(n)
        self.noise = x.scaled_rows(design["noise"]["generators"].matrix(n, None))
        self.basis = design["uncertainty"]["basis"].matrix(n, n)
        self.mismatch = design["uncertainty"]["mismatch"].vector(n)
        self.slack = design["uncertainty"]["slack"].vector(n)
        sizes = zip(Rounding._fields, (n, len(d), len(u), n), strict=True)
        self.rounding = Rounding(*(design["rounding"][key].vector(size) for key, size in sizes))

    def read_model(self, node: Node) -> Model:
        return Model(
            A=node["A"].matrix(self.n, self.n),
            B=node["B"].matrix(self.n, len(self.u)),
            E=node["E"].matrix(self.n, len(self.d)),
            c=node["c"].vector(self.n),
        )

    def tightened(self, signals: Signals) -> tuple[Vector, Vector]:
        box = self.design["tightened"][signals.key]
        return box["lower"].vector(len(signals)), box["upper"].vector(len(signals))

    @cached_property
    def tube(self) -> Polytope:
        bounds = self.design["tube"]["bounds"].vector(None)
        return self.design["tube"].polytope(self.n, [-bound for bound in bounds], bounds)

    @cached_property
    def terminal(self) -> Polytope:
        node = self.design["terminal"]["polytope"]
        upper = node["upper"].vector(None)
        return node.polytope(self.n, node["lower"].vector(len(upper)), upper)
