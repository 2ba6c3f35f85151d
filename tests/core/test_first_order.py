"""The first-order phase: its answers, when it runs, and how it leaves the rest to the Newton method."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from core_checks import assert_infeasible, assert_optimal, assert_unbounded
from core_problems import (
    hyperbola,
    paley,
    planted_infeasibility,
    planted_optimum,
    planted_ray,
    random_bmi,
    theta,
)
from pennon._cones.triangles import Triangles
from pennon._linalg.arrays import NUMPY
from pennon._method.first_order import course
from pennon._method.first_order.admm import Admm
from pennon._method.first_order.anderson import Anderson
from pennon._method.first_order.gram import Gram
from pennon.studies._families import generate

KINDS = ["sdp", "lp", "qp", "mixed"]


def clustering(order, groups=3):
    """The doubly nonnegative relaxation of k-means."""
    rng, (row, column) = np.random.default_rng(0), np.triu_indices(order)
    points = 3 * rng.standard_normal((groups, 2))[np.arange(order) % groups] + rng.standard_normal((order, 2))
    entry = np.arange(len(row))
    problem = pennon.Problem(((points[row] - points[column]) ** 2).sum(axis=1), bounds=(0, None))
    rows = np.arange(order)[:, None]
    problem.add_linear(1.0 * ((row == rows) | (column == rows)), 1, 1)
    problem.add_linear([1.0 * (row == column)], groups, groups)
    problem.add_matrix_inequalities(
        [order], block=0, variable=entry, row=row, column=column, value=1.0 + 0 * row
    )
    return problem


def random_graph(order):
    return np.triu(np.random.default_rng(0).random((order, order)) < 0.5, 1)


@pytest.mark.parametrize("kind", KINDS)
class TestWhenItIsAskedFor:
    @pytest.mark.parametrize("seed", range(3))
    def test_it_finds_the_optimum_by_itself(self, kind, seed):
        statement, value = planted_optimum(seed, kind)
        result = statement.solve(first_order_phase="yes")
        assert_optimal(statement, result, value)
        assert result._work.hessians == result.newton_steps == 0 < result.outer_iterations
        assert (result.method, result.backend) == ("first-order", "none")

    def test_infeasibility_is_proved(self, kind):
        statement = planted_infeasibility(0, kind)
        assert_infeasible(statement, statement.solve(first_order_phase="yes"))

    def test_unboundedness_is_proved(self, kind):
        statement = planted_ray(0, kind)
        assert_unbounded(statement, statement.solve(first_order_phase="yes"))


def test_it_serves_cones_and_hermitian_blocks():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((6, 5, 5, 2)) @ [1, 1j]
    problem = pennon.Problem(rng.standard_normal(6))
    problem.add_matrix_inequality(-np.eye(5), A + A.conj().mT)
    problem.add_second_order_cones(np.vstack([np.zeros(6), np.eye(6)]), np.r_[0.12, np.zeros(6)])
    first, newton = (pennon.solve(problem, first_order_phase=choice) for choice in ("yes", "no"))
    assert (first.status, first._work.hessians) == ("optimal", 0)
    assert first.objective == pytest.approx(newton.objective, abs=1e-6)
    assert first.matrix_multipliers[0] == pytest.approx(newton.matrix_multipliers[0], abs=1e-3)
    assert first.cone_multipliers[0] == pytest.approx(newton.cone_multipliers[0], abs=1e-3)


def test_it_agrees_with_the_newton_method_on_many_active_bounds():
    first, newton = (pennon.solve(clustering(24), first_order_phase=choice) for choice in ("yes", "no"))
    assert (first.status, newton.status, first._work.hessians) == ("optimal", "optimal", 0)
    assert first.objective == pytest.approx(newton.objective, rel=1e-5)


def test_many_variables_in_a_small_block_choose_it(capsys):
    result = pennon.solve(theta(paley(89)), presolve="no", print_level=2)
    assert "A first-order phase goes first: Newton's method" in capsys.readouterr().out
    assert (result.status, result._work.hessians, result.options["first_order_phase"]) == (
        "optimal",
        0,
        "yes",
    )
    assert result.objective == pytest.approx(89**0.5)


@pytest.mark.parametrize(
    "options",
    [
        {"first_order_phase": "no"},
        {"backend": "cg"},
        {"hessian_density": "dense"},
        {"preconditioner": "diagonal"},
        {"preference": "memory"},
        {"acceleration": "no"},
    ],
    ids=str,
)
def test_what_is_asked_for_is_not_bypassed(options):
    result = pennon.solve(theta(paley(89)), outer_iteration_limit=0, **options)
    assert result.options["first_order_phase"] == "no"


def test_data_matrices_that_share_their_entries_do_without():
    truss, graph = (generate(family, 1200).problem() for family in ("truss", "theta"))
    chosen = [pennon.solve(p, outer_iteration_limit=0).options["first_order_phase"] for p in (truss, graph)]
    assert chosen == ["no", "yes"]


def test_many_conditions_for_each_row_spare_the_factored_try():
    graph = np.triu(np.random.default_rng(0).random((300, 300)) < 0.1, 1)
    chosen = pennon.solve(theta(graph), outer_iteration_limit=0).options
    assert (chosen["factored_multiplier"], chosen["first_order_phase"]) == ("no", "yes")


def test_a_small_problem_does_without():
    assert hyperbola().solve().options["first_order_phase"] == "no"


def test_it_is_refused_where_it_cannot_serve():
    with pytest.raises(pennon.InputError, match="first_order_phase is 'yes', but it needs a convex problem"):
        random_bmi(0).solve(first_order_phase="yes")
    with pytest.raises(pennon.InputError, match="the published method has no such phase"):
        hyperbola().solve(first_order_phase="yes", acceleration="no")


@pytest.mark.parametrize(("reached", "share"), [(1e-3, 0.6), (3e-6, 0.5)])
def test_the_newton_method_goes_on_from_its_point(reached, share, monkeypatch, capsys):
    """From a rough one it follows the central path, and a good one is a warm start."""
    monkeypatch.setattr(course.Course, "is_lost", lambda self, count, seconds, error: error < reached)
    problem = theta(random_graph(30))
    alone = pennon.solve(problem, first_order_phase="no")
    result = pennon.solve(problem, first_order_phase="yes", print_level=2)
    assert "the next goes on from its point" in capsys.readouterr().out
    assert result.status == "optimal"
    assert result.objective == pytest.approx(alone.objective, rel=1e-6)
    assert 0 < result._work.hessians < share * alone._work.hessians


def test_wild_extrapolations_are_taken_back(monkeypatch):
    extrapolated, calls = Anderson.extrapolated, itertools.count(1)

    def wild(self, residual, value):
        return extrapolated(self, residual, value) if next(calls) % 15 else value + 100

    monkeypatch.setattr(Anderson, "extrapolated", wild)
    result = pennon.solve(clustering(24), first_order_phase="yes")
    assert (result.status, result._work.hessians) == ("optimal", 0)


def test_a_course_ends_sooner_the_less_it_has_gained():
    def length(error, budget=1000.0):
        watched = course.Course(budget, 1e-7)
        return next(count for count in range(5, 10**4, 5) if watched.is_lost(count, count, error))

    assert length(3.0) < length(0.5) < length(1e-3) < length(1e-6) <= course.PATIENCE
    assert length(3.0, budget=np.inf) == course.PATIENCE


def test_a_course_that_has_cost_little_outlasts_a_plateau():
    def length(budget):
        watched, counts = course.Course(budget, 1e-7), range(1, 10**4)
        return next(k for k in counts if watched.is_lost(k, k, 1e-2 if k < 600 else 1e-5))

    assert (length(1e4), length(1e6)) == (1200, 2400)


def test_a_course_that_is_nearly_done_is_given_more_time():
    watched = course.Course(1e6, 1e-7)
    assert next(k for k in range(1, 10**5) if watched.is_lost(k, k, 5e-7)) == course.NEAR_PATIENCE


def test_sigma_falls_while_optimality_lags_far_behind(monkeypatch):
    balance, sigmas = Admm.balance, []

    def lagging(self, optimality, feasibility):
        sigmas.append(self.sigma)
        balance(self, 1.0, 0.0)

    monkeypatch.setattr(Admm, "balance", lagging)
    pennon.solve(clustering(24), first_order_phase="yes", outer_iteration_limit=3)
    assert sigmas[-1] < sigmas[0] / 3


def test_limits_and_callbacks_stop_it():
    def ctrl_c(snapshot):
        raise KeyboardInterrupt

    cases = (
        {"outer_iteration_limit": 1},
        {"time_limit": 0},
        {"callback": lambda _: True},
        {"callback": ctrl_c},
    )
    results = [pennon.solve(clustering(24), first_order_phase="yes", **case) for case in cases]
    assert [result.status for result in results] == ["iteration_limit", "time_limit", *2 * ["interrupted"]]
    assert [result.outer_iterations for result in results] == [1, 0, 1, 1]
    assert not any(result._work.hessians for result in results)


@pytest.mark.parametrize("then", ["yes", "no"])
@pytest.mark.parametrize("first", ["yes", "no"])
def test_either_method_starts_warm_from_either(first, then):
    problem = theta(random_graph(30))
    rough = pennon.solve(problem, first_order_phase=first, stop_tolerance_2=1e-5, stop_tolerance_1=1e-5)
    cold, warm = (pennon.solve(problem, first_order_phase=then, warm_start=start) for start in (None, rough))
    assert warm.status == "optimal"
    assert warm.history[0].errors.largest < 1e-4
    assert warm.outer_iterations < cold.outer_iterations


@pytest.mark.parametrize("shift", [-2.0, 0.0, 2.0, 20.0])
@pytest.mark.parametrize("units", [[1, 0], [1, 1j]])
def test_the_projection_has_its_tangent(shift, units):
    Y, D = (X + X.conj().mT for X in np.random.default_rng(0).standard_normal((2, 3, 6, 6, 2)) @ units)
    packing = Triangles(NUMPY, sp.csr_array((Y.size, 1)), 0 * Y)
    y, d = packing.pack(Y + shift * np.eye(6)), 1e-5 * packing.pack(D)
    assert np.linalg.norm(packing.pack(Y)) == pytest.approx(np.linalg.norm(Y))
    (w, nearby), (values, Q) = packing.projected(y), np.linalg.eigh(Y + shift * np.eye(6))
    assert packing.unpack(w) == pytest.approx(Q * values.clip(0)[:, None, :] @ Q.conj().mT)
    assert nearby(y + d) == pytest.approx(packing.projected(y + d)[0], abs=1e-8)


@pytest.mark.parametrize("long_rows", [0, 3])
@pytest.mark.parametrize("density", [0.0, 0.004, 0.1])
def test_the_gram_matrix_is_solved_in_each_structure(density, long_rows):
    rng, n = np.random.default_rng(0), 150
    short = sp.csr_array(rng.standard_normal((n, n)) * (rng.random((n, n)) < density))
    G = sp.csr_array(sp.vstack([sp.eye_array(n), short, rng.standard_normal((long_rows, n))]))
    H, b = sp.csr_array(sp.diags_array(rng.random(n))), rng.standard_normal(n)
    assert (H / 3 + G.T @ G) @ Gram(NUMPY, G, H).factored(3.0)(b) == pytest.approx(b, abs=1e-6)
