"""Sets of vectors and of matrices. Each operation says whether it is exact, inner or outer."""

from zonotube.offline.sets.base import Membership, Set, Verdict
from zonotube.offline.sets.cpz import CPZ, Bounds
from zonotube.offline.sets.matrices import CMZ, CPMZ, IntervalMatrix, MatrixSet, MatrixZonotope
from zonotube.offline.sets.plotting import area, plot, polygon
from zonotube.offline.sets.polytope import Polytope
from zonotube.offline.sets.zonotope import ConstrainedZonotope, Zonotope

__all__ = [
    "CMZ",
    "CPMZ",
    "CPZ",
    "Bounds",
    "ConstrainedZonotope",
    "IntervalMatrix",
    "MatrixSet",
    "MatrixZonotope",
    "Membership",
    "Polytope",
    "Set",
    "Verdict",
    "Zonotope",
    "area",
    "plot",
    "polygon",
]
