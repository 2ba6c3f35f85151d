"""What a modelling layer adds is taken out before a form is chosen, and the answer is the model's own."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

cp = pytest.importorskip("cvxpy")

from pennon.cvxpy import PENNON  # noqa: E402

FORMS = ("primal", "dual")


def unknowns(prob):
    return prob.solver_stats.extra_stats["problem"].n_variables


def assert_like_clarabel(prob, **options):
    """In the value, and in every multiplier, which must be unique."""
    value = prob.solve(solver="CLARABEL")
    duals = [constraint.dual_value for constraint in prob.constraints]
    assert prob.solve(solver=PENNON(), **options) == pytest.approx(value, rel=1e-6, abs=1e-6)
    assert prob.status == "optimal"
    for constraint, dual in zip(prob.constraints, duals, strict=True):
        np.testing.assert_allclose(constraint.dual_value, dual, atol=2e-3)


def tied(seed, n=30):
    """A QP with a random forest of equalities in one or two unknowns."""
    rng = np.random.default_rng(seed)
    x, child = cp.Variable(n), np.arange(5, n)
    parent = rng.integers(0, child) if seed % 2 else child - 1
    a, b = rng.uniform(0.5, 2, (2, len(child))) * rng.choice([-1, 1], (2, len(child)))
    ties = cp.multiply(a, x[child]) + cp.multiply(b, x[parent]) == 0.1 * rng.standard_normal(len(child))
    root = rng.standard_normal((n, n))
    cost = cp.quad_form(x, root @ root.T) + rng.standard_normal(n) @ x
    return cp.Problem(cp.Minimize(cost), [ties, x[0] == 0.3, cp.sum(x[1:4]) >= 1]), x


@pytest.mark.parametrize("seed", range(4))
def test_tied_unknowns_are_substituted_out(seed):
    prob, _ = tied(seed)
    assert_like_clarabel(prob, form="primal")
    assert unknowns(prob) == 4
    assert_like_clarabel(prob, form="dual")


def test_presolve_can_be_turned_off():
    prob, x = tied(0)
    assert_like_clarabel(prob, form="primal", presolve=False)
    assert unknowns(prob) == x.size


@pytest.mark.parametrize("form", FORMS)
def test_a_cycle_of_ties_that_does_not_close_is_proved_infeasible(form):
    x = cp.Variable(6)
    steps, back = x[1:] - x[:-1] == 1, x[0] - x[5] == 1
    prob = cp.Problem(cp.Minimize(cp.sum_squares(x)), [steps, back])
    prob.solve(solver=PENNON(), form=form)
    assert prob.status == "infeasible"
    np.testing.assert_allclose(steps.dual_value, back.dual_value)


@pytest.mark.parametrize("form", FORMS)
def test_a_ray_runs_through_the_ties(form):
    x = cp.Variable(4)
    prob = cp.Problem(cp.Maximize(x[0]), [x[1:] == 2 * x[:-1] + 1, x >= 0])
    prob.solve(solver=PENNON(), form=form)
    assert prob.status == "unbounded"
    ray = prob.solver_stats.extra_stats["direction"]
    np.testing.assert_allclose(ray / ray[0], [1, 2, 4, 8])


def test_a_cycle_that_closes_up_to_rounding_is_no_constraint():
    x = cp.Variable(3)
    ties = [x[1] == 0.1 * x[0] + 0.1, x[2] == 3 * x[1], x[2] == 0.3 * x[0] + 0.3]
    assert cp.Problem(cp.Minimize(cp.square(x[0] - 5)), ties).solve(solver=PENNON()) == pytest.approx(
        0, abs=1e-9
    )


def test_a_matrix_with_tied_entries_has_the_unknowns_of_its_moments():
    order, (i, j) = 7, np.triu_indices(7)
    X, first = cp.Variable((order, order), PSD=True), np.maximum(i + j - order + 1, 0)
    ties = X[i, j][i != first] == X[first, i + j - first][i != first]
    # The least value of t¹² - t², from its moments.
    prob = cp.Problem(cp.Minimize(X[6, 6] - X[1, 1]), [ties, X[0, 0] == 1])
    assert prob.solve(solver=PENNON()) == pytest.approx(6**-1.2 - 6**-0.2)
    assert unknowns(prob) == 2 * order - 2


def test_the_epigraph_of_a_norm_becomes_bounds_in_the_dual():
    rng, (i, j) = np.random.default_rng(0), np.triu_indices(12, 1)
    i, j = (ends[::2] for ends in (i, j))
    X = cp.Variable((12, 12), PSD=True)
    misfit = X[i, i] + X[j, j] - 2 * X[i, j] - rng.uniform(0, 3, len(i))
    prob = cp.Problem(cp.Minimize(cp.norm1(misfit) + cp.trace(X) / 10))
    assert_like_clarabel(prob)
    rows = prob.solver_stats.extra_stats["problem"].evaluate(np.ones(len(i))).linear
    assert unknowns(prob) == len(i) and abs(rows) == pytest.approx(
        np.ones(2 * len(i))
    )  # each limits one unknown


@pytest.mark.parametrize("form", FORMS)
def test_the_epigraph_variable_of_a_constraint_is_substituted_out(form):
    rng, x, s = np.random.default_rng(0), cp.Variable(6), cp.Variable()
    norms = [cp.norm(A[1:] @ x) <= 1 + A[0] @ x / 9 for A in rng.standard_normal((5, 4, 6))]
    boxes = [cp.abs(x[:2]) <= 0.1, cp.abs(x[2:4] - 1) <= s]
    prob = cp.Problem(cp.Minimize(rng.standard_normal(6) @ x + s / 5), norms + boxes)
    assert_like_clarabel(prob, form=form)
    assert form == "dual" or unknowns(prob) == x.size + 1


def test_epigraph_variables_that_share_their_limit_give_up_only_one():
    x = cp.Variable(4)
    prob = cp.Problem(cp.Maximize(x @ [1, 2, 2, 1.5]), [cp.norm(x[:2]) + cp.norm(x[1:]) <= 1])
    assert_like_clarabel(prob, form="primal")
    assert unknowns(prob) == x.size + 1


@pytest.mark.parametrize("form", FORMS)
def test_proofs_pass_through_an_epigraph(form):
    x = cp.Variable(3)
    narrow = cp.Problem(cp.Minimize(x[0]), [cp.norm(x) <= 1, cp.norm(x - 2) <= 1])
    wide = cp.Problem(cp.Minimize(x[0]), [cp.norm(x[1:]) <= 1 - x[0]])
    for prob in (narrow, wide):
        prob.solve(solver=PENNON(), form=form)
    assert (narrow.status, wide.status) == ("infeasible", "unbounded")
    assert min(constraint.dual_value for constraint in narrow.constraints) > 0


def test_an_equality_of_symmetric_matrices_counts_once():
    rng, order = np.random.default_rng(0), 12
    effects = [cp.Variable((order, order), PSD=True) for _ in range(3)]
    gain = sum(
        cp.trace((A @ A.T) @ E) for A, E in zip(rng.normal(size=(3, order, order)), effects, strict=True)
    )
    prob = cp.Problem(cp.Maximize(gain), [sum(effects) == np.eye(order)])
    assert_like_clarabel(prob)
    assert unknowns(prob) == order * (order + 1) // 2


def sum_of_squares(polynomial, degree, factors=({(0, 0): 1},)):
    """That a polynomial in two variables is Σ factor·b'Qb, with all monomials up to this degree in b."""
    basis = [a for a in itertools.product(range(degree + 1), repeat=2) if sum(a) <= degree]
    powers, total = list(itertools.product(range(2 * degree + 3), repeat=2)), 0
    for factor in factors:
        gram = cp.Variable((len(basis),) * 2, PSD=True)
        for shift, weight in factor.items():
            rows = [powers.index(tuple(np.add(a, b) + shift)) for a in basis for b in basis]
            gather = sp.csr_array((np.ones(len(rows)), (rows, range(len(rows)))), (len(powers), len(rows)))
            total += weight * gather @ cp.vec(gram, order="C")
    return total == cp.hstack([polynomial.get(power, 0.0) for power in powers])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("a", [2, 10])
