"""Models whose dense rows stay out of a sparse factor, which is then nearly singular without them."""

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

from pennon.cvxpy import PENNON  # noqa: E402


def value_at_risk(rng):
    """The dual of the budget occurs only in long rows."""
    returns, w, level = 0.01 * rng.standard_normal((300, 12)), cp.Variable(12), cp.Variable()
    return level + cp.sum(cp.pos(-returns @ w - level)) / 15, [cp.sum(w) == 1, w >= 0], "dual"


def lasso(rng):
    A, w, offset = rng.standard_normal((40, 400)), cp.Variable(400), cp.Variable()
    y = A[:, :5].sum(axis=1) + 0.1 * rng.standard_normal(40)
    return cp.sum_squares(A @ w + offset - y) + 2 * cp.norm1(w), [], "primal"


def basis_pursuit(rng):
    A, w = rng.standard_normal((40, 400)), cp.Variable(400)
    return cp.norm1(w), [A @ w == A[:, :4].sum(axis=1)], "primal"


@pytest.mark.parametrize("model", [value_at_risk, lasso, basis_pursuit])
def test_a_sparse_factor_takes_few_steps(model):
    cost, constraints, form = model(np.random.default_rng(0))
    problem = cp.Problem(cp.Minimize(cost), constraints)
    expected = problem.solve(solver=cp.CLARABEL)
    problem.solve(solver=PENNON(), form=form, hessian_density="sparse")
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(expected, rel=1e-6)
    assert problem.solver_stats.num_iters <= 25
