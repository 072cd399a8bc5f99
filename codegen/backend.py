"""What a back end hands to `project.generate`.

A back end is a module `zonotube.codegen.NAME.solver`, whose `backend(problem)` returns a Backend.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Backend:
    """A solver behind runtime/c/plan/solver.h.

    `solver` is C text that defines that header's functions. It becomes part of the one file
    src/NAME.c, where each `#include "FILE"` of a file in runtime/c or in `parts` is replaced by
    that file, once. `workspace` declares the members of `zt_workspace` after `qp`; it goes into the
    public header, so it can use only plain C types, `NAME_real_t` and literal sizes.

    `files` are written as they are, by their path in the project. Those in src/ that end in .c are
    compiled, and must prefix every external symbol with the controller's name.
    """

    name: str
    solver: str
    workspace: str
    max_iterations: int
    allocates: bool = False
    parts: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    include_dirs: tuple[str, ...] = ()
    """Absolute, or relative to the project."""
    compile_flags: tuple[str, ...] = ()
    link_flags: tuple[str, ...] = ()
