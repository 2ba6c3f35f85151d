"""The tree beside enumeration."""

import numpy as np
import pytest
from scipy.optimize import milp

import pennon
from branching_problems import (
    CONVEX,
    NONCONVEX,
    assert_proved,
    bilinear_eigenvalue,
    box_qp,
    integer_bmi,
    knapsack,
    lattice,
    nearest_lattice_point,
)
from pennon._solver import incumbent, relaxers
from pennon._tree import path, splitting


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", CONVEX + NONCONVEX)
def test_the_optimum_is_found_and_proved(family, seed):
    problem, optimum = family(seed)
    assert_proved(problem, pennon.solve(problem, branch=True), optimum)


@pytest.mark.parametrize("family", CONVEX)
def test_a_named_backend_solves_the_nodes_of_a_convex_problem(family, monkeypatch):
    monkeypatch.delattr(relaxers, "Batched")
    problem, optimum = family(3)
    result = pennon.solve(problem, backend="superlu")
    assert_proved(problem, result, optimum)
    assert result.nodes > 1


@pytest.mark.parametrize("family", [box_qp, integer_bmi])
def test_the_relaxation_for_large_problems_proves_it_too(family, monkeypatch, capsys):
    monkeypatch.setattr(relaxers, "MOST_TERMS", 0)
    problem, optimum = family(1)
    assert_proved(problem, pennon.solve(problem, branch=True, print_level=2), optimum)
    assert "second moments, sparse" in capsys.readouterr().out


@pytest.mark.parametrize("family", CONVEX + NONCONVEX)
def test_the_bound_holds_without_any_feasible_point(family, monkeypatch):
    """A known optimum would hide a bound that passes it."""
    monkeypatch.setattr(incumbent.Incumbent, "_try", lambda self, node: -np.inf)
    monkeypatch.setattr(incumbent.Incumbent, "_value_of", lambda self, result: np.inf)
    problem, optimum = family(4)
    result = pennon.solve(problem, branch=True, node_limit=150)
    sense = -1 if result.options["task"] == "maximize" else 1
    assert result.status != "optimal"
    assert -1e-7 <= sense * (optimum - result.bound) / max(abs(optimum), 1) < np.inf


@pytest.mark.parametrize("family", [box_qp, integer_bmi, bilinear_eigenvalue])
def test_wrong_steps_prove_nothing_false(family, monkeypatch):
    rng, factored = np.random.default_rng(0), path._factored

    def careless(M):
        solve = factored(M)
        return lambda r: solve(r) * (1 + 0.02 * rng.standard_normal(r.shape))

    monkeypatch.setattr(path, "_factored", careless)
    monkeypatch.setattr(incumbent.Incumbent, "_try", lambda self, node: -np.inf)
    monkeypatch.setattr(incumbent.Incumbent, "_value_of", lambda self, result: np.inf)
    problem, optimum = family(5)
    assert pennon.solve(problem, branch=True, node_limit=30).bound <= optimum + 1e-9


