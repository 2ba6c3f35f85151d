"""Models with exponential and power cones, against their closed forms and against Clarabel."""

import contextlib

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

from pennon.cvxpy import PENNON, solve_bmi  # noqa: E402

FORMS = ("primal", "dual")


def entropy(rng):
    p, A = cp.Variable(40), rng.standard_normal((5, 40))
    return cp.Maximize(cp.sum(cp.entr(p))), [cp.sum(p) == 1, A @ p == A @ rng.dirichlet(np.full(40, 0.1))]


def logistic(rng):
    w, A = cp.Variable(6), 3 * rng.standard_normal((50, 6))
    labels = np.sign(A @ np.ones(6) + 2 * rng.standard_normal(50))
    return cp.Minimize(cp.sum(cp.logistic(-cp.multiply(labels, A @ w))) + cp.sum_squares(w) / 10), [w <= 0.8]


def softmax(rng):
    x = cp.Variable(4)
    return cp.Minimize(cp.log_sum_exp(10 * rng.standard_normal((30, 4)) @ x + 10 * rng.random(30))), [x >= -1]


def divergence(rng):
    p, q = cp.Variable(8), cp.Variable(8)
    return cp.Minimize(cp.sum(cp.kl_div(p, q))), [p >= 50 * rng.random(8), cp.norm(q) <= 1]


def ellipsoid(rng):
    A, b, cloud = (
        cp.Variable((3, 3), PSD=True),
        cp.Variable((1, 3)),
        rng.standard_normal((12, 3)) * [1, 30, 0.1],
    )
    return cp.Maximize(cp.log_det(A)), [cp.norm(cloud @ A + np.ones((12, 1)) @ b, axis=1) <= 1]


def experiment(rng):
    w, V = cp.Variable(10), rng.standard_normal((3, 10))
    return cp.Maximize(cp.log_det(V @ cp.diag(w) @ V.T)), [w >= 0, cp.sum(w) == 1]


def regression(rng):
    x, A = cp.Variable(5), rng.standard_normal((15, 5))
    return cp.Minimize(cp.pnorm(A @ x - rng.standard_normal(15), 1.7, approx=False)), [cp.sum(x) == 1]


def market(rng):
    x = cp.Variable(7)
    return cp.Maximize(cp.geo_mean(x, rng.integers(1, 9, 7), approx=False)), [rng.random((3, 7)) @ x <= 10]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "model", [entropy, logistic, softmax, divergence, ellipsoid, experiment, regression, market]
)
def test_values_and_duals_are_those_of_clarabel(model, form):
    prob = cp.Problem(*model(np.random.default_rng(0)))
    value, duals = prob.solve(solver="CLARABEL"), [constraint.dual_value for constraint in prob.constraints]
    assert prob.solve(solver=PENNON(), form=form) == pytest.approx(value, rel=2e-6, abs=2e-6)
    assert prob.status == "optimal"
    for constraint, dual in zip(prob.constraints, duals, strict=True):
        np.testing.assert_allclose(constraint.dual_value, dual, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("size", [1e-9, 1e-5, 1.0, 1e5, 1e9])
def test_a_logarithm_is_exact_far_from_one(size):
    x = cp.Variable(2)
    prob = cp.Problem(cp.Maximize(cp.log(x[0]) + 3 * cp.log(x[1])), [cp.sum(x) <= 4 * size])
    assert prob.solve(solver=PENNON()) == pytest.approx(4 * np.log(size) + 3 * np.log(3), rel=1e-6)
    assert prob.status == "optimal"


def test_a_geometric_program():
    x = cp.Variable(3, pos=True)  # the box of greatest volume with a surface of 600
    prob = cp.Problem(cp.Maximize(cp.prod(x)), [2 * (x[0] * x[1] + x[1] * x[2] + x[0] * x[2]) <= 600])
    assert prob.solve(solver=PENNON(), gp=True) == pytest.approx(1000, rel=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_infeasibility_is_proved_with_the_exact_cone(form):
    x = cp.Variable(2)
    prob = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum(cp.exp(x)) <= 1.9, cp.sum(x) >= 0])
    prob.solve(solver=PENNON(), form=form)
    assert prob.status == "infeasible"


@pytest.mark.parametrize("form", FORMS)
def test_a_ray_is_tested_with_the_exact_cone(form):
    x = cp.Variable(2)
    prob = cp.Problem(cp.Minimize(cp.sum(x)), [cp.log_sum_exp(x) <= 1])
    prob.solve(solver=PENNON(), form=form)
    assert prob.status == "unbounded"


