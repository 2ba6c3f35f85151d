"""The decomposed solve agrees with the plain one, through every door."""

import pickle
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from core_checks import SPARSE, Block, Statement, assert_infeasible, assert_optimal, assert_unbounded, dense
from core_problems import symmetric
from pennon._presolve.chordal import decomposition
from pennon._runtime import registry
from pennon._stopping.judge import Judge
from pennon.nag import opt
from pennon.studies._families import generate

YES, NO = {"chordal_decomposition": "yes"}, {"chordal_decomposition": "no"}
PLAIN = NO | {"factored_multiplier": "no"}
ORDER, N = 24, 6


def pattern(name, rng):
    i, j = np.indices((ORDER, ORDER))
    edges = {
        "band": abs(i - j) <= 2,
        "arrow": (i // 3 == j // 3) | (i < 2),
        "ring": np.isin((i - j) % ORDER, (1, 2)),
        "tree": j == rng.integers(0, np.maximum(np.arange(ORDER), 1))[:, None],
        "random": rng.random((ORDER, ORDER)) < 0.05,
    }[name]
    shuffle = rng.permutation(ORDER)
    return (edges | edges.T | (i == j))[shuffle][:, shuffle]


def top_eigenvalue(name, seed):
    """The least x[0] that exceeds every eigenvalue of a sparse matrix that is affine in the rest of x."""
    rng = np.random.default_rng(seed)
    A = symmetric(rng, N, ORDER) * pattern(name, rng)
    A0, A[0] = 3 * A[0], np.eye(ORDER)
    limit = np.r_[np.inf, np.ones(N - 1)]
    return Statement(
        np.eye(N)[0], lower=-limit, upper=limit, blocks=[(A0, A), (-np.eye(3), symmetric(rng, N, 3) / 30)]
    )


def banded(order):
    """The largest eigenvalue of a long path with a 3 in the middle of its diagonal, which is √13."""
    diagonal = np.where(np.arange(order) == order // 2, 3.0, 0.0)
    problem = pennon.Problem([1.0])
    problem.add_matrix_inequality(
        sp.diags_array([1.0, diagonal, 1.0], offsets=[-1, 0, 1], shape=(order, order)), [sp.eye_array(order)]
    )
    return problem


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ["band", "arrow", "ring", "tree", "random"])
class TestAgreement:
    def test_on_the_optimum(self, name, seed):
        statement = top_eigenvalue(name, seed)
        result = statement.solve(**YES)
        assert result.options["chordal_decomposition"] == "yes"
        assert_optimal(statement, result, statement.solve(**PLAIN).objective)
        R = result.multiplier_factor(0)
        assert R.shape[1] < ORDER
        np.testing.assert_allclose(R @ R.T, dense(result.matrix_multipliers[0]), atol=1e-14)

    def test_on_infeasibility(self, name, seed):
        statement = top_eigenvalue(name, seed)
        statement.upper[0] = statement.solve(**PLAIN).objective - 0.5
        for options in (YES, PLAIN):
            assert_infeasible(statement, statement.solve(**options))

    def test_on_unboundedness(self, name, seed):
        statement = top_eigenvalue(name, seed)
        statement = replace(statement, c=-statement.c, blocks=statement.blocks[:1])
        for options in (YES, PLAIN):
            assert_unbounded(statement, statement.solve(**options))


@pytest.mark.parametrize("backend", ["dense", SPARSE, "superlu"])
def test_a_quadratic_objective_and_equalities_come_along(backend):
    statement = replace(
        top_eigenvalue("ring", 0), H=np.eye(N), B=[np.arange(N) % 2], row_lower=0.5, row_upper=0.5
    )
    assert_optimal(statement, statement.solve(backend=backend, **YES), statement.solve(**PLAIN).objective)


def test_a_bilinear_block_is_decomposed():
    statement, rng = top_eigenvalue("band", 0), np.random.default_rng(5)
    A0, A, _ = statement.blocks[0]
    statement.blocks[0] = Block(
        A0, A, {(1, 2): 0.2 * symmetric(rng, ORDER) * (A0 != 0), (3, 3): -np.eye(ORDER)}
    )
    result = statement.solve(**YES)
    assert_optimal(statement, result, statement.solve(**PLAIN).objective)
    assert result.is_local and result.multiplier_factor(0).shape[1] < ORDER


def test_a_users_block_never_sees_the_new_variables():
    class Cap:
        count, order, variables = 1, 1, np.array([[1]])

        def value(self, x):
            return self.apply(x) - 0.75

        def apply(self, v):
            assert v.shape == (N,)
            return v[None, None, 1:2]

        def adjoint(self, W):
            return np.eye(N)[1] * W[0, 0, 0]

    statement = top_eigenvalue("band", 1)
    problem = statement.problem()
    problem.add_matrix_block(Cap())
    statement.lower[1] = 0.75
    result = pennon.solve(problem, **YES)
    assert (result.status, result.objective) == ("optimal", pytest.approx(statement.solve().objective))


@pytest.mark.parametrize(("first", "second"), [(YES, YES), (PLAIN, YES), (YES, PLAIN)])
def test_a_warm_start_carries_over(first, second):
    statement = top_eigenvalue("ring", 1)
    moved = replace(statement, c=statement.c + 0.01 * np.arange(N) / N)
    cold, warm = moved.solve(**second), moved.solve(warm_start=statement.solve(**first), **second)
    assert_optimal(moved, warm, cold.objective)
    assert warm.newton_steps < 0.7 * cold.newton_steps


@pytest.mark.parametrize("change", [1e-5, 1e-4, 1e-3])
def test_a_warm_start_on_many_cliques_takes_few_steps(change):
    band = generate("band", 300)
    first = pennon.solve(band.problem(), **YES)
    c = band.c * (1 + change * np.random.default_rng(1).standard_normal(len(band.c)))
    warm = pennon.solve(replace(band, c=c).problem(), warm_start=first, **YES)
    assert warm.status == "optimal"
    assert warm.newton_steps < first.newton_steps / 2


def test_a_feasible_start_stays_feasible_in_every_clique():
    statement = top_eigenvalue("arrow", 0)
    x0 = statement.solve().x + 0.01 * np.eye(N)[0]
    result = statement.solve(x0=x0, outer_iteration_limit=0, **YES)
    np.testing.assert_allclose(result.x, x0)
    assert result.history[0].errors.feasibility < 1e-6


def test_a_large_band_is_decomposed_by_default_and_never_held_densely(capsys):
    order = 6000
    tracemalloc.start()
    try:
        result = pennon.solve(banded(order), print_level=2)
        R, peak = result.multiplier_factor(0), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "Chordal decomposition into" in capsys.readouterr().out
    assert (result.status, result.objective) == ("optimal", pytest.approx(13**0.5))
    assert peak < 8 * order**2 / 4
    assert R.shape[0] == order and R.shape[1] < 30 and np.vdot(R, R) == pytest.approx(1)
    assert len(pickle.dumps(result)) < 8 * order**2 / 50


def test_a_forced_decomposition_leaves_no_root_with_the_variables_of_many_children(capsys):
    order = 150
    edges = np.triu(np.random.default_rng(0).random((order, order)) < 0.1, 1)
    problem, A0 = pennon.Problem([1.0]), 1.0 * (edges | edges.T)
    problem.add_matrix_inequality(sp.csr_array(A0), [sp.eye_array(order)])
    result = pennon.solve(problem, chordal_decomposition="yes", presolve="no", print_level=2)
    assert int(capsys.readouterr().out.split("Chordal decomposition into ")[1].split()[0]) < 20
    assert (result.status, result.objective) == ("optimal", pytest.approx(np.linalg.eigvalsh(A0)[-1]))


def test_a_multiplier_that_cannot_fit_is_refused_when_it_is_read(monkeypatch):
    result = pennon.solve(banded(1000))
    monkeypatch.setattr("pennon._runtime.memory.available_bytes", lambda *_: 1e6)
    with pytest.raises(pennon.InputError, match=r"order 1000, would need about 8 MB.*multiplier_factor\(0\)"):
        result.matrix_multipliers[0]
    assert result.multiplier_factor(0).shape[0] == 1000


@pytest.mark.parametrize("options", [NO, {"acceleration": "no"}, {"backend": "dense"}])
def test_what_keeps_a_block_whole(options):
    result = pennon.solve(banded(600), outer_iteration_limit=0, **options)
    assert result.options["chordal_decomposition"] == "no"
    assert pennon.solve(banded(600), outer_iteration_limit=0).options["chordal_decomposition"] == "yes"


def test_the_plain_form_takes_over_from_a_stalled_decomposition(capsys):
    statement, built = top_eigenvalue("band", 0), []

    def fails_on_cliques(structure):
        system = registry.build("dense", registry.LINEAR_SYSTEM, structure)
        built.append(structure.size)
        if structure.size > N:
            system.prepare = lambda hessian, shift: False
        return system

    result = statement.solve(backend=fails_on_cliques, print_level=2, **YES)
    assert_optimal(statement, result)
    assert built[0] > built[-1] == N
    assert "Solving the problem as it stands" in capsys.readouterr().out


def test_a_point_that_passes_only_on_the_cliques_is_not_optimal(monkeypatch):
    def with_a_gap(judge, solution, examined=Judge.examined):
        found = examined(judge, solution)
        return replace(found, errors=replace(found.errors, gap=1.0), excess=1e6, last_excess=1e6)

    monkeypatch.setattr(Judge, "examined", with_a_gap)
    result = pennon.solve(banded(400), memory_limit=20, factored_multiplier="no")
    assert (result.status, result.errors.gap) == ("stalled", 1.0)


def test_a_proof_that_needs_exact_zeros_comes_back_from_the_cliques(capsys):
    statement = top_eigenvalue("band", 3)
    A0, A, _ = statement.blocks[0]
    A0[5, 5], A[:, 5, 5] = 1, 0
    assert_infeasible(statement, statement.solve(print_level=2, **YES))
    assert "Solving the problem as it stands" not in capsys.readouterr().out


def test_a_proof_that_is_spoilt_on_the_way_back_is_not_returned(monkeypatch, capsys):
    statement, complete = top_eigenvalue("band", 0), decomposition.complete
    statement.upper[0] = 0.0
    monkeypatch.setattr(decomposition, "complete", lambda *given: complete(*given) + 1e-4)
    assert_infeasible(statement, statement.solve(print_level=2, **YES))
    assert "Solving the problem as it stands" in capsys.readouterr().out


def test_the_time_limit_holds_while_the_cliques_are_sought(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(ticks)))
    result = pennon.solve(banded(100_000), time_limit=4)
    assert (result.status, result.newton_steps, result.x.shape) == ("time_limit", 0, (1,))


