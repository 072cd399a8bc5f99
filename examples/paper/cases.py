"""The example specs, designed, together with the stages that the comparisons look into."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from zonotube.api import Builder
from zonotube.offline import pipeline
from zonotube.offline.control.assessment import Assessment, assess
from zonotube.offline.design import Design, Transitions
from zonotube.offline.learn.learned import learn
from zonotube.offline.learn.model_set import ModelSet
from zonotube.offline.learn.structure import Structure
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec import Spec
from zonotube.offline.spec.reader import read_spec


@dataclass(frozen=True)
class Case:
    spec: Spec
    transitions: Transitions
    assessment: Assessment
    model_set: ModelSet

    def design(self, closed_loop: Transitions | None = None) -> Design:
        return pipeline.design(self.spec, self.transitions, None, closed_loop, Builder())


def load_case(name: str, *overrides: str) -> Case:
    spec = read_spec(Path(__file__).parents[1] / f"{name}.toml", overrides=overrides)
    transitions = read_transitions(spec)
    assessment = assess(learn(Structure.bare(spec, transitions)))
    assert isinstance(assessment.learned.model_set, ModelSet)
    return Case(spec, transitions, assessment, assessment.learned.model_set)
