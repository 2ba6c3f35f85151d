"""Each option acts. Those of the output are in test_output.py, and Monitor Frequency in test_runs.py."""

import re

import numpy as np
import pytest
from pytest import approx

from nag import programs
from nag.programs import Program, design, linear, nearest_correlation, output_feedback, petersen, qp, sdpa
from pennon.nag import opt

both_methods = pytest.mark.parametrize("method", ["Acceleration = Yes", "Acceleration = No"])
AT_START = "Outer Iteration Limit = 0"


def backend_of(outcome):
    return re.search(r"Backend: (\w+)", outcome.log)[1]


@both_methods
def test_dimacs_measures(method):
    loose = "Stop Tolerance 2 = 1e-4", "Stop Tolerance 1 = 1"
    check, compute, no = (
        petersen().solve(method, *loose, f"Dimacs = {w}") for w in ("Check", "Compute", "No")
    )
    assert 0 < max(abs(check.rinfo[17:23])) <= 1e-4
    assert compute.rinfo[17:23].any() and "DIMACS error 6" in compute.log
    assert not no.rinfo[17:23].any() and "DIMACS error" not in no.log
    assert compute.x.tolist() == no.x.tolist()


def test_only_dimacs_check_ends_on_the_dimacs_errors():
    method = "Acceleration = No"
    assert petersen().solve(method).rinfo[3] > 1e-7 >= petersen().solve(method, "Dimacs = Compute").rinfo[3]


def test_hessian_density():
    dense, sparse = (qp().solve(f"Hessian Density = {density}") for density in ("Dense", "Sparse"))
    assert backend_of(dense) == "dense"
    assert backend_of(sparse) in ("cholmod", "superlu")
    assert sparse.x == approx(dense.x, abs=1e-5)


def test_preference():
    rng, n = np.random.default_rng(0), 4000
    row, column = np.triu_indices(200, 1)
    edges = rng.choice(len(row), n - 1, replace=False)
    diagonal = np.arange(200)
    row, column = np.r_[0, diagonal, row[edges]], np.r_[1, diagonal, column[edges]]
    handle = linear(np.eye(1, n)[0] + 1e-3)
    opt.handle_set_linmatineq(handle, 200, [1, 200] + [1] * (n - 1), row + 1, column + 1, np.ones(len(row)))
    reasons = [
        re.search("Backend: .*", Program(handle, n).attempt(AT_START, f"Preference = {wish}").log)[0]
        for wish in ("Speed", "Memory")
    ]
    assert reasons[1].startswith("Backend: cg")
    assert reasons[0] != reasons[1]


def test_infinite_bound_size_applies_when_a_bound_is_set():
    program = Program(linear([-1]), 1)
    opt.handle_set_simplebounds(program.handle, [0], [2000])
    assert program.solve("Infinite Bound Size = 1000").x == approx([2000])
    opt.handle_set_simplebounds(program.handle, [0], [2000])
    assert program.attempt("Infinite Bound Size = 1e20").errno == 52


@both_methods
def test_initial_x(method):
    assert qp().attempt(method, AT_START, x=np.ones(9)).x == approx(np.ones(9))
    program = qp()
    opt.handle_set_bound(program.handle, "X", 1, 1, 2)
    x = program.attempt(method, AT_START, "Initial X = Automatic", x=np.full(9, np.nan)).x
    assert 1 <= x[0] <= 2 and not x[1:].any()


@both_methods
@pytest.mark.parametrize("make", [sdpa, qp, design])
def test_initial_u_user_and_no_iterations_measure_a_given_point(method, make):
    solved = make().solve(method)
    given = {"x": solved.x, "u": solved.u, "ua": solved.ua}
    ignored = make().attempt(method, AT_START, "Initial X = User", **given)
    used = make().attempt(method, AT_START, "Initial X = User", "Initial U = User", **given)
    assert used.stats[:2].tolist() == [0, 0]
    assert used.rinfo[0] == approx(solved.rinfo[0])
    assert used.rinfo[1] < 1e-3 < ignored.rinfo[1]
    assert np.r_[used.u, used.ua] == approx(np.r_[solved.u, solved.ua], abs=1e-3)


@both_methods
@pytest.mark.parametrize("left_out", ["u", "ua"])
def test_initial_u_user_chooses_what_is_left_out(method, left_out):
    given = {"u": np.ones(86), "ua": np.eye(5)[np.triu_indices(5)], left_out: None}
    assert design().solve(method, "Initial U = User", **given).rinfo[0] == approx(0.007746, abs=1e-6)


