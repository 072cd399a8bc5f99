"""The keys that each table of a spec may have."""

MATRICES = ("A", "B", "E", "c")
NOISE_KINDS = ("bound", "generators", "margin")

SIGNAL_KEYS = {
    "states": ("min", "max", "setpoint", "weight", "history", "unit", "column"),
    "inputs": (
        *("min", "max", "setpoint", "weight", "abs_weight", "safe"),
        *("max_rate", "rate_weight", "delay", "lag", "unit", "column"),
    ),
    "disturbances": ("min", "max", "delay", "lag", "unit", "column"),
}
OUTPUT_KEYS = ("noise", "unit")
TABLE_KEYS = {
    "data": ("file", "time", "run", "closed_loop", "time_unit", "period", "sheet"),
    "noise": (*NOISE_KINDS, "center", "estimator"),
    "model": ("offset", "memory", *MATRICES, "C", "continuous"),
    "region": ("c", "G", "E", "A", "b", "R"),
    "keep_out": ("states", "center", "radii", "min", "max"),
    "controller": (
        *("horizon", "terminal", "contraction", "gain", "precision"),
        *("tube", "tracking", "clear_path", "planner", "response_time", "between_samples"),
    ),
    "scenarios": ("count", "validation", "delta", "seed", "target"),
    "plant": (
        *MATRICES,
        "continuous",
        "rates",
        "parameters",
        "noise_generators",
        "x0",
        "C",
        "sensor_noise",
        "sensor_step",
    ),
}
TOP_KEYS = ("edition", "name", "sample_time", *SIGNAL_KEYS, "outputs", "constraints", *TABLE_KEYS)
