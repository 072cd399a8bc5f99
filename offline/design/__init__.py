"""The Design: all that crosses from the offline stages to the rest, and its file.

Two coordinate systems appear. *User units* are those of the spec. *Scaled* values are
`(value - reference) / scale`; every scale is a power of two, so the change is exact, and every
scaled limit lies in [-1, 1]. Each class says which it uses. The keys of design.json are the field
names.
"""

from zonotube.offline.design.arrays import Array, Box, IntArray, Slabs, Vectors, Witness
from zonotube.offline.design.between import Between
from zonotube.offline.design.control import (
    Cost,
    Loop,
    Precision,
    Rounding,
    Terminal,
    TerminalKind,
    Tightened,
    Tube,
    Uncertainty,
)
from zonotube.offline.design.file import FILE_NAME, write_atomically
from zonotube.offline.design.form import (
    Constraint,
    Memory,
    MemoryCell,
    Observer,
    Output,
    Rows,
    entry_matrix,
    step_margins,
)
from zonotube.offline.design.growing import STAGE_GAP, Growing, Tracking
from zonotube.offline.design.layers import Layer, Layers, LayersProof, Scenarios
from zonotube.offline.design.learned import Estimate, MismatchProof
from zonotube.offline.design.nonconvex import (
    Cell,
    FreeSpace,
    Implied,
    KeepOut,
    Nonconvex,
    NonconvexProof,
    Region,
)
from zonotube.offline.design.planner import Estimator, Filter, Planner, Target
from zonotube.offline.design.plant import Limits, Model, Noise, Plant, Signal, Transitions
from zonotube.offline.design.proof import Proof
from zonotube.offline.design.versions import FORMAT, Value, added, in_format
from zonotube.offline.design.whole import Design, load

__all__ = [
    "FILE_NAME",
    "FORMAT",
    "STAGE_GAP",
    "Array",
    "Between",
    "Box",
    "Cell",
    "Constraint",
    "Cost",
    "Design",
    "Estimate",
    "Estimator",
    "Filter",
    "FreeSpace",
    "Growing",
    "Implied",
    "IntArray",
    "KeepOut",
    "Layer",
    "Layers",
    "LayersProof",
    "Limits",
    "Loop",
    "Memory",
    "MemoryCell",
    "MismatchProof",
    "Model",
    "Noise",
    "Nonconvex",
    "NonconvexProof",
    "Observer",
    "Output",
    "Planner",
    "Plant",
    "Precision",
    "Proof",
    "Region",
    "Rounding",
    "Rows",
    "Scenarios",
    "Signal",
    "Slabs",
    "Target",
    "Terminal",
    "TerminalKind",
    "Tightened",
    "Tracking",
    "Transitions",
    "Tube",
    "Uncertainty",
    "Value",
    "Vectors",
    "Witness",
    "added",
    "entry_matrix",
    "in_format",
    "load",
    "step_margins",
    "write_atomically",
]
