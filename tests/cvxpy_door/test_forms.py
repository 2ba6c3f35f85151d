"""The forms of a model are tried by their predicted cost."""

import numpy as np
import pytest
import scipy.sparse as sp

cp = pytest.importorskip("cvxpy")

from pennon._presolve.forms import Forms  # noqa: E402
from pennon._presolve.task import Task  # noqa: E402
from pennon._runtime.options import Options  # noqa: E402
from pennon.cvxpy import PENNON  # noqa: E402
from pennon.cvxpy._series import Series  # noqa: E402
from pennon.cvxpy._solver import _program  # noqa: E402


def forms(prob):
    data, options = _program(prob.get_problem_data(PENNON())[0], Series())[1], Options(presolve="no")
    return [(form.name, form.left_out) for form in Forms(Task.of(data, options), options, lambda: None, True)]


def cut(order, far=None):
    X, C = cp.Variable((order, order), PSD=True), np.random.default_rng(0).standard_normal((order, order))
    limits = [] if far is None else [cp.trace(X) <= far]
    return cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.diag(X) >= 1, *limits])


def test_a_form_that_costs_far_more_is_not_tried():
    assert forms(cut(10)) == [("dual", 0), ("primal", 0)]
    assert forms(cut(80)) == [("dual", 0)]


def test_a_far_inequality_is_left_out_only_for_a_clear_gain():
    assert forms(cut(4, 1e9)) == [("primal", 0), ("dual", 1), ("dual", 0)]
    assert forms(cut(80, 1e9)) == [("dual", 1), ("dual", 0)]


def test_a_small_model_without_an_objective_begins_as_it_stands():
    assert forms(cp.Problem(cp.Minimize(0), cut(6).constraints))[0] == ("primal", 0)


def test_a_smaller_dual_loses_if_it_is_denser():
    """Each row holds one entry of X, so the dual has them all in its matrix, and the primal has few."""
    rng, order, copies = np.random.default_rng(0), 20, 5
    X, slack = cp.Variable((order, order), PSD=True), cp.Variable((2, copies * order**2), nonneg=True)
    picks = sp.vstack([sp.eye_array(order**2)] * copies)
    misfit = picks @ cp.vec(X, order="C") - rng.standard_normal(copies * order**2)
    prob = cp.Problem(cp.Minimize(cp.sum(slack)), [misfit == slack[0] - slack[1]])
    assert forms(prob)[0] == ("primal", 0)


def test_tall_sparse_least_squares_keeps_its_short_rows():
    rng, x = np.random.default_rng(0), cp.Variable(200)
    A = sp.random_array((4000, 200), density=0.02, rng=rng)
    prob = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - rng.standard_normal(4000))), [x >= 0])
    prob.solve(solver=PENNON())
    assert (prob.status, prob.solver_stats.extra_stats["form"]) == ("optimal", "primal")


@pytest.mark.parametrize("loss", [cp.sum_squares, cp.norm1])
def test_wide_sparse_regression_is_rid_of_its_long_rows(loss):
    rng, x = np.random.default_rng(0), cp.Variable(3000)
    A = sp.random_array((150, 3000), density=0.02, rng=rng)
    prob = cp.Problem(cp.Minimize(loss(A @ x - rng.standard_normal(150)) + cp.norm1(x)))
    prob.solve(solver=PENNON())
    assert (prob.status, prob.solver_stats.extra_stats["form"]) == ("optimal", "dual")
