"""Generate the controller that the C tests include: generate.py NAME FOLDER PRECISION."""

import sys
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from support import example
from support.features import SPECS, feature_design
from zonotube.codegen.project import generate

if __name__ == "__main__":
    name, folder, precision = sys.argv[1:]
    if name.startswith("planned_"):
        design = replace(feature_design(name.removeprefix("planned_"), "planner"), name=name)
    else:
        design = feature_design(name) if name in SPECS else example(name)
    generate(design, folder, precision=precision)
