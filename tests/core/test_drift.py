"""A variable that nothing pushes comes back near its start, and one that is pushed stays far."""

import numpy as np
import pytest

import pennon


def turned(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


def linear_program(rng):
    """Two directions loosen half of the rows, and cost nothing."""
    G, Q = rng.standard_normal((40, 12)), turned(rng, 12)
    G[:20, :2], G[20:, :2] = 0, abs(G[20:, :2])
    problem = pennon.Problem(rng.random(20) @ G[:20] @ Q)
    problem.add_linear(G @ Q, -rng.random(40))
    return problem


def semidefinite_program(rng):
    """One direction loosens the lower half of a block, which is turned so that it does not split."""
    A, Q, R = rng.standard_normal((6, 8, 8)), turned(rng, 6), turned(rng, 8)
    A[:, :4, 4:] = A[:, 4:, :4] = 0
    A[0] = np.diag(np.arange(8) > 3)
    A = np.einsum("ijk,il->ljk", R @ (A + A.mT) @ R.T, Q)
    problem = pennon.Problem(np.einsum("ijk,jk->i", A, R[:, :4] @ R[:, :4].T))
    problem.add_matrix_inequality(-np.eye(8), (A + A.mT) / 2)
    return problem


@pytest.mark.parametrize("central_path", ["yes", "no"])
@pytest.mark.parametrize("model", [linear_program, semidefinite_program])
def test_a_loose_direction_stays_short(model, central_path):
    result = pennon.solve(model(np.random.default_rng(0)), central_path=central_path)
    assert result.status == "optimal" and abs(result.x).max() < 50


def test_a_far_solution_stays_far():
    problem = pennon.Problem([1, 1e-8])
    problem.add_matrix_inequality([[0, -1], [-1, 0]], [np.diag([1, 0]), np.diag([0, 1])])
    assert pennon.solve(problem).x[1] == pytest.approx(1e4, rel=1e-2)
