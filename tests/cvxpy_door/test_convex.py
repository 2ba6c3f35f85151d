import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from pennon._presolve.dual.dual import Dual

cp = pytest.importorskip("cvxpy")

from pennon.cvxpy import PENNON  # noqa: E402

N = 16
FORMS = ("primal", "dual")


def symmetric(rng, n=N):
    M = rng.normal(size=(n, n))
    return M + M.T


def cut(rng, X, *constraints, extra=0):
    return cp.Problem(cp.Maximize(cp.trace(symmetric(rng) @ X) - extra), [cp.diag(X) == 1, *constraints])


def attribute(rng):
    return cut(rng, cp.Variable((N, N), PSD=True))


def constraint(rng):
    X = cp.Variable((N, N), symmetric=True)
    return cut(rng, X, X >> 0)


def negative(rng):
    return cut(rng, -cp.Variable((N, N), NSD=True))


def shifted(rng):
    X = cp.Variable((N, N), symmetric=True)
    return cut(rng, X, X - 0.1 * np.eye(N) >> 0)


def shifted_by_a_variable(rng):
    X, t = cp.Variable((N, N), symmetric=True), cp.Variable(nonneg=True)
    return cut(rng, X, X >> t * np.eye(N), t >= 0.2)


def stated_twice(rng):
    X = cp.Variable((N, N), PSD=True)
    return cut(rng, X, X >> 0.1 * np.eye(N))


def not_declared_symmetric(rng):
    X = cp.Variable((N, N))
    return cut(rng, X, X >> 0)


def inequalities(rng):
    X = cp.Variable((N, N), PSD=True)
    return cut(rng, X, X[0, 1] >= 0.5, X[2, 3] <= -0.5, cp.sum(X) <= 5)


def free_variables(rng):
    X, t = cp.Variable((N, N), PSD=True), cp.Variable(2)
    return cut(rng, X, cp.sum(X) <= t[0], cp.trace(symmetric(rng) @ X) == t[1], extra=cp.sum(t))


def with_a_norm(rng):
    X = cp.Variable((N, N), PSD=True)
    return cut(rng, X, cp.norm(X[0, 1:4]) <= 0.5)


def with_squares(rng):
    X = cp.Variable((N, N), PSD=True)
    return cut(rng, X, extra=cp.sum_squares(X[0, 1:3] - 1))


def hermitian(rng):
    X, C = cp.Variable((N, N), hermitian=True), rng.normal(size=(N, N)) + 1j * rng.normal(size=(N, N))
    return cp.Problem(cp.Minimize(cp.real(cp.trace(C @ X))), [X >> 0, cp.diag(X) == 1, X[0, 1] == 0.3j])


def long_cone(rng):
    x, t = cp.Variable(5), cp.Variable()
    cone = cp.SOC(t, rng.normal(size=(1200, 5)) @ x - rng.normal(size=1200))
    return cp.Problem(cp.Minimize(t), [cone, cp.sum(x) == 1])


def squares_in_a_constraint(rng):
    x = cp.Variable(100)
    return cp.Problem(cp.Minimize(rng.normal(size=100) @ x), [cp.sum_squares(x - 1) <= 50])


def many_cones(rng):
    x = cp.Variable(3)
    distances = sum(cp.norm(x[: 1 + k % 3] - rng.normal(size=1 + k % 3)) for k in range(9))
    return cp.Problem(cp.Minimize(distances), [x[0] + x[1] >= 1])


def quadratic(rng):
    x, M = cp.Variable(6, bounds=[-0.4, 0.4]), rng.normal(size=(6, 6))
    return cp.Problem(
        cp.Minimize(cp.quad_form(x, M @ M.T) + M[0] @ x), [cp.sum(x) == 1, x[0] >= 0.2, x[0] >= 0]
    )


def lyapunov(rng):
    P, A = cp.Variable((N, N), symmetric=True), rng.normal(size=(N, N)) - 6 * np.eye(N)
    return cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << -np.eye(N), P >> 0])


# Each model, and the number of its scalar constraints and cone rows: what the dual form should be left with.
MATRIX_VARIABLES = {
    attribute: N,
    constraint: N,
    negative: N,
    shifted: N,
    shifted_by_a_variable: N + 2,
    stated_twice: N,
    not_declared_symmetric: N,
    inequalities: N + 3,
    free_variables: N + 2,
    with_a_norm: N + 5,
    with_squares: N + 4,
    hermitian: N + 2,
}
OTHERS = (long_cone, squares_in_a_constraint, many_cones, quadratic, lyapunov)


def solved(model, **options):
    prob = model(np.random.default_rng(0))
    prob.solve(**options)
    return prob


