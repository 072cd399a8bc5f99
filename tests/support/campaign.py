"""Long campaigns over seeds, which go on where they were stopped."""

import json
import os
from pathlib import Path


def seeds(usual):
    """The range that ZONOTUBE_SEEDS gives as FIRST:END, or else the `usual` one."""
    chosen = os.environ.get("ZONOTUBE_SEEDS")
    return range(*map(int, chosen.split(":"))) if chosen else usual


def results(name, trial, seeds, folder):
    """Each seed with what `trial` gives for it, as JSON has it.

    They are kept in NAME.jsonl, in the folder that ZONOTUBE_RESULTS names or else in `folder`. A
    seed that is there is not tried again.
    """
    path = Path(os.environ.get("ZONOTUBE_RESULTS", folder)) / f"{name}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    known = dict(map(json.loads, path.read_text().splitlines())) if path.exists() else {}
    for seed in seeds:
        if seed not in known:
            line = json.dumps([seed, trial(seed)])
            print(line, flush=True)
            with path.open("a") as file:
                print(line, file=file)
            known[seed] = json.loads(line)[1]
        yield seed, known[seed]
