"""Problems without an interior, and stationary points that are no minimum."""

import cvxpy as cp
import numpy as np
import pytest

import pennon
from pennon.cvxpy import PENNON, solve_bmi

ONE = np.eye(1)


def rotation(seed, order, is_complex=False):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, order, order))
    return np.linalg.qr(real + 1j * imaginary if is_complex else real)[0]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_no_weight_on_a_subspace_means_no_coherence_with_it(seed, is_complex):
    Q, real = rotation(seed, 5, is_complex), cp.real if is_complex else cp.sum
    X = cp.Variable((5, 5), hermitian=is_complex, symmetric=not is_complex)
    rows = [X >> 0, real(cp.trace(X)) == 2, real(cp.trace(Q[:, :2] @ Q[:, :2].conj().T @ X)) <= 0]
    gain = real(Q[:, 4].conj() @ X @ (Q[:, 4] + 2e3 * Q[:, 1]))
    prob = cp.Problem(cp.Maximize(gain), rows)
    assert (prob.solve(solver=PENNON()), prob.status) == (pytest.approx(2, rel=1e-5), "optimal")
    assert "only on their face" in prob.solver_stats.extra_stats["result"].message


def test_a_cone_that_is_held_to_one_of_its_rays():
    problem = pennon.Problem([0, 1, 1], bounds=([None, -2, -2], None), constant=3)
    problem.add_second_order_cones([[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]], np.zeros(4))
    result = pennon.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3))


@pytest.mark.parametrize("seed", range(4))
def test_a_point_that_runs_away_is_not_optimal(seed):
    """The zero on the diagonal forces x = 0. A huge y hides that, in any basis, and allows x = -2."""
    Q, problem = rotation(seed, 3), pennon.Problem([1, 0])
    parts = np.diag([0, 0, -2.0]), np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1.0]]), np.diag([0, 1.0, 0])
    A0, *A = (Q @ part @ Q.T for part in parts)
    problem.add_matrix_inequality(A0, A)
    result = pennon.solve(problem)
    assert result.status in ("suboptimal", "stalled") or result.objective == pytest.approx(0, abs=1e-4)


def test_a_cusp_is_left():
    """The circle touches the box at (0, -2), and beyond that point the objective goes on falling."""
    problem = pennon.Problem([1, 3], H=np.diag([2, 0]), bounds=(-2, 2))
    problem.add_matrix_inequality(4 * ONE, {}, {(0, 0): ONE, (1, 1): ONE})
    result = pennon.solve(problem, [1.5, -1.5])
    assert (result.status, result.objective) == ("optimal", pytest.approx(-6.25))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_square_that_cannot_be_negative_is_no_wall(sign):
    problem = pennon.Problem([sign], bounds=(-3, 3))
    problem.add_matrix_inequality(0 * ONE, {}, {(0, 0): ONE})
    result = pennon.solve(problem, [sign])
    assert (result.status, result.objective) == ("optimal", pytest.approx(-3))


@pytest.mark.parametrize("start", [None, -0.6])
@pytest.mark.parametrize("power", [3, 4])
def test_a_flat_point_is_left(power, start):
    x = cp.Variable(bounds=[-1, 1], value=start)
    product = x * x * x if power == 3 else x * x * x * x
    assert solve_bmi(cp.Problem(cp.Maximize(product))) == pytest.approx(1)


@pytest.mark.parametrize("corner", [0.0, 2.0])
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_bounds_without_multipliers_hide_no_descent(order, corner):
    """From the corner, only the edge along the last of these variables leads down."""
    H = np.array([[2, 0, 3], [0, 1, 3], [3, 3, -0.2]])[np.ix_(order, order)]
    c, constant = -corner * H.sum(axis=1), corner**2 * H.sum() / 2
    result = pennon.solve(pennon.Problem(c, H, bounds=(corner, corner + 1), constant=constant))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-0.1, rel=1e-5))


def test_a_ray_from_beside_a_saddle_refutes_it():
    problem = pennon.Problem([0, 0], [[-2, -1], [-1, 0]])
    problem.add_matrix_inequality(-3 * ONE, {}, {(1, 1): -ONE})
    assert pennon.solve(problem).status == "unbounded"


def test_a_root_beside_a_linear_term_hides_no_ray():
    x = cp.Variable()
    prob = cp.Problem(cp.Maximize(x + cp.power(x, 0.4, approx=False)))
    assert (prob.solve(solver=PENNON()), prob.status) == (np.inf, "unbounded")


def test_a_limit_during_the_search_leaves_a_doubtful_point_unconfirmed():
    problem = pennon.Problem([1.0], bounds=(-3, 3))
    problem.add_matrix_inequality(0 * ONE, {}, {(0, 0): ONE})
    total = pennon.solve(problem, [1.0]).outer_iterations
    for stop in range(1, total, 2):
        result = pennon.solve(problem, [1.0], callback=lambda snapshot, stop=stop: snapshot.number >= stop)
        assert result.status != "optimal" or result.objective == pytest.approx(-3)


def test_an_equation_with_a_root_is_never_infeasible():
    problem = pennon.Problem([1.0], bounds=(0, None))
    for sign in (1, -1):  # p² - 6p = 2
        problem.add_matrix_inequality(2 * sign * ONE, [-6 * sign * ONE], {(0, 0): sign * ONE})
    result = pennon.solve(problem)
    assert result.status == "stalled" or result.x == pytest.approx([3 + 11**0.5])


def test_a_concave_sum_of_the_constraints_is_a_proof():
    problem = pennon.Problem([1.0, 1.0], bounds=(2, None))
    problem.add_matrix_inequality(-ONE, {}, {(0, 0): -ONE, (1, 1): -ONE})
    result = pennon.solve(problem)
    assert (result.status, result.is_local) == ("infeasible", False)
