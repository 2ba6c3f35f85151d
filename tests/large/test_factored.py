"""The solve with a factored multiplier agrees with the plain one."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import low_rank_problems as make
from core_checks import assert_infeasible, assert_optimal, assert_unbounded, dense
from core_problems import planted_infeasibility, planted_optimum, planted_ray
from pennon._linalg.definite import negative_part
from pennon._linalg.lanczos import Lanczos
from pennon._method.factored import outer

YES, PLAIN = {"factored_multiplier": "yes"}, {"factored_multiplier": "no", "chordal_decomposition": "no"}
# The least eigenvalues of a block of this order are only estimated on the way.
LARGE = 130


def factored(statement, **options):
    """A solve that the Newton method did not have to finish."""
    result = statement.solve(**YES, **options)
    assert result.backend == "none", result
    return result


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("family", "order"),
    [
        (make.cut, LARGE),
        (make.scaled_cut, LARGE),
        (make.bisection, LARGE),
        (make.bisection, 30),
        (make.cut_with_inequalities, 60),
        (make.cut_with_company, LARGE),
        (make.completion, 40),
        (make.synchronisation, 60),
        (make.theta, 30),
    ],
)
def test_the_optimum_agrees(family, order, seed):
    statement = family(order, np.random.default_rng(seed))
    result = factored(statement)
    assert_optimal(statement, result, statement.solve(**PLAIN).objective)
    R = result.multiplier_factor(0)
    assert R.shape[1] < 20
    np.testing.assert_allclose(R @ R.T, dense(result.matrix_multipliers[0]), atol=1e-12)


@pytest.mark.parametrize("seed", range(2))
class TestWithoutASolution:
    def test_x_is_kept_too_small(self, seed):
        statement = make.cut(LARGE, np.random.default_rng(seed))
        total = 0.9 * statement.solve(**PLAIN).objective
        statement = replace(statement, B=np.ones((1, LARGE)), row_lower=-np.inf, row_upper=total)
        assert_infeasible(statement, factored(statement))
        assert_infeasible(statement, statement.solve(**PLAIN))

    def test_a_small_block_cannot_hold(self, seed):
        statement = make.cut_with_company(LARGE, np.random.default_rng(seed))
        statement.upper[:2] = 5.0
        assert_infeasible(statement, factored(statement))

    def test_no_multiplier_meets_the_conditions(self, seed):
        C = make.laplacian(LARGE, make.graph(LARGE, np.random.default_rng(seed)))
        statement = make.maximise(C, make.unit_diagonal(LARGE), (make.entries(LARGE, [0], [1]), 1.5))
        assert_unbounded(statement, factored(statement))
        assert_unbounded(statement, statement.solve(**PLAIN))

    def test_a_diagonal_entry_is_to_be_negative(self, seed):
        statement = make.cut(LARGE, np.random.default_rng(seed))
        statement.c[seed] = -1.0
        assert_unbounded(statement, factored(statement))


@pytest.mark.parametrize("seed", range(3))
def test_small_dense_problems_can_be_forced(seed):
    statement, value = planted_optimum(seed)
    assert_optimal(statement, factored(statement), value)
    assert_infeasible(planted_infeasibility(seed), factored(planted_infeasibility(seed)))
    assert_unbounded(planted_ray(seed), factored(planted_ray(seed)))


def test_a_solution_that_lies_far_away_is_not_called_infeasible():
    statement = make.cut(30, np.random.default_rng(0))
    statement = replace(statement, B=[np.r_[1e-10, -1, np.zeros(28)]], row_lower=1.0, row_upper=np.inf)
    assert statement.solve(**YES).status not in ("infeasible", "unbounded")


def test_a_feasible_point_has_zero_multipliers():
    statement = replace(make.cut(LARGE, np.random.default_rng(0)), c=np.zeros(LARGE))
    result = factored(statement)
    assert_optimal(statement, result, 0.0)
    assert not result.multiplier_factor(0).any()


@pytest.mark.parametrize("options", [{"dimacs_measures": "no"}, {"stop_tolerance_2": 1e-10}])
def test_other_stopping_tests_are_obeyed(options):
    statement = make.cut(LARGE, np.random.default_rng(0))
    result, tolerance = factored(statement, **options), options.get("stop_tolerance_2", 1e-7)
    assert_optimal(statement, result, tolerance=10 * tolerance)
    assert (result.errors.dimacs is None) == ("dimacs_measures" in options)


@pytest.mark.parametrize("family", [make.cut, make.bisection, make.synchronisation])
def test_the_rank_grows_from_one(family, monkeypatch):
    monkeypatch.setattr(outer, "first_rank", lambda order: 1)
    statement = family(LARGE, np.random.default_rng(0))
    result = factored(statement)
    assert_optimal(statement, result)
    assert result.multiplier_factor(0).shape[1] > 1


def test_a_stationary_point_of_too_low_a_rank_is_not_optimal(monkeypatch):
    """Even if the estimate of the spectrum sees nothing wrong with it."""

    class Blind(outer.Spectrum):
        def __init__(self, *given):
            super().__init__(*given)
            self.least[:] = 0.0

    monkeypatch.setattr(outer, "first_rank", lambda order: 2)
    monkeypatch.setattr(outer, "Spectrum", Blind)
    monkeypatch.setattr(outer.Descent, "look_closer", lambda self: None)
    result = make.cut(LARGE, np.random.default_rng(0)).solve(memory_limit=2)
    assert (result.status, result.backend) == ("stalled", "none")
    assert result.errors.feasibility > 1e-4


@pytest.mark.parametrize(("first", "second"), [(YES, YES), (PLAIN, YES), (YES, PLAIN)])
@pytest.mark.parametrize("family", [make.cut, make.cut_with_inequalities])
def test_a_warm_start_carries_over(family, first, second):
    statement = family(LARGE, np.random.default_rng(1))
    moved = replace(statement, c=statement.c * (1 + 0.001 * np.sin(np.arange(len(statement.c)))))
    cold, warm = moved.solve(**second), moved.solve(warm_start=statement.solve(**first), **second)
    assert_optimal(moved, warm, cold.objective)
    assert warm.newton_steps < (0.7 if second is YES else 1.0) * cold.newton_steps


@pytest.mark.parametrize("size", [1e3, 1e200])
def test_a_far_start_does_no_harm(size):
    statement = make.synchronisation(40, np.random.default_rng(0))
    assert_optimal(statement, statement.solve(x0=np.full(len(statement.c), size), **YES))


@pytest.mark.parametrize("least", [1e-3, 0.0, -3e-7, -1e-2])
@pytest.mark.parametrize("by_factor", [False, True])
def test_the_check_of_definiteness_finds_one_low_eigenvalue(least, by_factor):
    order = 400
    L = make.laplacian(order, make.graph(order, np.random.default_rng(0), 12))
    A = sp.csr_array(L + least * sp.eye_array(order))
    if by_factor:
        found = negative_part(sp.csc_array(A), 1e-7)
    else:
        found = Lanczos(A, np.random.default_rng(0), lambda: None).negative_part(1e-7)
    assert found == pytest.approx(max(0.0, -least), rel=0.1, abs=1e-12)
