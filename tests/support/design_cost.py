"""What `zonotube design` takes, in a process of its own so that its peak memory is its own."""

import subprocess
import sys
import time

import numpy as np

from support.benchmark_plants import chain

# A child's peak memory starts at its parent's, so the parent has to be a small process.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def write_chain(folder, states, rows):
    """Write a chain's spec and CSV log, and return the spec's path."""
    spec, data = chain(states, rows=rows)
    table = np.column_stack(list(data.values()))
    np.savetxt(folder / "log.csv", table, "%.17g", ",", header=",".join(data), comments="")
    spec["data"]["file"] = "log.csv"
    path = folder / "chain.toml"
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in spec.items()))
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return repr(value)


def design_cost(spec, folder):
    """The seconds and the peak megabytes of the whole command: proof and report included."""
    command = [sys.executable, "-m", "zonotube", "design", str(spec), "-o", str(folder / "out")]
    start = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", LAUNCHER, *command]))
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, peak * unit / 1e6