def flat(values):
    return np.concatenate(
        [np.ravel(v) for value in values for v in (value if isinstance(value, list) else [value])]
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("model", [*MATRIX_VARIABLES, *OTHERS])
def test_values_and_duals_agree_with_another_solver(model, form):
    prob, reference = solved(model, solver=PENNON(), form=form), solved(model, solver=cp.SCS, eps=1e-9)
    assert prob.status == reference.status == "optimal"
    assert prob.value == pytest.approx(reference.value, rel=1e-5)
    assert prob.solution.opt_val == pytest.approx(reference.value, rel=1e-5)
    assert max(np.max(c.violation()) for c in prob.constraints) < 1e-5
    values, expected = (flat(v.value for v in p.variables()) for p in (prob, reference))
    if (model, form) != (not_declared_symmetric, "primal"):  # the skew part is arbitrary
        assert values == pytest.approx(expected, abs=2e-3)
    duals, expected = (flat(c.dual_value for c in p.constraints) for p in (prob, reference))
    assert duals == pytest.approx(expected, abs=1e-3 * abs(expected).max())


@pytest.mark.parametrize("model, most", MATRIX_VARIABLES.items())
def test_a_matrix_variable_has_an_unknown_per_constraint(model, most):
    stats = solved(model, solver=PENNON()).solver_stats.extra_stats
    assert stats["form"] == "dual"
    assert stats["problem"].n_variables <= most


@pytest.mark.parametrize("model", [long_cone, lyapunov])
def test_a_model_with_few_unknowns_is_left_as_it_is(model):
    assert solved(model, solver=PENNON()).solver_stats.extra_stats["form"] == "primal"


def test_no_dual_is_built_where_that_takes_longer_than_it_could_save(monkeypatch):
    monkeypatch.delattr(Dual, "built")
    X = cp.Variable((4, 4), PSD=True)
    prob = cp.Problem(cp.Maximize(cp.sum(X)), [cp.diag(X) == 1])
    assert prob.solve(solver=PENNON()) == pytest.approx(16)


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_a_long_cone_stays_one_cone(form):
    problem = solved(long_cone, solver=PENNON(), form=form).solver_stats.extra_stats["problem"]
    assert not problem.matrix_sizes and max(problem.cone_sizes) > 200


@pytest.mark.parametrize("form", FORMS)
def test_infeasibility_comes_with_a_proof(form):
    X = cp.Variable((3, 3), symmetric=True)
    cone, diagonal, corner = X >> 0, cp.diag(X) == 1, X[0, 1] >= 2
    prob = cp.Problem(cp.Minimize(cp.sum(X)), [cone, diagonal, corner])
    assert prob.solve(solver=PENNON(), form=form) == np.inf
    assert prob.status == "infeasible"
    U, nu, y = cone.dual_value, diagonal.dual_value, corner.dual_value
    assert y >= 0 and np.linalg.eigvalsh(U)[0] > -1e-7
    assert U - np.diag(nu) + y / 2 * np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]) == pytest.approx(0, abs=1e-6)
    assert nu.sum() - 2 * y == pytest.approx(-1)


