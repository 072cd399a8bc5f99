"""The design's tolerances, relative to the limits, and the work limits that its stages share."""

LP_FEASIBILITY = 1e-9
"""How far the LP solver's points may be outside. Bounds come from multipliers, not from points."""

INCLUSION = 1e-7
"""Room kept in every inclusion, relative to the set's size, for the exact check."""

OUTWARD = 1e-9
"""Relative padding of a bound that was evaluated in floating point."""

LOG_RESOLUTION = 1e-9
"""A log is read as exact to this part of each state's range ..."""

LOG_MAGNITUDE = 1e-12
"""... plus this part of its magnitude."""

MISMATCH = 1e-5
"""Relative room in the bound on the model's error."""

RANK = 1e-8
"""A singular value this far below the largest counts as zero."""

DEPENDENT = 1e-6
"""A log's column is new if more than this part of it lies outside those before it ..."""

DEPENDENT_STATE = 1e-10
"""... and a direction of a known system, if more than this part does."""

EXACT_FIT = 1e-7
"""A fit to this part of a state's movement leaves nothing to explain."""

CELL_ROUNDING = 1e-12
"""The relative rounding within which a cell follows from the transition before it."""

SAMPLING = 1e-9
"""Times, in samples, and sampled models are the same this close, as 0.3 s is 3 times 0.1 s."""

MOVABLE = 1e-4
"""A setpoint can be moved if the inputs' whole ranges move it by this part of its own."""

ON_SETPOINT = 1e-6
"""A reference this near to its setpoint is on it."""

LEAST_WEIGHT = 1e-8
"""The least stage weight, relative to the largest: the online problem must be strictly convex."""

COST_DECREASE = 1e-6
"""The terminal cost decreases by this part more than the stage cost ..."""

COST_ROUNDING = 1e-12
"""... and by this part of its own diagonal, which covers the rounding of an ill-conditioned one."""

REGION = 1e-4
"""How far a plan's factors may miss its state. The tightening pays for it."""

FINE_REGION = 1e-11
"""The same, in a region that is for double precision only."""

TUBE_EXCESS = 0.02
"""How far the tube may exceed the minimal one toward each limit. More excess, fewer facets."""

LEAST_SLACK = 1e-8
"""The least disturbance that a tube allows for, so that a solver has room without noise."""

SINGLE_GROWTH = 0.025
"""Slack for single precision is reserved unasked if it widens the tube by at most this part ..."""

SINGLE_SHARE = 0.01
"""... or takes at most this part of any limit's margin."""

MAX_SLABS = 1200
"""The most slabs in a polytope."""

FEW_SLABS = 120
"""Past this many slabs, a set that has a looser variant takes that one."""

MAX_NOISE_FACETS = 64
"""The most facet pairs of a noise set that are used. A subset is an outer approximation."""

MAX_CELLS = 600
"""The most cells in the proof that a region's tightening is safe."""

MAX_LEVELS = 24
"""The most steps over which a nonconvex set checks its polynomial constraints."""

ROOMY_SHARE = 0.6
"""Up to this share, nothing is given up for room: the weights' own gain, or the stated limits."""

START_GROWTH = 0.02
"""How much the slack for the unknown start of lags may widen the tube. Less means more warm-up."""

SERIES = 1e-3
"""Relative padding of an infinite sum, which the checker bounds with a rigorous tail."""

MAX_WINDOW = 2000
"""The most steps that an observer may take to bound its error."""
