"""A changed estimate, or a changed log under it, fails the claim `estimate`."""

import json
from functools import cache, reduce
from operator import getitem

import numpy as np
import pytest

from support import example
from zonotube.offline.verify import verify


@cache
def _text():
    return json.dumps(example("tclab").to_dict())


def test_the_estimate_is_claimed_and_holds():
    verdict = verify(json.loads(_text()))
    assert verdict.ok
    assert "estimate" in {claim.name for claim in verdict.claims}


@pytest.mark.parametrize(
    ("path", "factor"),
    [
        ("uncertainty.mismatch", 0.3),
        ("noise.generators", 0.95),
        ("transitions.x_next", 1.001),
        ("proof.mismatch.margin", 1.05),
        ("proof.mismatch.margin", 0.8),
        ("proof.mismatch.estimate.spread", 0.8),
        ("proof.mismatch.estimate.spread", 3.0),
        ("proof.mismatch.estimate.origin", 1.2),
        ("proof.mismatch.estimate.fit.A", 1.002),
        ("proof.mismatch.estimate.unbiased.B", 1.5),
        ("proof.mismatch.estimate.completions", 3.0),
    ],
)
def test_a_change_fails_it(path, factor):
    content, (*parents, last) = json.loads(_text()), path.split(".")
    holder = reduce(getitem, parents, content)
    holder[last] = (np.array(holder[last]) * factor).tolist()
    assert "estimate" in {claim.name for claim in verify(content).failed}
