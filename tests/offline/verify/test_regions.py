"""A region that is not what the user wrote, or is tightened too little, fails its claim."""

import json
from functools import cache, reduce
from operator import getitem

import numpy as np
import pytest

import zonotube
from support.layouts import ball, layout, walker
from zonotube.offline.verify import verify


@cache
def design(name):
    if name != "mixed":
        return layout(name)
    shapes = {"constraints": ["x + vy <= 9"], "keep_out": [ball([4, 0], [1, 1], "xy")]}
    return zonotube.design(walker(4, edition=2, **shapes))


def times(factor):
    return lambda value: (factor * np.array(value)).tolist()


TEXTS, CPZ = "bowl of texts", "bowl"


@pytest.mark.parametrize(
    ("name", "path", "edit", "claim"),
    [
        (TEXTS, "nonconvex.inequalities.0", lambda _: "x2 - 0.04*x1^2 <= 4.999999", "constraints"),
        (TEXTS, "nonconvex.inequalities.0", lambda _: "x2 - 0.04*x1^2 <= 5.000001", "constraints"),
        (TEXTS, "nonconvex.inequalities.0", lambda _: "x2 - 0.04*u^2 <= 5", "constraints"),
        (TEXTS, "nonconvex.inequalities.0", lambda _: "x2 - f(x1) <= 5", "constraints"),
        (TEXTS, "nonconvex.inequalities", lambda texts: texts[::-1], "constraints"),
        (TEXTS, "nonconvex.inequalities", lambda texts: [*texts, "x1^2 <= 9"], "constraints"),
        (TEXTS, "nonconvex.inequalities", lambda texts: [texts[0], *texts], "constraints"),
        (TEXTS, "nonconvex.region.b", times(1 - 1e-9), "constraints"),
        (TEXTS, "nonconvex.region.G", times(0.97), "constraints"),
        (TEXTS, "nonconvex.spaces.1.factor_bounds.2", times(1.001), "region"),
        (TEXTS, "proof.nonconvex.travel.3", times(0.9), "region"),
        (TEXTS, "proof.nonconvex.gates", lambda gates: [[-1.0, -1.0]] * 4, "terminal-levels"),
        (TEXTS, "proof.nonconvex.gates", lambda gates: [[0.999, 0.999]] * 4, "terminal-levels"),
        (CPZ, "nonconvex.stated.G", times(0.99), "region"),
        (CPZ, "nonconvex.stated.A", lambda _: [[3.0, -1.0]], "region"),
        (CPZ, "proof.nonconvex.implied", lambda _: [], "region"),
        (CPZ, "proof.nonconvex.implied.0.factor", lambda _: 0, "region"),
        ("mixed", "rows.constraints.0.text", lambda _: "x + vy <= 8", "constraints"),
        ("mixed", "terminal.levels", lambda levels: levels[:1], "terminal-levels"),
    ],
)
def test_a_change_breaks_its_claim(name, path, edit, claim):
    content = json.loads(json.dumps(design(name).to_dict()))
    *parents, last = [int(key) if key.isdigit() else key for key in path.split(".")]
    holder = reduce(getitem, parents, content)
    holder[last] = edit(holder[last])
    assert claim in {each.name for each in verify(content).failed}
