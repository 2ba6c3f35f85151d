"""Planted symmetries are found, and give the answer of the plain solve."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import pennon
from core_checks import Statement, assert_infeasible, assert_optimal, assert_unbounded, statement_of
from core_problems import paley, symmetric, theta
from pennon._presolve import forms
from pennon.cvxpy import PENNON


@pytest.fixture(autouse=True)
def however_small(monkeypatch):
    monkeypatch.setattr(forms, "BRIEF_STEP", 0.0)
    monkeypatch.setattr(forms.Forms, "_is_stated_first", lambda forms: True)
    monkeypatch.setattr(forms, "GAIN", 0.5)


def permutations(kind, k):
    """A group that acts on k points."""
    turns = [np.roll(np.arange(k), shift) for shift in range(k)]
    groups = {"cyclic": turns, "dihedral": turns + [turn[::-1] for turn in turns]}
    return groups.get(kind) or list(map(np.array, itertools.permutations(range(k))))


def planted(seed, group, orbits=3, copies=1):
    """Random data, with all its images under a group that moves three orbits of lines, in a hidden order."""
    rng, k = np.random.default_rng(seed), len(group[0])
    moves = [(k * np.arange(orbits)[:, None] + move).ravel() for move in group]
    order, n = k * orbits, orbits * len(group)
    hidden = rng.permutation(order)

    def images(matrix):
        return np.array([matrix[np.ix_(move, move)][np.ix_(hidden, hidden)] for move in moves])

    A = np.concatenate([images(matrix) for matrix in symmetric(rng, orbits, order)])
    A0 = images(symmetric(rng, order)).mean(axis=0) - 9 * np.eye(order)
    costs, weights = (np.repeat(rng.standard_normal(orbits), len(group)) for _ in range(2))
    return Statement(costs, 0.1 * np.eye(n), -2, 2, [weights], 0.5, 0.5, [(A0, A)] * copies)


def unknowns(capsys):
    return int(capsys.readouterr().out.partition("form needs only ")[2].split()[0])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("kind", "k"), [("cyclic", 2), ("cyclic", 5), ("dihedral", 6), ("all", 4)])
def test_a_planted_group_is_found(kind, k, seed, capsys):
    statement = planted(seed, permutations(kind, k), copies=1 + seed)
    result = statement.solve(print_level=2)
    assert unknowns(capsys) == 3
    assert_optimal(statement, result, statement.solve(presolve="no").objective)


def test_one_changed_number_breaks_it(capsys):
    statement = planted(0, permutations("cyclic", 5))
    statement.c[0] *= 1 + 1e-6
    assert_optimal(statement, statement.solve(print_level=2))
    assert "symmetry" not in capsys.readouterr().out


def test_proofs_come_back_whole(capsys):
    statement = planted(1, permutations("dihedral", 5))
    statement.blocks[0].A0[...] += 400 * np.eye(15)
    assert_infeasible(statement, statement.solve(print_level=2))
    assert unknowns(capsys) == 3
    lines = np.eye(6)[:, :, None] * np.eye(6)
    statement = Statement(-np.ones(6), blocks=[(np.ones((6, 6)), lines)])
    assert_unbounded(statement, statement.solve())


def test_a_regular_graph_is_split_by_squares(capsys):
    """No count of neighbours tells the lines of a triangle from those of a square."""
    graph = np.zeros((7, 7), bool)
    graph[[0, 1, 0, 3, 4, 5, 3], [1, 2, 2, 4, 5, 6, 6]] = True
    problem = theta(graph)
    assert_optimal(statement_of(problem), pennon.solve(problem, print_level=2), 3)
    assert unknowns(capsys) == 3


def test_a_strongly_regular_graph_leaves_two_unknowns(capsys):
    assert pennon.solve(theta(paley(29)), print_level=2).objective == pytest.approx(29**0.5)
    assert unknowns(capsys) == 2


def test_the_odd_moments_of_an_even_polynomial_go(capsys):
    """x⁶ - 3x² is least at x = ±1."""
    hankel = np.add.outer(np.arange(4), np.arange(4))
    statement = Statement(
        [0, -3, 0, 0, 0, 1], blocks=[(-1.0 * (hankel == 0), [hankel == k for k in range(1, 7)])]
    )
    result = statement.solve(print_level=2)
    assert_optimal(statement, result, -2)
    assert unknowns(capsys) == 3 and not result.x[::2].any()


def test_a_model_keeps_its_symmetry_when_it_is_solved_again():
    X, weight, ring = cp.Variable((9, 9), PSD=True), cp.Parameter(), np.roll(np.eye(9), 1, 0)
    unit = cp.diag(X) == 1
    prob = cp.Problem(cp.Minimize(weight * cp.trace(ring @ X)), [unit])
    for weight.value in (1.0, 3.0):
        assert prob.solve(solver=PENNON()) == pytest.approx(-9 * weight.value * np.cos(np.pi / 9))
        assert unit.dual_value == pytest.approx(np.full(9, weight.value * np.cos(np.pi / 9)), rel=1e-5)
        assert prob.solver_stats.extra_stats["problem"].n_variables == 5  # the distances on the ring
