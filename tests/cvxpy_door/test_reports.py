"""What the user is left with when a solve does not end in an optimum, and in whose words."""

import contextlib
import itertools
from dataclasses import replace

import numpy as np
import pytest

from pennon._solver.driver import Driver
from pennon._stopping.judge import Judge
from pennon._stopping.rays import RaySearch

cp = pytest.importorskip("cvxpy")

from pennon.cvxpy import PENNON, _bmi, solve_bmi  # noqa: E402

FORMS = ("primal", "dual")


def message(prob):
    return prob.solver_stats.extra_stats["result"].message


@pytest.fixture
def stalling(monkeypatch):
    """Every solve stalls near its end."""

    def worse(judge, solution, examined=Judge.examined):
        found = examined(judge, solution)
        return replace(found, excess=found.excess + 1e4, last_excess=found.last_excess + 1e4)

    monkeypatch.setattr(Judge, "examined", worse)


@pytest.mark.parametrize("form", FORMS)
def test_a_stall_keeps_the_point(stalling, form):
    X = cp.Variable((2, 2), hermitian=True, name="X")
    unit = cp.real(cp.trace(X)) == 1
    prob = cp.Problem(cp.Maximize(cp.imag(X[0, 1])), [X >> 0, unit])
    with pytest.raises(cp.SolverError, match="The variables hold the best point") as raised:
        prob.solve(solver=PENNON(), form=form)
    assert X.value == pytest.approx(np.array([[1, 1j], [-1j, 1]]) / 2, abs=1e-2)
    assert (prob.value, unit.dual_value) == pytest.approx((0.5, 0.5), abs=1e-2)
    assert prob.status == "solver_error" and prob.solver_stats.num_iters > 0
    assert message(prob) in str(raised.value)


def product():
    x = cp.Variable(2, bounds=[0, 3], name="x")
    x.value = np.array([2.0, 1.0])
    return x, cp.Problem(cp.Minimize(x[0] + 4 * x[1]), [x[0] * x[1] >= 1])


def test_a_bilinear_stall_keeps_the_point_and_is_local(stalling):
    x, prob = product()
    with pytest.raises(cp.SolverError, match=r"local; try a larger `starts`"):
        solve_bmi(prob)
    assert x.value == pytest.approx([2, 0.5], abs=0.1)
    assert prob.solver_stats.num_iters > 0


def test_a_bilinear_optimum_is_called_local():
    _, prob = product()
    solve_bmi(prob)
    assert "local optimum" in message(prob)


@pytest.mark.parametrize("route", [*FORMS, "bmi"])
def test_a_message_names_the_constraint_or_the_variable(route):
    def solved(*model):
        prob = cp.Problem(*model)
        solve_bmi(prob) if route == "bmi" else prob.solve(solver=PENNON(), form=route)
        return message(prob)

    x, speed = cp.Variable(3, name="x"), cp.Variable(name="speed")
    demand = (x >= [0, 0, 5]).set_label("demand")
    infeasible = solved(cp.Minimize(cp.sum(x)), [cp.sum(x) <= 1, demand])
    assert infeasible.startswith("No point") and "entry [2] of constraints[1] (demand)" in infeasible
    unbounded = solved(cp.Maximize(speed), [x >= 0, x <= 1, speed >= cp.sum(x)])
    assert "improves without end" in unbounded and "the variable speed" in unbounded


@pytest.mark.parametrize(
    "route, kind", [*itertools.product(FORMS, ["symmetric", "hermitian"]), ("bmi", "symmetric")]
)
def test_a_message_names_a_matrix_inequality(route, kind):
    P = cp.Variable((3, 3), **{kind: True})
    prob = cp.Problem(cp.Minimize(0), [P << np.eye(3) / 2, (P >> 5 * np.eye(3)).set_label("floor")])
    solve_bmi(prob) if route == "bmi" else prob.solve(solver=PENNON(), form=route)
    assert message(prob).endswith("constraints[1] (floor); relax it.")


def unstable(order, growth, seed):
    """It has no Lyapunov matrix, and every proof of that has the low rank of its growing modes."""
    A, identity = np.random.default_rng(seed).normal(size=(order, order)), np.eye(order)
    A -= (np.linalg.eigvals(A).real.max() - growth) * identity
    P = cp.Variable((order, order), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << 0, P >> identity])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("order, growth", [(12, 0.5), (20, 0.05), (20, 1.0)])
