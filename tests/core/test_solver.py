"""pennon.Solver: whatever it keeps between solves, its answers are those of fresh ones."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

import pennon
from core_checks import BACKENDS, Statement, assert_infeasible, assert_optimal, assert_unbounded
from core_problems import (
    SWAP,
    box_qp,
    hyperbola,
    planted_infeasibility,
    planted_optimum,
    planted_ray,
    random_bmi,
    symmetric,
)
from pennon._presolve import scaling
from pennon._solver import routes
from pennon_backends.dense import Dense

KINDS = ("lp", "qp", "sdp", "mixed")
CHECKS = {"optimal": assert_optimal, "infeasible": assert_infeasible, "unbounded": assert_unbounded}


def assert_as_fresh(statement, result):
    fresh = statement.solve()
    assert result.status == fresh.status
    if fresh.status == "optimal":
        assert_optimal(statement, result, fresh.objective)
    elif fresh.certificate:
        CHECKS[fresh.status](statement, result)


def moved(statement, rng):
    """One random change, of which most undo a decision of presolve."""
    s, i, j = copy.deepcopy(statement), *rng.choice(len(statement.c), 2, replace=False)
    changes = ["cost", "cost", "scale", "fix", "free", "curve"]
    changes += ["sides", "entries", "zero", "parallel", "range"] * bool(len(s.B))
    changes += ["constant", "matrices", "split"] * bool(s.blocks)
    match rng.choice(changes):
        case "cost":
            s.c += 0.1 * rng.standard_normal(len(s.c))
        case "scale":
            factor = 10.0 ** rng.choice([-3, 3])
            s.c, s.H = factor * s.c, factor * s.H
        case "fix":
            s.lower[i] = s.upper[i] = np.clip(0, s.lower[i], s.upper[i])
        case "free":
            s.lower[i], s.upper[j] = -np.inf, np.inf
        case "curve":
            s.H[i, i] += abs(s.c).max()
        case "sides":
            shift = 0.1 * rng.standard_normal(len(s.B))
            s.row_lower, s.row_upper = s.row_lower + shift, s.row_upper + shift
        case "entries":
            s.B *= rng.uniform(0.9, 1.1, s.B.shape)
        case "zero":
            s.B[:, i] = 0
        case "parallel":
            s.B[4] = 2 * s.B[5]
        case "range":
            s.row_upper[2] += 1
        case "constant":
            s.blocks[0].A0[:] += 0.1 * symmetric(rng, len(s.blocks[0].A0))
        case "matrices":
            s.blocks[1].A[:] += 0.05 * symmetric(rng, *s.blocks[1].A.shape[:2])
        case "split":
            for matrices in (s.blocks[0].A0, s.blocks[0].A):
                matrices[..., 0, 1:] = matrices[..., 1:, 0] = 0
    return s


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_random_changes_give_the_answers_of_fresh_solves(kind, seed):
    rng, (first, _) = np.random.default_rng(seed), planted_optimum(seed, kind)
    with pennon.Solver(first.problem()) as solver:
        solver.solve()
        for statement in (once := moved(first, rng), moved(once, rng), moved(first, rng), first):
            solver.update(statement.problem())
            assert_as_fresh(statement, solver.solve())


@pytest.mark.parametrize("kind", KINDS)
def test_a_change_to_infeasible_or_unbounded_and_back(kind):
    good, value = planted_optimum(0, kind, n=6)
    with pennon.Solver(good.problem()) as solver:
        for other, check in ((planted_infeasibility, assert_infeasible), (planted_ray, assert_unbounded)):
            assert_optimal(good, solver.solve(), value)
            solver.update(other(0, kind).problem())
            check(other(0, kind), solver.solve())
            solver.update(good.problem())
        assert_optimal(good, solver.solve(), value)


@pytest.mark.parametrize("blocks", [[], hyperbola().blocks])
def test_new_vectors_alone_may_change_the_status(blocks):
    good = Statement([1, 4], lower=0, B=[[1, -1], [1, 2]], row_lower=[-1, 3], blocks=blocks)
    with pennon.Solver(good.problem()) as solver:
        value = solver.solve().objective
        solver.update(bounds=(0, 0.5))
        assert_infeasible(replace(good, upper=0.5), solver.solve())
        solver.update(bounds=(0, None), c=[-1, 0.5])
        assert_unbounded(replace(good, c=[-1, 0.5]), solver.solve())
        solver.update(c=good.c, sides=([-1, 3], [-2, None]))
        assert solver.solve().status == "infeasible"
        solver.update(sides=([-1, 3], None))
        assert_optimal(good, solver.solve(), value)


@pytest.mark.parametrize("kind", KINDS)
def test_a_cold_start_is_exactly_a_fresh_solve(kind):
    first = planted_optimum(1, kind)[0]
    second = replace(first, c=1.9 * first.c)
    with pennon.Solver(first.problem()) as solver:
        solver.solve()
        solver.update(second.problem())
        solver.solve()
        assert np.array_equal(solver.solve(warm_start=False).x, second.solve().x)


@pytest.mark.parametrize("tiny", ["cost", "sides", "row"])
def test_scales_are_not_kept_for_tiny_data_which_would_pass_at_any_point(tiny):
    first = Statement([1, 2], lower=0, B=[[1, 1], [1, -1]], row_lower=[1, -5])
    second, x = {
        "cost": (replace(first, c=[2e-12, 1e-12]), [0, 1]),
        "sides": (replace(first, row_lower=[1e-12, -5e-12]), [1e-12, 0]),
        "row": (replace(first, B=[[1e-12, 4e-12], [1, -1]], row_lower=[1e-12, -5]), [0, 0.25]),
    }[tiny]
    with pennon.Solver(first.problem()) as solver:
        solver.solve()
        solver.update(second.problem())
        assert solver.solve().x == pytest.approx(x, abs=1e-5 * max(x))


def test_the_objective_may_stop_being_convex():
    curved = box_qp(0)
    with pennon.Solver(replace(curved, H=curved.H + 100 * np.eye(12)).problem()) as solver:
        assert not solver.solve().is_local
        solver.update(curved.problem())
        assert_optimal(curved, result := solver.solve())
        assert result.is_local


def test_second_order_cones_follow_their_data():
    def ball(centre, stretch):
        problem = pennon.Problem([3, 4])
        problem.add_second_order_cones([[0, 0], [stretch, 0], [0, stretch]], [1, -stretch * centre, 0])
        return problem

    with pennon.Solver(ball(1, 1)) as solver:
        for centre, stretch in ((1, 1), (1, 1), (1.5, 1), (1.5, 1.25)):
            solver.update(ball(centre, stretch))
            assert solver.solve().objective == pytest.approx(3 * centre - 5 / stretch, abs=1e-5)


def test_scales_and_cliques_are_chosen_once_for_nearby_values(monkeypatch):
    def band(shift):
        A0 = np.eye(12, k=1) + np.eye(12, k=-1) + shift * np.eye(12)
        return Statement(np.ones(12), blocks=[(A0, [np.diag(unit) for unit in np.eye(12)])])

    with pennon.Solver(band(1.0).problem(), chordal_decomposition="yes") as solver:
        value = solver.solve().objective
        monkeypatch.delattr(scaling, "choose_exponents")
        monkeypatch.setattr("pennon._method.decomposed.find_cliques", lambda *_: 1 / 0)
        solver.update(band(1.1).problem())
        assert_optimal(band(1.1), result := solver.solve(), value + 1.2)
        assert result.options["chordal_decomposition"] == "yes"


def control(state, horizon=12):
    """Steer a double integrator with bounded inputs."""
    A, b, n = np.array([[1, 0.3], [0, 1]]), np.array([0.05, 0.3]), 3 * horizon
    B = np.zeros((2 * horizon, n))
    for k in range(horizon):
        B[2 * k : 2 * k + 2, 3 * k : 3 * k + 3] = np.c_[-b, np.eye(2)]
        B[2 * k : 2 * k + 2, max(3 * k - 2, 0) : 3 * k] -= A[:, : 2 * bool(k)]
    side, limit = np.r_[A @ state, np.zeros(2 * horizon - 2)], np.tile([0.5, np.inf, np.inf], horizon)
    return Statement(np.zeros(n), np.eye(n), -limit, limit, B, side, side)


@pytest.mark.parametrize("backend", [name for name in BACKENDS if name != "cg"])
def test_a_few_active_sets_solve_a_nearby_qp(backend):
    with pennon.Solver(control([2, 0]).problem(), backend=backend) as solver:
        solver.solve()
        for position in (2.3, 2.8, 1.5):
            statement = control([position, 0.1])
            solver.update(sides=(statement.row_lower, statement.row_upper))
            assert_optimal(statement, result := solver.solve(), tolerance=1e-8)
            assert result.outer_iterations == 0 and 1 <= result.newton_steps <= 5


def test_one_factor_serves_a_series_of_qps(monkeypatch):
    with pennon.Solver(control([2, 0]).problem(), backend="dense") as solver:
        solver.solve()
        solver.solve()
        monkeypatch.setattr(Dense, "prepare", lambda *_: 1 / 0)
        for position in (2.3, 2.8, 1.5):
            solver.update(control([position, 0]).problem())
            assert_optimal(control([position, 0]), solver.solve())


@pytest.mark.parametrize("statement", [hyperbola(), random_bmi(0)])
def test_a_warm_start_that_goes_badly_gives_way_to_a_cold_one(statement, monkeypatch, capsys):
    other = replace(statement, c=statement.c[::-1])
    fresh = other.solve()
    monkeypatch.setattr(routes, "PATIENCE", 0)
    monkeypatch.setattr(routes, "GRACE", 2)
    with pennon.Solver(statement.problem()) as solver:
        solver.solve()
        solver.update(c=other.c)
        stopped = copy.deepcopy(solver).solve(outer_iteration_limit=3)
        result = solver.solve(print_level=2)
    assert (stopped.status, stopped.outer_iterations) == ("iteration_limit", 3)
    assert np.array_equal(result.x, fresh.x) and result.outer_iterations == 2 + fresh.outer_iterations
    assert "starting cold" in capsys.readouterr().out


def test_options_are_for_all_solves_or_for_one():
    with pennon.Solver(hyperbola().problem(), outer_iteration_limit=1) as solver:
        assert solver.solve(outer_iteration_limit=50, backend="superlu").backend == "superlu"
        result = solver.solve(x0=[3, 3])
        assert (result.status, result.backend) == ("iteration_limit", "dense")
        assert solver.solve(task="maximize", outer_iteration_limit=99).status == "unbounded"


def test_it_keeps_the_problem_as_it_was_given():
    solver = pennon.Solver(problem := hyperbola().problem())
    problem.add_linear([1, 0], upper=1)
    solver.update(c=[4, 1])
    assert solver.solve().x == pytest.approx([0.5, 2], abs=1e-4)
    assert pennon.solve(problem).objective == pytest.approx(5, abs=1e-5)


def test_a_pickled_solver_goes_on_from_its_last_solution():
    with pennon.Solver(Statement([1, 1], blocks=[(SWAP, hyperbola().blocks[0].A)]).problem()) as solver:
        first = solver.solve()
        assert pickle.loads(pickle.dumps(solver)).solve().newton_steps <= first.newton_steps / 4


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"c": [1, 2, 3]}, "c must be a vector of length 2"),
        ({"c": [4, 1], "bounds": 3}, "bounds must be a pair"),
        ({"sides": ([1], [2])}, "sides: lower must be a vector of length 0"),
        ({"problem": "text"}, "problem must be a pennon.Problem"),
    ],
)
def test_a_bad_update_is_refused_and_changes_nothing(change, cause):
    solver = pennon.Solver(hyperbola().problem())
    with pytest.raises(pennon.InputError, match=cause):
        solver.update(**change)
    assert_optimal(hyperbola(), solver.solve(), 4)
