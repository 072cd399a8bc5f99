"""The functions behind `zonotube.design`, `load` and `build`."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from zonotube.offline import design as stored
from zonotube.offline.certify import certified
from zonotube.offline.design import Design, Precision, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.spec import Spec

if TYPE_CHECKING:
    from zonotube.offline.pipeline import Outcome
    from zonotube.runtime.binding import Controller

Folder = str | os.PathLike[str]
Progress = Callable[[str], None]

load = stored.load


class Builder:
    """Compiles a design to try it out: quickly, and only once, whatever notes it gains."""

    def __init__(self) -> None:
        self._last: Controller | None = None

    def __call__(self, design: Design) -> Controller:
        """The controller, as new. It is the last one again if the design is."""
        from zonotube.codegen import project
        from zonotube.offline.evidence.rehearsal import own_setpoints

        if self._last is None or self._last.design.proof is not design.proof:
            with tempfile.TemporaryDirectory(prefix="zonotube-", ignore_cleanup_errors=True) as tmp:
                made = project.generate(design, tmp)
                quick = replace(made, compile_flags=(*made.compile_flags, "-O0"))
                self._last = project.load(quick, design)
        self._last.design = design
        self._last.reset()
        if design.tracking is not None and design.tracked:
            self._last.set_setpoint(own_setpoints(design))
        return self._last


def design(
    spec: Folder | Mapping[str, Any] | Spec,
    *,
    data: Any = None,
    overrides: Sequence[str] = (),
    progress: Progress | None = None,
    best_effort: bool = False,
) -> Design:
    """Learn and certify a controller. Raises SpecError, DataError or NotCertifiable.

    `spec` is a TOML file, or a mapping with the same keys. `data` replaces its log with columns by
    name. Each override is `KEY=VALUE`. `progress` is told of each stage as it begins. With
    `best_effort`, a spec that no proof fits gives a design whose `certified` is false. A learned
    design may have to be run as C to be tested, which raises ToolError without a compiler.
    """
    from zonotube.offline.logs import read_transitions
    from zonotube.offline.spec.reader import read_spec

    checked = read_spec(spec, data=data, overrides=overrides)
    if best_effort:
        checked = replace(checked, best_effort=True)
    transitions = None if checked.data is None else read_transitions(checked)
    return design_from(checked, transitions, progress).design


def design_from(
    spec: Spec,
    transitions: Transitions | None,
    progress: Progress | None,
    build: Builder | None = None,
) -> Outcome:
    """The design, or a refusal that carries its diagnosis."""
    from zonotube.offline import pipeline
    from zonotube.offline.diagnosis import diagnose
    from zonotube.offline.logs import read_transitions

    logs = () if spec.data is None else spec.data.closed_loop
    closed_loop = read_transitions(spec, logs) if logs else None
    build = build or Builder()
    try:
        return pipeline.outcome(spec, transitions, progress, closed_loop, build)
    except NotCertifiable as error:
        error.diagnosis = diagnose(spec, transitions, error, build, progress)
        raise


def load_certified(directory: Folder) -> Design:
    return certified(load(directory))


def build(
    design: Design, directory: Folder, backend: str = "native", precision: Precision = "double"
) -> Controller:
    """Check the design's proof, write its C project into `directory`, compile it and load it."""
    from zonotube.codegen import project

    return project.build(certified(design), directory, backend, precision)