def test_an_unstable_system_is_soon_proved_to_have_no_lyapunov_matrix(order, growth, seed):
    (prob := unstable(order, growth, seed)).solve(solver=PENNON())
    assert prob.status == "infeasible" and prob.solver_stats.num_iters < 40


@pytest.mark.parametrize("order, decay", [(3, 1e-3), (4, 1e-2), (6, 5e-2)])
def test_a_lyapunov_matrix_that_is_huge_is_not_denied(order, decay):
    """A stable Jordan block in a random basis. Every P has a trace above 1e13."""
    Q, identity = np.linalg.qr(np.random.default_rng(0).normal(size=(order, order)))[0], np.eye(order)
    A, P = Q @ (np.eye(order, k=1) - decay * identity) @ Q.T, cp.Variable((order, order), symmetric=True)
    prob = cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << -identity, P >> 0])
    with contextlib.suppress(cp.SolverError):
        prob.solve(solver=PENNON())
    assert prob.solver_stats.num_iters > 0 and prob.status != "infeasible"


def test_the_primal_form_takes_over_from_a_dual_that_was_asked_for(monkeypatch):
    monkeypatch.setattr(RaySearch, "proof", lambda *_: None)
    (prob := unstable(5, 0.8, 0)).solve(solver=PENNON(), form="dual")
    assert prob.status == "infeasible" and "the primal form took over" in message(prob)


def test_a_message_names_what_an_atom_has_added():
    x = cp.Variable(2, name="x")
    prob = cp.Problem(cp.Minimize(0), [cp.norm(x - 5) <= 1, x <= 0])
    prob.solve(solver=PENNON())
    assert message(prob).endswith("a nonlinear term in x; relax it.")


STAGES = {
    "expansion": (_bmi, "expand"),
    "start": (_bmi, "completed"),
    "solve": (Driver, "_follow"),
    "judging": (Judge, "ruled"),
    "report": (_bmi, "announce"),
}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("stage", STAGES)
def test_ctrl_c_ends_solve_bmi_with_the_best_point(stage, monkeypatch):
    def interrupted(*_, **__):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(*STAGES[stage], interrupted)
    x, prob = product()
    value = solve_bmi(prob)
    is_solved = stage in ("judging", "report")
    assert prob.status == ("optimal" if is_solved else "user_limit")
    assert (*x.value, value) == pytest.approx((2, 0.5, 4) if is_solved else (2, 1, 6), abs=1e-3)


def test_ctrl_c_in_the_search_for_a_start_is_no_time_limit(monkeypatch):
    def interrupted(driver, callback, watch=Driver.watch):
        monkeypatch.undo()
        return watch(driver, lambda _: True)

    monkeypatch.setattr(Driver, "watch", interrupted)
    P, k = cp.Variable((2, 2), PSD=True), cp.Variable()
    prob = cp.Problem(cp.Minimize(cp.trace(P)), [P - k * P + np.eye(2) << 0, k <= 3])
    with pytest.warns(UserWarning, match="inaccurate"):
        solve_bmi(prob)
    assert prob.status == "user_limit" and message(prob).startswith("The solve was stopped.")


def test_one_solver_names_each_of_its_models():
    solver, x = PENNON(), cp.Variable(name="x")
    models = {
        label: cp.Problem(cp.Minimize(x), [x <= 1, (1e-3 * x >= 5).set_label(label)]) for label in ("a", "b")
    }
    for label in "abab":  # the second round takes CVXPY's cached compilation
        models[label].solve(solver=solver)
        assert f"constraints[1] ({label})" in message(models[label])


def test_without_a_model_a_message_names_a_row():
    x, solver = cp.Variable(), PENNON()
    data, _, inverse = cp.Problem(cp.Minimize(x), [x <= 1, x >= 5]).get_problem_data(solver)
    solution = solver.invert(solver.solve_via_data(data, False, False, {}), inverse[-1])
    assert solution.status == "infeasible"
    assert "row 1 of the problem data" in solution.attr["solver_specific_stats"]["result"].message