def test_ctrl_c_returns_the_best_point_with_its_own_errors():
    def interrupt(snapshot):
        if snapshot.errors.largest < 1e-3:
            raise KeyboardInterrupt

    result = pennon.solve(banded(500), callback=interrupt)
    assert (result.status, result.objective) == ("interrupted", pytest.approx(13**0.5, rel=1e-2))
    assert 1e-7 < result.errors.largest < 1e-2


def test_the_solution_file_has_the_whole_multiplier(tmp_path):
    result = top_eigenvalue("tree", 0).solve(**YES)
    result.write_solution(tmp_path / "solution")
    kind, block, row, column, value = np.loadtxt(tmp_path / "solution", skiprows=1).T
    own, W = (kind == 2) & (block == 1), np.zeros((ORDER, ORDER))
    W[row[own].astype(int) - 1, column[own].astype(int) - 1] = value[own]
    np.testing.assert_allclose(W, np.triu(result.matrix_multipliers[0]))


def test_nag_gets_the_whole_multiplier():
    order, handle = 300, opt.handle_init(1)
    line = np.arange(1, order + 1)
    rows, columns = np.r_[line[:-1], order // 2, line], np.r_[line[1:], order // 2, line]
    opt.handle_set_linobj(handle, [1.0])
    opt.handle_set_linmatineq(
        handle, order, [order, order], rows, columns, np.r_[np.ones(order - 1), 3, np.ones(order)]
    )
    for text in ("Print File = -1", "Chordal Decomposition = Yes"):
        opt.handle_opt_set(handle, text)
    answer = opt.handle_solve_pennon(handle, [0.0], 0, ua=np.zeros(order * (order + 1) // 2))
    W = np.zeros((order, order))
    W[np.triu_indices(order)] = answer.ua
    assert answer.x[0] == pytest.approx(13**0.5)
    np.testing.assert_allclose(np.linalg.eigvalsh(W, "U")[[0, -1]], [0, 1], atol=1e-5)


def test_a_cvxpy_matrix_with_a_sparse_pattern_is_decomposed():
    cp, order = pytest.importorskip("cvxpy"), 250
    from pennon.cvxpy import PENNON

    X = cp.Variable((order, order), PSD=True)
    weights = np.random.default_rng(0).standard_normal(order - 1)
    problem = cp.Problem(cp.Maximize(weights @ cp.diag(X, 1)), [cp.diag(X) == 1])
    problem.solve(solver=PENNON(), factored_multiplier="no")
    assert problem.solver_stats.extra_stats["result"].options["chordal_decomposition"] == "yes"
    assert (problem.status, problem.value) == ("optimal", pytest.approx(abs(weights).sum()))
    assert np.linalg.eigvalsh(X.value)[0] > -1e-9
    np.testing.assert_allclose(np.diag(X.value), 1, atol=1e-5)


@pytest.mark.parametrize("k", [0, 1, -1])
def test_any_multiplier_has_a_factor(k):
    problem = top_eigenvalue("band", 0).problem()
    problem.add_matrix_inequality(
        -np.eye(4), {1: np.diag([1.0, -2, 0, 0]), 2: np.fliplr(np.diag([0, 3.0, 3, 0]))}
    )
    result = pennon.solve(problem, **PLAIN)
    R = result.multiplier_factor(k)
    np.testing.assert_allclose(R @ R.T, dense(result.matrix_multipliers[k]), atol=1e-13)
    with pytest.raises(pennon.InputError, match="one of the 3 matrix inequalities"):
        result.multiplier_factor(3)
