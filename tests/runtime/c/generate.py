"""Generate the controller that the C tests include: generate.py SPEC FOLDER PRECISION."""

import sys

import zonotube
from zonotube.codegen.project import generate

if __name__ == "__main__":
    spec, folder, precision = sys.argv[1:]
    generate(zonotube.design(spec), folder, precision=precision)
