"""The simulated heater, and the log that the example is designed from."""

from __future__ import annotations

import io
import random
from contextlib import redirect_stdout

import numpy as np

from zonotube.offline.design import Array
from zonotube.offline.errors import ToolError

ROOM = 21.0
_LOG_SECONDS = 3600
_CHANCE_OF_A_STEP = 0.4


class Lab:
    """The package's model, with its first heater and sensor in use, and a clock of our own."""

    def __init__(self, sample_time: float, seed: int) -> None:
        try:
            from tclab import TCLabModel
        except ImportError:
            raise ToolError("this example needs the tclab package: `pip install tclab`.") from None
        with redirect_stdout(io.StringIO()):
            self._model = TCLabModel(synced=False)
        self._model.tlast = self.time = 0.0
        self.sample_time = sample_time
        random.seed(seed)  # which the model draws its sensor's noise from

    def read(self) -> float:
        return float(self._model.T1)

    @property
    def temperature(self) -> float:
        """The sensor's own, before its noise and its rounding down to steps of 0.32 K."""
        return float(self._model._T1)

    def heat(self, power: float, room: float = ROOM) -> None:
        """Hold the power for one sample."""
        self._model.Q1(power)
        self._model.Ta = room
        self.time += self.sample_time
        self._model.update(self.time)


def record(sample_time: float, seed: int) -> dict[str, Array]:
    """One hour from a cold start, in which the power takes new levels at random."""
    lab, rng, power = Lab(sample_time, seed), np.random.default_rng(seed), 0.0
    rows: list[tuple[float, float, float]] = []
    while lab.time <= _LOG_SECONDS:
        if not rows or rng.random() < _CHANCE_OF_A_STEP:
            power = round(rng.uniform(0, 100), 1)
        rows.append((lab.time, round(lab.read(), 4), power))
        lab.heat(power)
    return dict(zip(("t", "T1", "Q1"), np.array(rows).T, strict=True))
