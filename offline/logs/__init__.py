"""Logs as people save them, read into transitions.

`files`, `matlab`, `pairs` (with `rounds`) and `memory` yield text, and `table` finds the columns in
it, or `long` the signals. `cells`, `times` and `held` make rows of numbers of them (a `Recording`),
and `timing`, `drift` and `resample` cut those into samples. `survey` guesses what a log holds
without a spec.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from zonotube.offline.design import Transitions
from zonotube.offline.errors import SpecError
from zonotube.offline.logs.recording import Recording, read_recording
from zonotube.offline.logs.resample import Trace, resample, traces
from zonotube.offline.spec import Log, Spec

__all__ = ["Recording", "Trace", "read_recordings", "read_transitions", "resample", "traces"]


def read_transitions(spec: Spec, logs: Sequence[Log] | None = None) -> Transitions:
    """The transitions in `logs`, by default the spec's own. Raises DataError."""
    return resample(spec, read_recordings(spec, logs))


def read_recordings(spec: Spec, logs: Sequence[Log] | None = None) -> list[Recording]:
    """The rows of each log, ready to be resampled at any sample time."""
    if logs is None:
        logs = spec.data.logs if spec.data else ()
    if not logs:
        raise SpecError("The spec names no log (`data.file`).")
    labels = [log.name if isinstance(log, Path) else "data" for log in logs]
    return [
        read_recording(spec, log, label if labels.count(label) == 1 else f"{label} (log {number})")
        for number, (log, label) in enumerate(zip(logs, labels, strict=True), start=1)
    ]
