"""Exponentials and powers that are very large or very small at the solution, against their closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import logsumexp

from pennon._presolve.parts.levels import Minimax
from pennon._runtime.meter import TimeIsUp

cp = pytest.importorskip("cvxpy")

from pennon.cvxpy import PENNON  # noqa: E402

WEIGHTS = np.array([0.5, 1.0, 2.0, 1.5])


def bounded(x, a):
    return cp.Minimize(cp.exp(x[0])), [x[0] >= a], np.exp(a)


def boxed(x, a):
    low = a + 3 * WEIGHTS
    return cp.Minimize(cp.sum(cp.exp(x))), [x >= low, x <= low + 10], np.exp(low).sum()


def summed(x, a):
    return cp.Minimize(WEIGHTS @ cp.exp(x)), [cp.sum(x) == 4 * a], 4 * np.exp(a + np.log(WEIGHTS).mean())


def opposed(x, a):
    value = np.exp(a) * (2 ** (1 / 3) + 2 ** (-2 / 3))
    return cp.Minimize(cp.exp(a + x[0]) + cp.exp(a - 2 * x[0])), [], value


def least_product(x, a):
    return cp.Minimize(cp.sum(x)), [cp.sum(cp.log(x)) >= 4 * a], 4 * np.exp(a)


def priced_entropy(x, a):
    return cp.Maximize(cp.sum(cp.entr(x)) + (a + WEIGHTS) @ x), [], np.exp(a + WEIGHTS - 1).sum()


def logarithms(x, s):
    return cp.Maximize(WEIGHTS @ cp.log(x)), [cp.sum(x) <= s], WEIGHTS @ np.log(s * WEIGHTS / WEIGHTS.sum())


def unlike_logarithms(x, s):
    limits = s ** np.linspace(0, 1, 4)
    return cp.Maximize(cp.sum(cp.log(x))), [x <= limits], np.log(limits).sum()


def roots(x, s):
    return cp.Maximize(cp.sum(cp.power(x, 0.3, approx=False))), [cp.sum(x) <= s], 4 * (s / 4) ** 0.3


def inverse_powers(x, s):
    return cp.Minimize(cp.sum(cp.power(x, -1.5, approx=False))), [cp.sum(x) <= s], 4 * (s / 4) ** -1.5


def check(objective, constraints, value, **options):
    prob = cp.Problem(objective, constraints)
    prob.solve(solver=PENNON(), **options)
    assert prob.status == "optimal"
    assert [prob.value, prob.solution.opt_val] == pytest.approx([value, value], rel=1e-5, abs=0)
    return prob


@pytest.mark.parametrize("exponent", [-200, -50, 50, 200])
@pytest.mark.parametrize("model", [bounded, boxed, summed, least_product, priced_entropy])
def test_an_exponential_has_its_digits(model, exponent):
    prob = check(*model(cp.Variable(4), exponent))
    assert prob.solver_stats.num_iters < 30


@pytest.mark.parametrize("exponent", [-200, 50, 200])
def test_it_has_them_beside_unknowns_that_cost_nothing(exponent):
    x = cp.Variable(4)
    check(cp.Minimize(cp.exp(x[0])), [x >= exponent], np.exp(exponent))


@pytest.mark.parametrize("offset", [-1e4, 1e4])
def test_a_logarithm_of_a_sum_takes_any_offset(offset):
    x = cp.Variable(4)
    check(cp.Minimize(cp.log_sum_exp(x)), [x >= offset + WEIGHTS], logsumexp(offset + WEIGHTS))


@pytest.mark.parametrize("exponent", [-60, 60])
def test_exponentials_that_hold_each_other_up(exponent):
    check(*opposed(cp.Variable(1), exponent))


@pytest.mark.parametrize("size", [1e-12, 1e18])
@pytest.mark.parametrize("model", [logarithms, unlike_logarithms, roots, inverse_powers])
def test_a_budget_gives_its_unknowns_their_size(model, size):
    check(*model(cp.Variable(4), size), form="primal")


def test_exponentials_are_not_made_small_where_a_cone_may_hold_them_up():
    x = cp.Variable(4)
    check(cp.Minimize(cp.sum(cp.exp(x))), [x >= -300, cp.norm(x - 1) <= 2], 4.0)


def test_scales_from_one_solve_do_not_spoil_the_next():
    x, low = cp.Variable(2), cp.Parameter()
    prob = cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [x >= low])
    for low.value in (50, 20, 60, 600, 1):
        assert prob.solve(solver=PENNON()) == pytest.approx(2 * np.exp(low.value), rel=1e-5)


def test_a_power_that_underflows_is_no_bad_input():
    x = cp.Variable(2)
    prob = cp.Problem(cp.Minimize(cp.sum(cp.power(x, -30, approx=False))), [cp.sum(x) <= 1e15])
    assert prob.solve(solver=PENNON()) == pytest.approx(0, abs=1e-6)


def test_the_search_for_a_scale_heeds_the_time_limit():
    def pause():
        raise TimeIsUp

    one = sp.csr_array([[1.0]])
    problem = Minimax(one, np.zeros(1), one, np.array([50.0]), np.array([False]))
    assert problem.level(True, lambda: None) == pytest.approx(50, abs=2)
    with pytest.raises(TimeIsUp):
        problem.level(True, pause)