@pytest.mark.parametrize("form", FORMS)
def test_contradictory_bounds_come_with_a_proof(form):
    x = cp.Variable()
    prob = cp.Problem(cp.Minimize(x), [x >= 3, 2 * x <= 2])
    prob.solve(solver=PENNON(), form=form)
    assert prob.status == "infeasible"
    assert [c.dual_value for c in prob.constraints] == pytest.approx([0.5, 0.25], rel=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_unboundedness_comes_with_a_direction(form):
    X = cp.Variable((3, 3), PSD=True)
    prob = cp.Problem(cp.Maximize(X[1, 1]), [X[0, 0] == 1, X[1, 1] == X[2, 2]])
    assert prob.solve(solver=PENNON(), form=form) == np.inf
    assert prob.status == "unbounded"
    D = np.zeros((3, 3))
    D[np.triu_indices(3)] = prob.solver_stats.extra_stats["direction"]
    assert np.diag(D) == pytest.approx([0, 1, 1], abs=1e-5)
    assert np.linalg.eigvalsh(D.T)[0] > -1e-5


@pytest.mark.parametrize("form", FORMS)
def test_an_infeasible_model_with_an_infeasible_dual_is_infeasible(form):
    X = cp.Variable((3, 3), PSD=True)
    prob = cp.Problem(cp.Maximize(X[1, 1]), [X[0, 0] == -1])
    prob.solve(solver=PENNON(), form=form)
    assert prob.status == "infeasible"
    assert prob.constraints[0].dual_value > 0


@pytest.mark.parametrize("form", FORMS)
def test_an_infinite_side_is_open(form):
    x = cp.Variable(3)
    upper = x <= np.array([1, np.inf, 1e30])
    prob = cp.Problem(cp.Maximize(2 * x[0] + x[1]), [upper, cp.sum(x) == 3, x[2] >= 0])
    assert prob.solve(solver=PENNON(), form=form) == pytest.approx(4, rel=1e-6)
    assert upper.dual_value == pytest.approx([1, 0, 0], abs=1e-5)


def test_statistics_and_the_log(capsys):
    stats = solved(attribute, solver=PENNON(), backend="dense").solver_stats
    assert capsys.readouterr().out == ""
    result = stats.extra_stats["result"]
    assert (stats.solver_name, stats.num_iters, result.backend) == ("PENNON", result.newton_steps, "dense")
    assert stats.solve_time == result.timings["total"]
    assert stats.setup_time > 0
    assert (
        solved(attribute, solver=PENNON(), verbose=True)
        .solver_stats.extra_stats["result"]
        .options["print_level"]
        == 2
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "limit", [{"outer_iteration_limit": 1}, {"time_limit": 0}, {"callback": lambda _: True}]
)
def test_a_limit_keeps_the_point(limit, form):
    with pytest.warns(UserWarning, match="inaccurate"):
        prob = solved(attribute, solver=PENNON(), form=form, **limit)
    assert prob.status == "user_limit"
    assert np.isfinite(prob.variables()[0].value).all()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"form": "both"}, "form must be"),
        ({"task": "maximize"}, "task cannot"),
        ({"time_limt": 1}, "time_limit"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(pennon.InputError, match=message):
        solved(attribute, solver=PENNON(), **options)


@pytest.mark.parametrize("form", FORMS)
def test_a_warm_start_saves_steps(form):
    rng = np.random.default_rng(0)
    X, side = cp.Variable((N, N), PSD=True), cp.Parameter(value=0.5)
    prob = cut(rng, X, X[0, 1] == side)
    prob.solve(solver=PENNON(), form=form)
    side.value = 0.501
    warm = prob.solve(solver=PENNON(), form=form), prob.solver_stats.num_iters
    cold = prob.solve(solver=PENNON(), form=form, warm_start=False), prob.solver_stats.num_iters
    assert warm[0] == pytest.approx(cold[0], rel=1e-6)
    assert warm[1] < cold[1]


def test_a_warm_start_that_does_not_fit_is_left_out():
    prob = solved(attribute, solver=PENNON(), form="dual")
    value = prob.value
    assert prob.solve(solver=PENNON(), form="primal") == pytest.approx(value, rel=1e-6)


def test_an_exact_power_is_solved():
    x = cp.Variable()
    cp.Problem(cp.Minimize(cp.power(x, 1.7, approx=False) - x)).solve(solver=PENNON())
    assert x.value == pytest.approx(1.7 ** (-1 / 0.7), rel=1e-5)


def test_perspective_finds_the_solver():
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    prob = cp.Problem(cp.Minimize(cp.perspective(cp.square(x), s)), [x >= 2, s <= 4])
    assert prob.solve(solver=PENNON()) == pytest.approx(1, rel=1e-5)


def test_an_atom_of_a_sparse_product():
    x = cp.Variable((2, 1))
    prob = cp.Problem(cp.Minimize(cp.sum(cp.abs(cp.multiply(sp.csc_array([[1.0], [2.0]]), x)))), [x == 5])
    assert prob.solve(solver=PENNON()) == pytest.approx(15, rel=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_a_symmetric_equality_has_a_symmetric_dual(form):
    C, X = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 2), PSD=True)
    link = 2 * np.eye(2) - C == X
    cp.Problem(cp.Maximize(C[0, 1] + C[1, 0]), [link, C >= 0]).solve(solver=PENNON(), form=form)
    assert abs(link.dual_value) == pytest.approx(np.ones((2, 2)), abs=1e-3)


@pytest.mark.parametrize("form", FORMS)
def test_a_feasible_point_has_room_if_there_is_any(form):
    A, P = np.array([[-1, 3], [0, -2.0]]), cp.Variable((2, 2), symmetric=True)
    cp.Problem(cp.Minimize(0), [P >> 0, A.T @ P + P @ A << 0]).solve(solver=PENNON(), form=form)
    assert np.linalg.eigvalsh([P.value, -A.T @ P.value - P.value @ A]).min() > 1e-4
    unstable = cp.Problem(cp.Minimize(0), [P >> 0, A.T @ P + P @ A >> 0])
    unstable.solve(solver=PENNON(), form=form)
    assert unstable.status == "optimal" and P.value == pytest.approx(0, abs=1e-6)
