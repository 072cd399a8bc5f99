"""The functions behind `zonotube.design`, `load` and `build`."""

from __future__ import annotations

import os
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
    `best_effort`, a spec that no proof fits gives a design whose `certified` is false.
    """
    from zonotube.offline.logs import read_transitions
    from zonotube.offline.spec.reader import read_spec

    checked = read_spec(spec, data=data, overrides=overrides)
    if best_effort:
        checked = replace(checked, best_effort=True)
    transitions = None if checked.data is None else read_transitions(checked)
    return design_from(checked, transitions, progress).design


def design_from(spec: Spec, transitions: Transitions | None, progress: Progress | None) -> Outcome:
    """The design, or a refusal that carries its diagnosis."""
    from zonotube.offline import pipeline
    from zonotube.offline.diagnosis import diagnose
    from zonotube.offline.logs import read_transitions

    logs = () if spec.data is None else spec.data.closed_loop
    closed_loop = read_transitions(spec, logs) if logs else None
    try:
        return pipeline.outcome(spec, transitions, progress, closed_loop)
    except NotCertifiable as error:
        error.diagnosis = diagnose(spec, transitions, error, progress)
        raise


def load_certified(directory: Folder) -> Design:
    return certified(load(directory))


def build(
    design: Design, directory: Folder, backend: str = "native", precision: Precision = "double"
) -> Controller:
    """Check the design's proof, write its C project into `directory`, compile it and load it."""
    from zonotube.codegen import project

    return project.build(certified(design), directory, backend, precision)
