"""Bounds, rows and equalities."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from core_checks import BACKENDS, Statement, assert_infeasible, assert_optimal
from core_problems import planted_optimum
from pennon._runtime import registry
from pennon_backends.superlu import SuperLU


def least_norm(rank, rows):
    """The shortest x with Bx = b, where B has more rows than its rank."""
    rng = np.random.default_rng(0)
    B = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, 6))
    b = B @ rng.standard_normal(6)
    return Statement(np.zeros(6), np.eye(6), B=B, row_lower=b, row_upper=b), np.linalg.pinv(B) @ b


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("rank", "rows"), [(3, 3), (3, 9), (6, 9)])
def test_redundant_equalities_do_no_harm(backend, rank, rows):
    statement, x = least_norm(rank, rows)
    result = statement.solve(backend=backend)
    assert_optimal(statement, result)
    assert result.x == pytest.approx(x, abs=1e-5)


@pytest.mark.parametrize("backend", BACKENDS)
def test_inconsistent_equalities_are_proved_so(backend):
    statement, _ = least_norm(3, 5)
    b = statement.row_lower + np.eye(5)[0]
    statement = replace(statement, row_lower=b, row_upper=b)
    assert_infeasible(statement, statement.solve(backend=backend))


@pytest.mark.parametrize(("choice", "equalities"), [("auto", 1), ("no", 1), ("equalities", 0)])
@pytest.mark.parametrize("kind", ["qp", "mixed"])
def test_an_equality_becomes_two_inequalities_on_request(capsys, kind, choice, equalities):
    statement, value = planted_optimum(0, kind)
    assert_optimal(statement, statement.solve(transform_constraints=choice, print_level=2), value)
    assert f"{equalities} equalities, {25 - 2 * equalities} scalar inequalities" in capsys.readouterr().out


def test_a_row_with_one_entry_is_a_bound(capsys):
    statement = Statement([1, -1], lower=0, upper=9, B=[[-2, 0], [0, 4]], row_upper=[-6, 20])
    assert statement.solve(outer_iteration_limit=0).x == pytest.approx([3, 0])
    result = statement.solve(print_level=2)
    assert_optimal(statement, result, -2)
    assert result.linear_multipliers == pytest.approx([-0.5, -0.25], abs=1e-6)
    assert result.bound_multipliers == pytest.approx([0, 0], abs=1e-6)
    assert "4 scalar inequalities" in capsys.readouterr().out


@pytest.mark.parametrize("cost", [1, -1])
def test_two_opposite_rows_make_an_equality(capsys, cost):
    statement = Statement([cost, cost], np.eye(2), B=[[1, 1], [-4, -4]], row_lower=[1, -4])
    assert_optimal(statement, statement.solve(print_level=2), cost + 0.25)
    assert "1 equalities, 0 scalar inequalities" in capsys.readouterr().out


def test_empty_and_open_rows_have_no_multiplier():
    statement = Statement(
        [1], lower=2, B=[[0], [0], [5]], row_lower=[-1, 0, -np.inf], row_upper=[1, 0, np.inf]
    )
    result = statement.solve()
    assert_optimal(statement, result, 2)
    assert not result.linear_multipliers.any()


@pytest.mark.parametrize("backend", [None, *BACKENDS[1:]])
def test_a_projection_with_a_dense_row(backend):
    n = 2000
    y = np.random.default_rng(0).standard_normal(n)
    problem = pennon.Problem(-y, sp.eye_array(n), bounds=(0, None))
    problem.add_linear(np.ones(n), 100, 100)
    level = ((np.cumsum(np.sort(y)[::-1]) - 100) / np.arange(1, n + 1)).max()
    result = pennon.solve(problem, backend=backend)
    assert result.status == "optimal"
    assert result.backend != "dense"
    assert result.x == pytest.approx(np.maximum(y - level, 0), abs=1e-3)
    assert result.linear_multipliers == pytest.approx([-level], abs=1e-5)


def test_dense_rows_stay_out_of_the_sparse_hessian():
    n, rng, seen = 1000, np.random.default_rng(0), []
    H = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).toarray()
    statement = Statement(
        rng.standard_normal(n), H, -1, 1, rng.standard_normal((3, n)), [1, 5, -np.inf], [1, 9, -50]
    )

    def backend(structure):
        seen.append((structure.pattern().nnz, structure.long_rows.shape[0]))
        return SuperLU(structure)

    assert_optimal(statement, statement.solve(backend=backend))
    assert seen == [(2 * n - 1, 4)]  # a row with two sides counts twice


@pytest.fixture
def rows_apart(monkeypatch):
    """How many long rows each linear system is built with."""
    found, build = [], registry.build

    def watched(factory, kind, structure):
        found.append(structure.long_rows.shape[0])
        return build(factory, kind, structure)

    monkeypatch.setattr(registry, "build", watched)
    return found


@pytest.mark.parametrize(("is_scattered", "expected"), [(True, 60), (False, 0)])
def test_a_few_rows_stay_out_of_a_factor_that_they_would_fill(is_scattered, expected, rows_apart):
    (m, n), rng = (60, 1500), np.random.default_rng(0)
    is_used = rng.random((m, n)) < 0.08 if is_scattered else np.arange(n) // 25 == np.arange(m)[:, None]
    B = is_used * rng.standard_normal((m, n))
    sides = B @ rng.random(n)
    statement = Statement(rng.random(n), None, 0, np.inf, B, sides, sides)
    assert_optimal(statement, statement.solve(form="primal"))
    assert rows_apart == [expected]


def test_a_dense_factor_takes_dense_rows_in_one_product(rows_apart):
    rng = np.random.default_rng(0)
    statement = Statement(rng.standard_normal(30), None, -1, 1, rng.standard_normal((400, 30)), -np.inf, 1)
    assert_optimal(statement, statement.solve())
    assert rows_apart == [400]
