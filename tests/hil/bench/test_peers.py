"""The plain peer is the MPC that a user would write."""

import control
import cvxpy as cp
import numpy as np
import pytest

import zonotube
from support.logged import known_plant
from zonotube.codegen.project import pose
from zonotube.hil.bench.peers import plain_mpc

A, B = np.array([[1.0, 0.3], [0.0, 0.9]]), np.array([[0.05], [0.3]])
HORIZON = 6


@pytest.mark.parametrize("edition", [1, 2])
def test_plain_mpc_has_the_users_limits_and_weights_and_no_tube(edition):
    spec = known_plant(A, B, 0.01, state_limit=[4, 1], input_limit=0.7, horizon=HORIZON)
    spec["inputs"]["u0"]["weight"] = 0.1
    for state in spec["states"].values():
        state["weight"] = 2.0
    design = zonotube.design(spec | {"edition": edition})
    peer, terminal = plain_mpc(pose(design)), control.dlqr(A, B, 2 * np.eye(2), 0.1)[1]
    for start in ([3.0, 0.5], [-3.5, 0.9], [2.0, -0.9], [0.1, 0.0]):
        x, u = cp.Variable((HORIZON + 1, 2)), cp.Variable((HORIZON, 1))
        cost = 2 * cp.sum_squares(x[:-1]) + 0.1 * cp.sum_squares(u) + cp.quad_form(x[-1], terminal)
        limits = [cp.abs(x[1:, 0]) <= 4, cp.abs(x[1:, 1]) <= 1, cp.abs(u) <= 0.7]
        model = [x[0] == start, x[1:] == x[:-1] @ A.T + u @ B.T]
        cp.Problem(cp.Minimize(cost), limits + model).solve(cp.CLARABEL)

        z, y = start / design.scale.x, cp.Variable(peer.rows.shape[1])
        rows = peer.rows @ y - peer.slopes @ z
        within = [rows >= peer.lower, rows <= peer.upper]
        cp.Problem(cp.Minimize(cp.sum_squares(y)), within).solve(cp.CLARABEL)
        first = design.scale.u * (peer.offset + peer.law @ z + peer.effect @ y.value)
        assert first == pytest.approx(u.value[0], abs=1e-4)