@pytest.mark.parametrize(("unit", "origin", "cost"), [(1e4, 0, 1), (1e-4, 0, 1e-6), (1, 1e4, 1), (1, 0, 1e8)])
def test_units_and_origin_do_not_matter(unit, origin, cost):
    """x = origin + unit·z."""
    plain, optimum = box_qp(2)
    c, H, x0 = cost * plain._c / unit, cost * plain._H.toarray() / unit**2, np.full(6, origin)
    problem = pennon.Problem(c - H @ x0, H, (origin - unit, origin + unit), x0 @ H @ x0 / 2 - c @ x0)
    result = pennon.solve(problem, branch=True)
    assert result.status == "optimal"
    assert result.objective / cost == pytest.approx(optimum, rel=1e-4)
    assert optimum * (1 + 2e-4) <= result.bound / cost <= optimum * (1 - 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_far_origin_does_not_widen_the_gap_of_a_small_objective(seed):
    rng, X = np.random.default_rng(seed), lattice([-2] * 4, [2] * 4)
    R, c, x0 = rng.standard_normal((3, 4)), 1e-6 * rng.standard_normal(4), np.full(4, 1e4)
    H = 1e-6 * R.T @ R
    problem = pennon.Problem(c - H @ x0, H, (x0 - 2, x0 + 2), x0 @ H @ x0 / 2 - c @ x0, integer=True)
    result, optimum = pennon.solve(problem), (X @ c + np.vecdot(X, X @ H) / 2).min()
    assert result.status == "optimal"
    assert [result.objective, result.bound] == pytest.approx([optimum] * 2, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_nor_does_it_for_integers_without_bounds(seed):
    (plain, optimum), x0 = nearest_lattice_point(seed), np.full(4, 1e3)
    c, H, constant = 1e-6 * plain._c, 1e-6 * plain._H.toarray(), 1e-6 * plain.evaluate(0 * x0).objective
    problem = pennon.Problem(c - H @ x0, H, constant=constant + x0 @ H @ x0 / 2 - c @ x0, integer=True)
    result = pennon.solve(problem)
    assert result.status == "optimal"
    assert [1e6 * result.objective, 1e6 * result.bound] == pytest.approx([optimum] * 2, abs=1e-4)


@pytest.mark.parametrize(("unit", "origin"), [(1, 1e3), (1e-4, 0)])
def test_bounds_that_are_rows_give_the_same_gap(unit, origin):
    plain, optimum = box_qp(2)
    c, H, x0 = 1e-7 * plain._c / unit, 1e-7 * plain._H.toarray() / unit**2, np.full(6, origin)
    problem = pennon.Problem(c - H @ x0, H, constant=x0 @ H @ x0 / 2 - c @ x0)
    problem.add_linear(np.eye(6), origin - unit, origin + unit)
    result = pennon.solve(problem, branch=True)
    assert result.status == "optimal"
    assert [1e7 * result.objective, 1e7 * result.bound] == pytest.approx([optimum] * 2, rel=2e-4)


@pytest.mark.parametrize(("family", "seed"), [(integer_bmi, 3), (knapsack, 0)])
def test_a_split_loses_no_integer(family, seed, monkeypatch):
    """Slopes narrow a box to any real ends."""
    (problem, optimum), children = family(seed), splitting.Splitter.children

    def count(node):
        lower, upper = ends = node.box[:, list(problem.integers)]
        assert not (ends % 1).any()
        return (upper - lower + 1).prod()

    def checked(self, nodes, splits_any):
        for node, pair in zip(nodes, found := children(self, nodes, splits_any), strict=True):
            assert not pair or sum(map(count, pair)) == count(node)
        return found

    monkeypatch.setattr(splitting.Splitter, "children", checked)
    assert_proved(problem, pennon.solve(problem), optimum)


def test_the_error_of_a_judged_bound_skips_no_step_of_the_objective(monkeypatch):
    exact = relaxers.judged_bound
    monkeypatch.setattr(relaxers, "judged_bound", lambda *given: exact(*given) + 1e-3)
    problem = pennon.Problem([2000, 2001], bounds=(0, 1), integer=True)
    problem.add_linear([1, 1], lower=1)
    assert pennon.solve(problem, x0=[0, 1], backend="superlu").objective == 2000


@pytest.mark.parametrize(
    ("row", "sides", "status"),
    [
        ([2, -2, 0], (1, 1), "infeasible"),
        ([6, -9, 0], (3.5, 5.5), "infeasible"),
        ([6, -9, 0], (3.5, 6), "optimal"),
        ([2, -2, 2], (1, 1), "optimal"),
        ([2, -2.5, 0], (0.5, 0.5), "optimal"),
    ],
)
def test_a_row_of_open_integers_needs_a_multiple_of_its_divisor(row, sides, status):
    problem = pennon.Problem([0, 0, 0], integer=[0, 1])
    problem.add_linear(row, *sides)
    assert pennon.solve(problem, node_limit=200).status == status


def test_a_limit_names_an_integer_without_bounds():
    problem = pennon.Problem([0, 0], integer=True)
    problem.add_linear([0.5, -0.5], 0.25, 0.25)
    result = pennon.solve(problem, node_limit=5)
    assert result.status == "iteration_limit" and "Bounds on variable 0" in result.message


def test_public_integer_problems(data):
    references = dict(line.split(",") for line in (data / "integer/reference.csv").read_text().split()[1:])
    for name in (name for name in references if "_8_4" in name or ("example" in name and "TT" not in name)):
        result = pennon.solve(pennon.read(data / "integer" / name))
        if references[name] == "infeasible":
            assert result.status == "infeasible"
        else:
            assert result.status == "optimal", name
            assert result.objective == pytest.approx(float(references[name]), rel=1e-4), name


@pytest.mark.parametrize("seed", [3, 15, 21])
def test_a_far_origin_excuses_no_violation(seed):
    """Some roundings leave no feasible point, and violations of 1 that look small beside the terms."""
    rng, is_integer = np.random.default_rng(seed), np.arange(8) < 5
    B, x, c = rng.integers(-5, 6, (5, 8)), rng.integers(0, 4, 8), rng.standard_normal(8)
    lower, upper = B @ x + np.array([[-3], [3]]) * rng.random((2, 5)) * (np.arange(5) > 0)
    optimum = milp(c, integrality=is_integer, bounds=(-1, 5), constraints=(B, lower, upper)).fun
    problem = pennon.Problem(c, bounds=(1e6 - 1, 1e6 + 5), constant=-1e6 * c.sum(), integer=is_integer)
    problem.add_linear(B, lower + 1e6 * B.sum(axis=1), upper + 1e6 * B.sum(axis=1))
    result = pennon.solve(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize("kind", ["row", "cone", "matrix"])
@pytest.mark.parametrize("M, origin", [(1e6, 1e6), (1e9, 1e4)])
def test_the_huge_terms_of_an_integer_excuse_no_violation(kind, M, origin):
    """x ≤ M(y - origin), where x gains less than the step of y costs."""
    bounds = [0, origin], [1, origin + 1]
    problem = pennon.Problem([-1, 2], bounds=bounds, constant=-2 * origin, integer=[1])
    if kind == "row":
        problem.add_linear([[1, -M]], upper=-M * origin)
    elif kind == "cone":
        problem.add_second_order_cones([[0, M], [1, 0]], [-M * origin, 0])
    else:
        problem.add_matrix_inequality(M * origin * np.eye(2), [1 - np.eye(2), M * np.eye(2)])
    result = pennon.solve(problem)
    assert result.status == "optimal" and result.x == pytest.approx([0, origin], abs=1e-4, rel=0)


def test_a_huge_continuous_variable_needs_no_bound():
    problem = pennon.Problem([0, 0, 1e-12], bounds=([0, 0, None], [5, 5, None]), integer=[0, 1])
    problem.add_linear([[-2e12, -3e12, 1], [2, 4, 0]], lower=[1e12, 7])
    assert_proved(problem, pennon.solve(problem), 7.0)


def test_dense_arrays_that_would_be_too_dear_are_not_formed(monkeypatch):
    monkeypatch.setattr(relaxers, "DEAREST", 0.0)
    monkeypatch.delattr(path, "_Paths")
    problem, optimum = integer_bmi(0)
    assert_proved(problem, pennon.solve(problem), optimum)