@both_methods
def test_initial_u_and_p_keep_previous(method):
    program, keep = sdpa(), ("Initial U = Keep Previous", "Initial P = Keep Previous")
    cold = program.solve(method, *keep)
    assert program.get("Initial U") == program.get("Initial P") == "AUTOMATIC"
    warm = program.solve(x=cold.x)
    assert program.get("Initial U") == program.get("Initial P") == "KEEP PREVIOUS"
    assert warm.stats[1] <= cold.stats[1] / 2
    only_p = program.solve("Initial U = Automatic", x=cold.x).rows[0]
    only_u = program.solve(keep[0], "Initial P = Automatic", x=cold.x).rows[0]
    assert only_u[2] < 1e-2 < only_p[2]
    assert only_p[5] < 1e-2 < only_u[5]


@both_methods
@pytest.mark.parametrize("make", [petersen, qp, programs.dense_sdp])
def test_keep_previous_refines_a_rough_solution(method, make):
    program, cold = make(), make().solve(method)
    rough = program.solve(method, *(f"Stop Tolerance {which} = 1e-3" for which in ("1", "2", "Feasibility")))
    refined = program.solve("Defaults", method, "Initial U = Keep", "Initial P = Keep", x=rough.x)
    assert 0 < refined.stats[1] < cold.stats[1]
    assert refined.rinfo[0] == approx(cold.rinfo[0], abs=1e-5)


def test_keep_previous_reverts_when_the_constraints_differ():
    program = sdpa()
    program.solve("Initial U = Keep Previous")
    opt.handle_disable(program.handle, "MI", [2])
    assert program.solve().rinfo[0] == approx(30, abs=1e-5)
    assert program.get("Initial U") == "AUTOMATIC"


@both_methods
@pytest.mark.parametrize(("name", "make", "slot"), [("P", qp, 9), ("Pmat", nearest_correlation, 10)])
def test_init_value(method, name, make, slot):
    low, high = (make().attempt(method, AT_START, f"Init Value {name} = {v}").rinfo[slot] for v in (20, 500))
    assert (low, high) == approx((20, 500))


@both_methods
@pytest.mark.parametrize(("name", "make", "slot"), [("P", qp, 9), ("Pmat", petersen, 10)])
def test_penalty_floor(method, name, make, slot):
    assert make().attempt(method, "P Update Speed = 2").rinfo[slot] < 5e-3
    assert make().attempt(method, "P Update Speed = 2", f"{name} Min = 1e-2").rinfo[slot] == approx(1e-2)


@both_methods
def test_p_update_speed(method):
    limit = "Outer Iteration Limit = 3"
    fast, slow = (petersen().attempt(method, limit, f"P Update Speed = {s}").rows[:, 5] for s in (6, 60))
    assert fast[0] == slow[0]
    assert fast[3] < slow[3] / 2


@both_methods
def test_inner_iteration_limit(method):
    assert programs.output_feedback().solve(method).rows[:, 6].max() > 1
    assert programs.output_feedback().attempt(method, "Inner Iteration Limit = 1").rows[:, 6].max() == 1


@both_methods
def test_inner_stop_tolerance(method):
    limit = "Outer Iteration Limit = 1"
    loose, tight = (petersen().attempt(method, limit, f"Inner Stop Tolerance = {t}") for t in (10, 1e-8))
    assert loose.stats[1] < tight.stats[1]


@both_methods
def test_inner_stop_criteria(method):
    hopeless = "Inner Stop Tolerance = 2e-16", "Outer Iteration Limit = 1", "Inner Iteration Limit = 60"
    heuristic, strict = (
        programs.dense_sdp().attempt(method, *hopeless, f"Inner Stop Criteria = {word}").stats[1]
        for word in ("Heuristic", "Strict")
    )
    assert heuristic < strict


@both_methods
def test_linesearch_mode(method):
    modes = ("Fullstep", "Armijo", "Goldstein")
    outcomes = [output_feedback().attempt(method, f"Linesearch Mode = {mode}") for mode in modes]
    assert len({tuple(outcome.x) for outcome in outcomes}) == 3
    assert [outcome.rinfo[0] for outcome in outcomes[1:]] == approx([2, 2], abs=1e-5)


@both_methods
def test_outer_iteration_limit(method):
    outcome = petersen().attempt(method, "Outer Iteration Limit = 2")
    assert (outcome.errno, outcome.stats[0], len(outcome.rows)) == (22, 2, 3)