def test_a_logarithm_that_grows_without_a_ray_has_no_optimum():
    with pytest.raises(cp.SolverError, match="stalled"):
        cp.Problem(cp.Maximize(cp.log(cp.Variable()))).solve(solver=PENNON())


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:overflow")
@pytest.mark.parametrize("form", FORMS)
def test_an_exponential_that_overflows_is_not_taken_for_infeasibility(form):
    t = cp.Variable()
    prob = cp.Problem(cp.Minimize(cp.exp(t)), [t >= 800])
    with contextlib.suppress(cp.SolverError):
        prob.solve(solver=PENNON(), form=form, outer_iteration_limit=60)
    assert prob.status in ("solver_error", "user_limit")


def test_an_exponential_keeps_below_a_small_limit():
    x = cp.Variable()
    prob = cp.Problem(cp.Maximize(x), [cp.exp(x) <= 1e-9])
    assert prob.solve(solver=PENNON()) == pytest.approx(np.log(1e-9), rel=1e-6)


def test_a_sum_of_tiny_exponentials_holds_to_its_own_digits():
    rng, unit = np.random.default_rng(0), 1e-7
    x, F = cp.Variable(6), rng.standard_normal((4, 6)) / unit
    total = cp.sum(cp.exp(F @ x + np.log(unit)))
    limits = [total <= 6 * unit, x <= 2 * unit, x >= -2 * unit]
    cp.Problem(cp.Minimize(-F.sum(axis=0) @ x * unit), limits).solve(solver=PENNON())
    assert total.value / unit == pytest.approx(6, rel=5e-7)


def test_the_loose_variables_of_a_geometric_program_are_finite():
    area, weight, speed, lift = (cp.Variable(pos=True) for _ in range(4))
    limits = [weight >= 100 + 2 * area, area >= 3, weight <= 0.6 * speed**2 * area * lift, lift <= 1.5]
    assert cp.Problem(cp.Minimize(weight), limits).solve(solver=PENNON(), gp=True) == pytest.approx(
        106, rel=1e-5
    )
    assert 0 < lift.value <= 1.5 and speed.value < np.inf


def test_a_geometric_program_comes_near_its_infimum():
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    prob = cp.Problem(cp.Minimize(x * y), [x * y >= 3 + 7 * x])
    assert prob.solve(solver=PENNON(), gp=True) == pytest.approx(3, rel=1e-5)


def test_a_model_with_parameters_is_solved_again_from_its_last_answer():
    rng, x, price = np.random.default_rng(0), cp.Variable(8), cp.Parameter(8)
    utility = cp.sum(cp.entr(x)) + cp.geo_mean(x, approx=False) - price @ x
    prob, steps = cp.Problem(cp.Maximize(utility), [cp.sum(x) <= 1]), []
    for change in (0, 1e-3, 1):
        price.value = np.arange(8) / 4 + change * rng.standard_normal(8)
        expected = cp.Problem(prob.objective, prob.constraints).solve(solver="CLARABEL")
        assert prob.solve(solver=PENNON()) == pytest.approx(expected, rel=1e-6)
        steps.append(prob.solver_stats.num_iters)
    assert steps[1] < steps[0]


@pytest.mark.parametrize("central_path", ["auto", "no"])
@pytest.mark.parametrize(
    ("model", "value"),
    [
        (lambda x: (cp.Maximize(cp.log(x[0] * x[1])), [cp.sum(x) <= 4, x >= 0]), np.log(4)),
        (lambda x: (cp.Minimize(cp.sum(cp.exp(x))), [x[0] * x[1] >= 4, x >= 0]), 2 * np.exp(2)),
        (lambda x: (cp.Minimize(cp.pnorm(x, 3, approx=False)), [x[0] * x[1] == 1]), 2 ** (1 / 3)),
        (
            lambda x: (cp.Maximize(cp.geo_mean(x, [1, 3], approx=False)), [x[0] * x[1] + x[1] <= 1]),
            (4 / 27) ** 0.25,
        ),
    ],
)
def test_these_atoms_stand_beside_products(model, value, central_path):
    prob = cp.Problem(*model(cp.Variable(2)))
    assert solve_bmi(prob, central_path=central_path) == pytest.approx(value, rel=1e-5)
    assert prob.status == "optimal"


def test_the_largest_invariant_ellipsoid_of_an_unstable_plant():
    """With the whole state measured and a free gain, Y = KQ makes it convex."""
    A, B = np.array([[1.0, 2, 0], [0, 1, 1], [1, 0, 2]]), np.array([[0.0], [0], [1]])
    Q, K, Y = cp.Variable((3, 3), symmetric=True), cp.Variable((1, 3)), cp.Variable((1, 3))

    def design(KQ):
        M = A @ Q + B @ KQ
        effort = cp.bmat([[np.ones((1, 1)), KQ], [KQ.T, Q]])
        return cp.Problem(cp.Maximize(cp.log_det(Q)), [M + M.T + Q << 0, effort >> 0])

    assert solve_bmi(design(K @ Q)) == pytest.approx(design(Y).solve(solver="CLARABEL"), rel=1e-5)
