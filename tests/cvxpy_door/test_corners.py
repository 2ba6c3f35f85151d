"""Rare but lawful models, where CVXPY's conventions must be followed or its losses made good."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp

cp = pytest.importorskip("cvxpy")

from pennon.cvxpy import PENNON, solve_bmi  # noqa: E402

SOLVES = {"convex": lambda prob: prob.solve(solver=PENNON()), "bilinear": solve_bmi}


@pytest.fixture(params=SOLVES)
def solve(request):
    return SOLVES[request.param]


def test_constraints_without_rows(solve):
    x = cp.Variable(2)
    prob = cp.Problem(cp.Minimize(0), [np.zeros((0, 2)) @ x <= np.zeros(0)])
    assert solve(prob) == 0 and prob.status == "optimal" and x.value is not None


@pytest.mark.parametrize(
    "rows",
    [lambda x: [6e23 * x == 6e23], lambda x: [6e23 * x <= 6e23, 6e23 * x >= 6e23]],
    ids=["equality", "two inequalities"],
)
def test_a_huge_side_holds(solve, rows):
    x = cp.Variable(bounds=[0, 5])
    assert solve(cp.Problem(cp.Maximize(x), rows(x))) == pytest.approx(1, rel=1e-5)


def test_copies_of_a_constraint_share_its_dual():
    """At x = (1, 1) the gradient of x₀x₁ is (1, 1)."""
    x = cp.Variable(2)
    floor = x >= 1
    solve_bmi(cp.Problem(cp.Minimize(x[0] * x[1]), [floor, floor]))
    assert floor.dual_value == pytest.approx([0.5, 0.5], abs=1e-4)


def test_a_sparse_parameter_is_read_without_a_warning(solve):
    x, P = cp.Variable(2), cp.Parameter((2, 2), sparsity=([0, 1], [0, 1]))
    P.value_sparse = sp.coo_array(np.diag([1e-8, 1.0]))
    prob = cp.Problem(cp.Maximize(cp.sum(x)), [P @ x <= [1e-8, 1], (2 * P) @ x <= 9])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert solve(prob) == pytest.approx(2, rel=1e-5)
    assert not [each for each in caught if "pennon/cvxpy" in each.filename]


@pytest.mark.parametrize("tiny", [5e-6 + 2e-5j, 1 + 2e-6j, 1e-9 + 1e-9j])
def test_both_parts_of_a_small_complex_constant_count(tiny):
    x = cp.Variable(2, bounds=[0, 5])
    limits = [cp.real(tiny * x[0]) <= tiny.real, cp.imag(tiny * x[1]) <= tiny.imag]
    assert cp.Problem(cp.Maximize(cp.sum(x)), limits).solve(solver=PENNON()) == pytest.approx(2, rel=1e-5)


def test_the_solver_has_a_name():
    x = cp.Variable()
    for keywords in ({"solver": "PENNON"}, {"solver_path": ["PENNON"]}):
        prob = cp.Problem(cp.Minimize(x), [x >= 1])
        assert prob.solve(**keywords) == pytest.approx(1) and prob.solver_stats.solver_name == "PENNON"