def test_cliques_are_not_counted_as_detected_blocks():
    handle = linear([1])
    programs.add_inequality(handle, np.eye(6, k=1) + np.eye(6, k=-1), np.eye(6))
    outcome = Program(handle, 1).solve("Chordal Decomposition = Yes")
    assert "cliques" in outcome.log
    assert (outcome.figure("detected matrix inq."), outcome.figure("max. dimension")) == (1, 6)


def test_presolve_block_detect():
    handle = linear([1])
    programs.add_inequality(handle, np.kron(np.eye(3), np.ones((2, 2))), np.eye(6))
    for word, found in (("Yes", (3, 2)), ("No", (1, 6))):
        outcome = Program(handle, 1).solve(f"Presolve Block Detect = {word}")
        assert (outcome.figure("detected matrix inq."), outcome.figure("max. dimension")) == found
        assert outcome.x == approx([2], abs=1e-5)


@pytest.mark.parametrize("clock", ["Yes", "CPU", "Wall Clock"])
def test_stats_time(clock):
    assert not sdpa().solve().stats[6:].any()
    outcome = sdpa().solve("Acceleration = No", f"Stats Time = {clock}")
    assert (outcome.stats[7:18] > 0).all() and not outcome.stats[18:].any()
    assert outcome.stats[7] >= outcome.stats[8] >= outcome.stats[9:18].max()
    assert outcome.figure("Total") == approx(outcome.stats[7])


@both_methods
def test_stop_criteria(method):
    program = programs.dense_sdp()
    reached = program.attempt(method, "Stop Tolerance 2 = 2e-16").rinfo[17:23]
    program.set(f"Stop Tolerance 2 = {max(*abs(reached) / 10, 2e-16)}")
    soft, strict = (program.attempt(f"Stop Criteria = {word}") for word in ("Soft", "Strict"))
    assert soft.errno == 50
    assert strict.errno in (22, 23, 24)
    assert strict.stats[1] >= soft.stats[1]


@both_methods
@pytest.mark.parametrize("which", ["1", "2", "Feasibility"])
def test_stop_tolerances(method, which):
    loose = [f"Stop Tolerance {other} = 1e3" for other in ("1", "2", "Feasibility")]
    start = {"x": np.full(9, 30.0)}
    early = qp().solve(method, *loose, **start)
    late = qp().solve(method, *loose, f"Stop Tolerance {which} = 1e-9", **start)
    assert early.stats[1] < late.stats[1]
    assert late.rinfo[{"1": 6, "2": 3, "Feasibility": 2}[which]] < 1e-7


@both_methods
def test_task(method):
    program = Program(linear([3]), 1, 2)
    opt.handle_set_simplebounds(program.handle, [1], [2])
    assert program.solve(method).rinfo[0] == approx(3, abs=1e-5)
    largest = program.solve("Task = Maximize")
    assert (largest.rinfo[0], *largest.u) == approx((6, 0, 3), abs=1e-5)
    feasible = petersen().solve(method, "Task = Feasible Point")
    assert feasible.rinfo[2] <= 1e-7 and feasible.x[0] > 4.1


def test_transform_constraints():
    kept, split = (design().solve(f"Transform Constraints = {word}") for word in ("No", "Equalities"))
    assert (kept.figure("detected equalities"), kept.figure("detected normal inq.")) == (1, 41)
    assert (split.figure("detected equalities"), split.figure("detected normal inq.")) == (0, 43)
    assert split.rinfo[0] == approx(kept.rinfo[0], abs=1e-6)


@both_methods
@pytest.mark.parametrize(("name", "make"), [("U", qp), ("Umat", design)])
def test_update_restriction(method, name, make):
    free, held = (make().attempt(method, f"{name} Update Restriction = {value}") for value in (0.1, 0.95))
    assert free.errno == 0
    assert free.stats[0] < held.stats[0]


def test_nags_default_value_leaves_the_choice_to_the_solver():
    stated = "Init Value P = 1", "Init Value Pmat = 1", "P Update Speed = 12", "Umat Update Restriction = 0.3"
    assert sdpa().solve(*stated).x.tolist() == sdpa().solve().x.tolist()


def test_pennons_own_options():
    outcome = petersen().solve("Backend = CG", "Preconditioner = Diagonal", "CG Iteration Limit = 500")
    assert backend_of(outcome) == "cg" and outcome.figure("CG steps") > 0
    assert outcome.rinfo[0] == approx(4, abs=1e-5)
    short = "Backend = CG", "Outer Iteration Limit = 10"
    extras = ("Preconditioner = Diagonal", "Preconditioner = LBFGS", "CG Iteration Limit = 1")
    assert len({programs.dense_sdp().attempt(*short, extra).rinfo[0] for extra in extras}) == 3
