"""The starts that the casadi and acados back ends descend from."""

import ctypes
import dataclasses

import numpy as np

from support import example
from support.layouts import layout
from zonotube.codegen import project
from zonotube.codegen.native import solver as native
from zonotube.codegen.project import pose

EXPORT = """
#include "rigid/starts.c"
int propose(int index, zt_real *states, zt_real *factors)
{
    zt_plan direct = {0}, start = {0};
    memcpy(direct.states, states, sizeof direct.states);
    const int found = zt_propose_start(index, &direct, &start);
    memcpy(states, start.states, sizeof start.states);
#if ZT_FACTORS
    memcpy(factors, start.factors, sizeof start.factors);
#endif
    return found;
}
"""


def starts(design, x, folder):
    """The states, in user units, and the factors of each start for a straight line from x."""

    def exporting(problem):
        backend = native.backend(problem)
        return dataclasses.replace(backend, solver=backend.solver + EXPORT)

    made = project.generate(design, folder, exporting)
    project.compile_host(made, folder / "starts.so", flags=["-shared", "-fPIC", "-O0"])
    propose, problem, found = ctypes.CDLL(str(folder / "starts.so")).propose, pose(design), []
    line = np.linspace(x / design.scale.x, 0, len(problem.levels))
    while True:
        states, factors = line.copy(), np.zeros((len(line), problem.factors))
        if not propose(len(found), *(ctypes.c_void_p(a.ctypes.data) for a in (states, factors))):
            return found
        found.append((states * design.scale.x, factors))


def test_there_is_a_start_on_each_side_of_a_keep_out(tmp_path):
    (below, _), (above, _) = starts(example("rover"), np.array([-9.0, 0, 0, 0]), tmp_path)
    assert below[:, 1].min() < -1.3 and below[:, 1].max() <= 0
    assert above[:, 1].max() > 1.7 and above[:, 1].min() >= 0


def test_a_clear_path_is_the_only_start(tmp_path):
    x = np.array([0.0, -4.0, 0, 0])
    ((states, _),) = starts(example("rover"), x, tmp_path)
    assert np.allclose(states, np.linspace(x, 0, len(states)))


def test_starts_go_both_ways_round_a_hole_with_the_factors_of_their_states(tmp_path):
    design = layout("ring")
    found = starts(design, np.array([9.0, 0.3]), tmp_path)
    assert min(states[:, 1].min() for states, _ in found) < -1.5
    assert max(states[:, 1].max() for states, _ in found) > 1.5
    states, factors = found[0]
    mapped = pose(design).region(factors)[:, :2] * design.scale.x
    assert np.abs(mapped - states)[1:].max() < 0.2
