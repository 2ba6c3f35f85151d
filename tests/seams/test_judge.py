"""The judge's errors agree with the method's own, and no huge number blinds it."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from core_checks import Statement
from core_problems import planted_optimum
from internals import examined, task_of
from pennon._problem.multipliers import Multipliers
from pennon._problem.problem import data_of
from pennon._stopping import proofs
from pennon._stopping.families import families_of


@pytest.mark.parametrize("dimacs", ["check", "no"])
@pytest.mark.parametrize("kind", ["sdp", "lp", "qp", "mixed"])
def test_both_give_the_same_errors(kind, dimacs):
    seen = []
    result = planted_optimum(0, kind)[0].solve(
        dimacs_measures=dimacs, callback=seen.append, central_path="no"
    )
    own = seen[len(seen) // 2]
    errors = examined(
        planted_optimum(0, kind)[0].problem(), own.x, own._multipliers, dimacs_measures=dimacs
    ).errors
    assert result.errors == seen[-1].errors
    for name in ("optimality", "complementarity", "gap"):
        assert getattr(errors, name) == pytest.approx(getattr(own.errors, name), abs=1e-12)
    # The least eigenvalue of a sparse matrix is found only to a few percent.
    assert errors.feasibility == pytest.approx(own.errors.feasibility, rel=0.1, abs=1e-12)


def test_a_huge_cost_hides_no_residual():
    problem = Statement([1.0, 1e10], lower=0.0).problem()

    def verdict(multiplier):
        W = replace(Multipliers.zeros(data_of(problem)), bounds=np.array([[multiplier, 0], [1e10, 0]]))
        return examined(problem, np.zeros(2), W)

    assert verdict(1.0).excess <= 1 < verdict(0.9).excess
    assert max(verdict(0.9).errors.dimacs) < 1e-10


@pytest.mark.parametrize("dimacs", ["check", "no"])
def test_a_huge_entry_hides_no_violation_of_its_block(dimacs):
    A0 = -np.array([[1e12, 1], [1, 0]])
    statement = Statement([0.0], blocks=[(A0, [np.diag([0, 1])])])
    for x, passes in ((0.01, True), (-0.01, False)):
        assert (examined(statement.problem(), [x], dimacs_measures=dimacs).excess <= 1) == passes
        for acceleration in ("yes", "no"):
            start = statement.solve(
                x0=[x], outer_iteration_limit=0, dimacs_measures=dimacs, acceleration=acceleration
            )
            assert (start.status == "optimal") == passes


@pytest.mark.parametrize(
    ("d", "is_ray"), [([1, 1], True), ([1, 1.001], False), ([1, 0], True), ([0, 1], False)]
)
def test_a_ray_is_tested_row_by_row(d, is_ray):
    """The second row and column of the matrix are in units of 1e-8."""
    A = [np.diag([1, 1e-16]), 1e-8 * (1 - np.eye(2))]
    assert passes_as_ray(Statement([-1.0, -1.0], blocks=[(-np.eye(2), A)]).problem(), d) == is_ray


def passes_as_ray(problem, d):
    task, d = task_of(problem), np.array(d, float)
    return proofs.ray(task.stated, families_of(task, False), 0 * d, d, 1e-10) is not None


def linear(c, g, F):
    """c'x with g + Fx >= 0."""
    problem = pennon.Problem(c)
    problem.add_linear(F, -np.array(g, float))
    return problem


def test_each_row_is_held_against_its_own_terms():
    problem = linear([0, 0], [-1.0, 1e12], np.eye(2))
    assert examined(problem, [1.0, 0]).excess <= 1
    verdict = examined(problem, [0.999, 0])
    assert verdict.excess > 1 and verdict.remark[-2].index == 0


def test_a_ray_may_not_break_a_row_by_little():
    chain, ray = np.eye(13) - 10 * np.eye(13, k=-1), -(10.0 ** np.arange(-12, 1))
    assert passes_as_ray(linear(np.eye(13)[-1], np.zeros(12), chain[1:]), ray)
    assert not passes_as_ray(linear(np.eye(13)[-1], np.zeros(13), chain), ray)


@pytest.mark.parametrize("leftover", [0, 1e-14])
def test_a_proof_of_infeasibility_may_not_leave_a_variable_in_by_little(leftover):
    task = task_of(linear([0, 0], [-1.0, 0], [[1, 0], [-1, leftover]]))
    W = replace(Multipliers.zeros(task.data), rows=np.array([[1.0, 0], [1, 0]]))
    assert bool(proofs.contradiction(families_of(task, False), np.zeros(2), W, 1e-10, False)) == (
        not leftover
    )


def test_a_sparse_matrix_is_judged_by_its_entries():
    order, problem = 3000, pennon.Problem([0.0])
    beside = sp.diags_array([-1.0, -1], offsets=[-1, 1], shape=(order, order))
    problem.add_matrix_inequality(beside, [sp.eye_array(order)])
    tracemalloc.start()
    try:
        inside, outside = (examined(problem, [diagonal]) for diagonal in (2.0, 1.9))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert inside.excess <= 1 < outside.excess
    assert peak < 2000 * order
