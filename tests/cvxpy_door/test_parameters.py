"""A model with parameters keeps its form and its analysis, and gives the answers of fresh solves."""

import pickle

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

from pennon._presolve.forms import Form  # noqa: E402
from pennon.cvxpy import PENNON  # noqa: E402

N = 4


def steering(p, q):
    """Equalities that presolve substitutes, and an epigraph."""
    x, u = cp.Variable((N, 3)), cp.Variable((N, 2))
    constraints = [x[:, 0] == p, x[:, 1:] == 0.9 * x[:, :-1] + u, cp.abs(u) <= 0.3]
    return cp.Problem(cp.Minimize(cp.sum_squares(2 * x - 1) + q @ x[:, 2]), constraints)


def ball(p, q):
    x = cp.Variable(N)
    return cp.Problem(cp.Maximize(q @ x), [cp.norm(x - p) <= 2, x <= p + 1, 2 * x <= 2 * p + 2])


def gram(p, q):
    """Equalities that come twice, and a line that is forced to zero."""
    X, off = cp.Variable((N + 1, N + 1), PSD=True), np.eye(N, k=1) + np.eye(N, k=-1)
    constraints = [cp.multiply(np.eye(N), X[:N, :N]) == cp.diag(p), X[N, N] == 0]
    return cp.Problem(cp.Minimize(cp.trace(off @ X[:N, :N]) + q @ X[0, :N]), constraints)


MODELS = [steering, ball, gram]


def assert_as_fresh(prob, fresh, **options):
    prob.solve(solver=PENNON(), **options)
    fresh.solve(solver=PENNON(), warm_start=False)
    assert prob.status == fresh.status
    assert prob.value == pytest.approx(fresh.value, rel=1e-5, abs=1e-5)
    if prob.status == "optimal":
        assert max(np.max(constraint.violation()) for constraint in prob.constraints) <= 1e-5


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize("model", MODELS)
def test_new_vectors_pass_through_the_first_form(model, form, monkeypatch):
    rng, p, q = np.random.default_rng(0), cp.Parameter(N), cp.Parameter(N)
    prob, fresh, builds = model(p, q), model(p, q), []
    moved = Form.moved
    monkeypatch.setattr(Form, "moved", lambda *given: builds.append(moved(*given)) or builds[-1])
    for _ in range(3):
        p.value, q.value = rng.uniform(1, 1.2, (2, N))
        assert_as_fresh(prob, fresh, form=form)
    assert [found.name for found in builds] == [form, form]


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize("model", MODELS)
def test_values_that_change_the_pattern_or_the_status(model, form):
    p, q = cp.Parameter(N), cp.Parameter(N)
    prob, fresh = model(p, q), model(p, q)
    for p.value, q.value in np.array(
        [[[1, 1, 1, 0], [0] * N], [[1, 2, -1, 1], [1] * N], [[3] * N, [-1] * N]]
    ):
        assert_as_fresh(prob, fresh, form=form)


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_values_that_undo_a_step_of_presolve(form):
    p, cost = cp.Parameter(3), cp.Parameter()

    def model():
        x, t = cp.Variable(3), cp.Variable()
        constraints = [x[0] + x[1] + x[2] == p[0], 2 * cp.sum(x) == p[1], cp.norm(x) <= t, t <= p[2]]
        return cp.Problem(cp.Minimize(x[0] + cost * t), constraints)

    prob, fresh = model(), model()
    for p.value, cost.value, status in [
        ([1, 2, 3], 0, "optimal"),
        ([1, 2, 3], 5, "optimal"),
        ([1, 3, 3], 0, "infeasible"),
        ([2, 4, 3], 0, "optimal"),
    ]:
        assert_as_fresh(prob, fresh, form=form)
        assert prob.status == status


def test_parameters_in_the_matrices_may_make_it_unbounded_and_back():
    a, x = cp.Parameter(2), cp.Variable(2, nonneg=True)
    prob = cp.Problem(cp.Maximize(cp.sum(x)), [a @ x <= 1])
    for a.value, value in [([1, 2], 1), ([2, 1.5], 2 / 3), ([1, 0], np.inf), ([4, 2], 0.5)]:
        assert prob.solve(solver=PENNON()) == pytest.approx(value, rel=1e-5)


def test_a_solved_model_can_be_pickled():
    prob = ball(cp.Parameter(N, value=np.ones(N)), np.ones(N))
    value = prob.solve(solver=PENNON())
    assert pickle.loads(pickle.dumps(prob)).solve(solver=PENNON()) == pytest.approx(value, rel=1e-6)
