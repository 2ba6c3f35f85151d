"""An answer is judged in the model itself, and all the solves that it takes share the user's limits."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp

from pennon._presolve.dual.dual import Dual
from pennon._solver.attempt import Trial
from pennon._stopping.judge import Judge

cp = pytest.importorskip("cvxpy")

from pennon.cvxpy import PENNON  # noqa: E402

FORMS = ("auto", "primal", "dual")


def least_eigenvalue(*bounds):
    X, t = cp.Variable((3, 3), PSD=True), cp.Variable()
    constraints = [cp.trace(X) == 1, t >= cp.trace(np.diag([1.0, 2, 3]) @ X)]
    return cp.Problem(cp.Minimize(t), constraints + [t >= bound for bound in bounds])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("far", [1e6, 1e8, 1e12])
def test_a_far_bound_does_not_change_the_optimum(far, form):
    prob = least_eigenvalue(-far)
    assert prob.solve(solver=PENNON(), form=form) == pytest.approx(1, rel=1e-5)
    assert prob.status == "optimal"


@pytest.mark.parametrize("form", FORMS)
def test_a_far_bound_hides_no_violation(form):
    x = cp.Variable(3)
    prob = cp.Problem(cp.Minimize(x[0]), [x[0] - x[1] >= 1, x[1] + x[2] == 3, x[2] == 1, x >= -1e12])
    prob.solve(solver=PENNON(), form=form)
    assert x.value == pytest.approx([3, 2, 1], abs=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_a_far_bound_that_is_active_holds(form):
    x = cp.Variable(2)
    prob = cp.Problem(cp.Minimize(x[0]), [x[0] >= x[1] + 1, x >= -1e7])
    assert prob.solve(solver=PENNON(), form=form) == pytest.approx(1 - 1e7, rel=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_a_growth_chain_is_not_unbounded(form):
    x = cp.Variable(10)
    prob = cp.Problem(cp.Minimize(x[-1]), [x[0] >= 1, x[1:] >= 10 * x[:-1]])
    assert prob.solve(solver=PENNON(), form=form) == pytest.approx(1e9, rel=1e-5)


@pytest.fixture
def spoil(monkeypatch):
    """Make the first so many points that the judge sees wrong. Returns the list of all attempts' endings."""
    examined, ending, endings = Judge.examined, Trial.ending, []
    monkeypatch.setattr(Trial, "ending", lambda *given: endings.append(ending(*given)) or endings[-1])

    def install(count):
        left = iter(range(count))

        def spoiled(judge, solution):
            return examined(judge, replace(solution, x=solution.x + 1e-2 * (next(left, None) is not None)))

        monkeypatch.setattr(Judge, "examined", spoiled)
        return endings

    return install


def test_a_rejected_optimum_is_continued(spoil):
    endings, plain, prob = spoil(0), least_eigenvalue(), least_eigenvalue()
    plain.solve(solver=PENNON())
    spoil(1).clear()
    assert prob.solve(solver=PENNON()) == pytest.approx(1, rel=1e-5)
    assert prob.status == "optimal" and len(endings) == 1
    assert plain.solver_stats.num_iters < prob.solver_stats.num_iters <= plain.solver_stats.num_iters + 3


def test_the_other_form_takes_over(monkeypatch):
    monkeypatch.setattr(Dual, "_point", lambda dual, *_: np.zeros(dual._primal.n))
    prob = least_eigenvalue()
    assert prob.solve(solver=PENNON()) == pytest.approx(1, rel=1e-5)
    assert (prob.status, prob.solver_stats.extra_stats["form"]) == ("optimal", "primal")


def test_all_attempts_share_the_limits(spoil):
    endings, prob, seen = spoil(1000), least_eigenvalue(), []
    with pytest.raises(cp.SolverError):
        prob.solve(solver=PENNON())
    limit = endings[0].iterations + 1
    endings.clear()
    with pytest.warns(UserWarning, match="inaccurate"):
        prob.solve(solver=PENNON(), warm_start=False, outer_iteration_limit=limit, callback=seen.append)
    assert prob.status == "user_limit" and len(endings) > 1
    assert sum(ending.iterations for ending in endings) <= limit
    assert all(one.seconds < other.seconds for one, other in pairwise(seen))


@pytest.mark.parametrize("is_variable", [True, False])
def test_the_values_of_a_decomposed_matrix_are_whole(is_variable):
    order = 400
    L = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(order, order)).tocsr()
    if is_variable:
        X = cp.Variable((order, order), PSD=True)
        prob = cp.Problem(cp.Maximize(cp.sum(cp.multiply(L, X))), [cp.diag(X) == 1])
    else:
        y = cp.Variable(order)
        prob = cp.Problem(cp.Minimize(cp.sum(y)), [cp.diag(y) >> L])
    assert prob.solve(solver=PENNON()) == pytest.approx(4 * order - 2, rel=1e-6)
    assert prob.solver_stats.extra_stats["result"].multiplier_factor(0).shape[1] < order / 4
    whole = X.value if is_variable else prob.constraints[0].dual_value
    assert np.diag(whole) == pytest.approx(1, abs=1e-5)
    assert np.linalg.eigvalsh(whole)[0] > -1e-10


@pytest.mark.parametrize("model", range(3))
def test_a_huge_square_is_optimal_though_its_rows_have_lost_digits(model):
    x, s, t = cp.Variable(3), cp.Variable(), cp.Variable()
    prob, value = [
        (cp.Problem(cp.Maximize(cp.sum(x)), [cp.sum_squares(x) <= 1e12]), 3**0.5 * 1e6),
        (cp.Problem(cp.Minimize(s), [cp.quad_over_lin(t, 1) <= s, t >= 1e6]), 1e12),
        (cp.Problem(cp.Maximize(1e6 * cp.sqrt(t) - t)), 2.5e11),
    ][model]
    assert prob.solve(solver=PENNON()) == pytest.approx(value, rel=1e-6)
    assert prob.status == "optimal"
