"""What `zonotube design` takes, in a process of its own so that its peak memory is its own."""

import os
import subprocess
import sys
import time

import numpy as np

from support.benchmark_plants import chain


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
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{' '.join(command)} failed"
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 1e6
