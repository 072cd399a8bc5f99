"""The folders depend on each other one way only, and the Design is all that leaves `offline`."""

import ast
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions

import pytest

from support import ROOT

CROSSING = ("zonotube.offline.design", "zonotube.offline.errors")
ALLOWED = {
    "offline": ("zonotube.offline",),
    "offline/sets": ("zonotube.offline.sets", "zonotube.offline.errors"),
    "offline/design": CROSSING,
    "offline/verify": ("zonotube.offline.verify", "zonotube.offline.errors"),
    "runtime": ("zonotube.runtime", *CROSSING),
    "codegen": ("zonotube.codegen", "zonotube.runtime", *CROSSING),
    "hil": ("zonotube.hil", "zonotube.codegen", "zonotube.runtime", *CROSSING),
}
LEVELS = {
    "offline": "sets design verify polytopes spec logs learn nonconvex control layers rigid "
    "growing planner evidence diagnosis starter",
    "codegen": "emit online rigid planner native casadi acados",
    "hil": "link checks plants target runs bench export",
}
"""The folders of each, from the bottom up. One imports none that comes after it."""
SOURCES = ("app", "offline", "codegen", "runtime", "hil", "examples")


def imports(folder):
    """Each (file, imported name) in a folder, at any depth of its code."""
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("folder", ALLOWED)
def test_a_folder_imports_only_what_it_may(folder):
    prefixes = tuple(f"{module}." for module in ALLOWED[folder])
    own = [(path, name) for path, name in imports(folder) if name.split(".")[0] == "zonotube"]
    assert own
    assert [(path, name) for path, name in own if not f"{name}.".startswith(prefixes)] == []


@pytest.mark.parametrize("top", LEVELS)
def test_the_folders_within_one_are_stacked_described_and_mirrored(top):
    order = LEVELS[top].split()
    assert set(order) == {path.parent.name for path in (ROOT / top).glob("*/__init__.py")}
    for level, folder in enumerate(order):
        above = tuple(f"zonotube.{top}.{other}." for other in order[level + 1 :])
        found = imports(f"{top}/{folder}")
        assert [(path, name) for path, name in found if f"{name}.".startswith(above)] == []
        assert ast.get_docstring(ast.parse((ROOT / top / folder / "__init__.py").read_bytes()))
        assert list((ROOT / "tests" / top / folder).glob("test_*.py")), folder
        assert f"`{folder}/`" in (ROOT / "docs" / "code.md").read_text("utf-8")


def test_no_modules_import_each_other_in_a_circle():
    def module(path):
        parts = path.relative_to(ROOT).with_suffix("").parts
        return ".".join(["zonotube", *(part for part in parts if part not in ("app", "__init__"))])

    graph = {module(path): set() for top in SOURCES for path in (ROOT / top).rglob("*.py")}
    for path, name in (pair for top in SOURCES for pair in imports(top)):
        imported = name if name in graph else name.rpartition(".")[0]
        graph[module(path)] |= {imported} & set(graph) - {module(path)}
    assert "zonotube.offline.errors" in graph["zonotube.offline.pipeline"]
    TopologicalSorter(graph).prepare()


def test_the_checker_uses_the_standard_library_alone():
    packages = {name.split(".")[0] for _, name in imports("offline/verify")}
    assert packages - set(sys.stdlib_module_names) == {"zonotube"}


def test_the_runtime_loads_without_the_solvers():
    modules = [f"zonotube.runtime.{path.stem}" for path in (ROOT / "runtime").glob("[a-z]*.py")]
    blocked = "import sys; sys.modules.update(cvxpy=None, casadi=None, highspy=None)"
    subprocess.run([sys.executable, "-c", f"{blocked}; import {', '.join(modules)}"], check=True)
    assert not {"cvxpy", "casadi"} & {name.split(".")[0] for _, name in imports("runtime")}


def test_the_product_imports_only_its_declared_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["bench"]
    names = {re.split(r"[<>=~;]", requirement)[0] for requirement in declared}
    providers = packages_distributions()
    used = {name.split(".")[0] for folder in SOURCES for _, name in imports(folder)}
    # acados is installed apart, by `zonotube setup acados`, and one example asks for tclab.
    used -= {"zonotube", "acados", "acados_template", "tclab", *sys.stdlib_module_names}
    assert {name for name in used if not names & set(map(str.lower, providers[name]))} == set()
