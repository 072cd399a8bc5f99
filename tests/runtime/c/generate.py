"""Generate the controller that the C tests include: generate.py NAME FOLDER PRECISION."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from support import example
from support.features import SPECS, feature_design
from zonotube.codegen.project import generate

if __name__ == "__main__":
    name, folder, precision = sys.argv[1:]
    generate(feature_design(name) if name in SPECS else example(name), folder, precision=precision)