def test_monomials_that_cannot_occur_leave_the_basis(a, form):
    bound = cp.Variable()  # of (x - a)² + (y - x²)² + 1
    valley = {(2, 0): 1, (1, 0): -2 * a, (0, 2): 1, (2, 1): -2, (4, 0): 1, (0, 0): a * a + 1 - bound}
    prob = cp.Problem(cp.Maximize(bound), [sum_of_squares(valley, 2)])
    assert prob.solve(solver=PENNON(), form=form) == pytest.approx(1, rel=1e-3)
    assert (prob.status, prob.solver_stats.extra_stats["problem"].matrix_sizes) == ("optimal", (4,))


def test_diagonal_entries_of_several_matrices_force_each_other_to_zero():
    bound = cp.Variable()  # of x² + 2x + y², with a useless multiplier of x² + y² ≥ 0
    polynomial, factors = (
        {(2, 0): 1, (1, 0): 2, (0, 2): 1, (0, 0): -bound},
        [{(0, 0): 1}, {(2, 0): 1, (0, 2): 1}],
    )
    prob = cp.Problem(cp.Maximize(bound), [sum_of_squares(polynomial, 2, factors)])
    assert prob.solve(solver=PENNON()) == pytest.approx(-1)
    assert max(prob.solver_stats.extra_stats["problem"].matrix_sizes) == 3


def test_a_polynomial_that_is_negative_only_far_away_is_proved_no_sum_of_squares():
    s, t = cp.Variable(), cp.Variable()
    prob = cp.Problem(cp.Minimize(0), [sum_of_squares({(2, 2): s, (2, 0): 1, (0, 2): -3, (0, 0): t}, 2)])
    prob.solve(solver=PENNON())
    assert prob.status == "infeasible"


@pytest.mark.parametrize("form", FORMS)
def test_the_multiplier_of_a_matrix_with_a_zero_line_is_semidefinite(form):
    x = cp.Variable(3)
    M = cp.bmat([[0, x[0] - 1, x[1]], [x[0] - 1, x[2], 1], [x[1], 1, x[0]]])
    inequality = M >> 0
    prob = cp.Problem(cp.Minimize(cp.sum(x) + x[2]), [inequality])
    assert prob.solve(solver=PENNON(), form=form) == pytest.approx(3)
    W = inequality.dual_value
    np.testing.assert_allclose([2 * W[0, 1] + W[2, 2], 2 * W[0, 2], W[1, 1]], [1, 1, 2], atol=1e-5)
    scale = np.diag(W) ** -0.5
    assert np.linalg.eigvalsh(W * scale * scale[:, None])[0] > -1e-6
