"""Whole solves in other namespaces: the answers, where they live, and that the loops stay there."""

import numpy as np
import pytest
import scipy.sparse as sp

import pennon

SWAP = np.array([[0.0, 1], [1, 0]])


def theta(array, n=5):
    """The Lovász number of an odd cycle."""
    unit = np.eye(n)
    edges = [np.outer(unit[i - 1], unit[i]) + np.outer(unit[i], unit[i - 1]) for i in range(n)]
    problem = pennon.Problem(array(np.eye(n + 1)[0]))
    problem.add_matrix_inequality(array(np.ones((n, n))), array([unit, *edges]))
    return problem, n * np.cos(np.pi / n) / (1 + np.cos(np.pi / n))


def projection(array):
    """The point of the simplex nearest to (1, 1/2, -1), which is (3/4, 1/4, 0)."""
    problem = pennon.Problem(array([-1, -0.5, 1]), array(np.eye(3)), bounds=(array(np.zeros(3)), None))
    problem.add_linear(array([[1, 1, 1]]), 1, 1)
    return problem, 0.3125 - 0.875


def hyperbola(array):
    """The least x + 4y with xy >= 1, as a BMI, which is at (2, 1/2)."""
    problem = pennon.Problem(array([1, 4]), bounds=(0, None))
    problem.add_matrix_inequality(array(-SWAP), {}, {(0, 1): array(np.eye(2))})
    return problem, 4.0


def saddle(array):
    """It starts at a stationary point that is no minimum."""
    return pennon.Problem(array([0, 0]), array(np.diag([1, -2])), bounds=(-1, 1)), -1.0


def batch(array, count=30):
    """x[k] >= k + 1, plus x[k - 1]/2 for odd k: blocks with one variable and with two."""
    problem = pennon.Problem(array(np.ones(count)))
    for k in range(count):
        A = {k: array(np.eye(2))} | ({k - 1: array(-np.eye(2) / 2)} if k % 2 else {})
        problem.add_matrix_inequality(array((k + 1) * SWAP), A)
    return problem, count * (count + 1) / 2 + (count // 2) ** 2 / 2


PROBLEMS = [theta, projection, hyperbola, saddle, batch]


def assert_optimal(result, optimum):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("backend", ["dense", "cg"])
@pytest.mark.parametrize("make", PROBLEMS)
@pytest.mark.parametrize("space", ["strict", "strict on another device", "torch"], indirect=True)
def test_a_solve_stays_in_its_namespace(make, backend, space, conversions):
    problem, optimum = make(space)
    result = pennon.solve(problem, backend=backend, callback=lambda snapshot: space.back(snapshot.x) is None)
    assert_optimal(result, optimum)
    assert conversions == []
    expected = pennon.solve(make(np.array)[0], backend="dense")
    for name in ("x", "bound_multipliers", "linear_multipliers"):  # the saddle's two minima differ in sign
        np.testing.assert_allclose(
            abs(space.back(getattr(result, name))), abs(getattr(expected, name)), atol=1e-3
        )
    for found, wanted in zip(result.matrix_multipliers, expected.matrix_multipliers, strict=True):
        np.testing.assert_allclose(space.back(found), wanted, atol=1e-3)


@pytest.mark.parametrize("make", [theta, projection])
def test_the_published_method_stays_too(make, space, conversions):
    problem, optimum = make(space)
    assert_optimal(pennon.solve(problem, acceleration="no"), optimum)
    assert conversions == []


def test_a_block_without_a_constant(space):
    problem = pennon.Problem(space([1, 0]), bounds=([-9, 1], 2))
    problem.add_matrix_inequality(np.zeros((2, 2)), [np.eye(2), SWAP])
    assert_optimal(pennon.solve(problem), 1)


def test_a_block_large_enough_for_lanczos(space, conversions):
    random, order = np.random.default_rng(0), 130
    C = np.cov(random.standard_normal((order, order)))
    problem = pennon.Problem(space([1]))
    problem.add_matrix_inequality(space(C), [space(np.eye(order))])
    assert_optimal(pennon.solve(problem), np.linalg.eigvalsh(C)[-1])
    assert conversions == []


@pytest.mark.parametrize("options", [{"backend": "superlu"}, {"backend": "cg", "preconditioner": "amg"}])
def test_a_sparse_backend_goes_through_numpy_and_comes_back(options, space, conversions):
    problem, optimum = projection(space)
    result = pennon.solve(problem, **options)
    assert_optimal(result, optimum)
    np.testing.assert_allclose(space.back(result.x), [0.75, 0.25, 0], atol=1e-5)
    assert conversions


def test_the_automatic_choice_is_never_a_sparse_factor(space):
    def choice(array):
        problem = pennon.Problem(
            array(np.ones(3000)), sp.diags_array(np.linspace(-1, 1, 3000)), bounds=(0, 1)
        )
        return pennon.solve(problem, outer_iteration_limit=0).options["backend"]

    assert choice(np.array) in ("cholmod", "superlu")
    assert choice(space) in ("dense", "cg")


@pytest.mark.parametrize("make", [theta, projection])
def test_warm_starts_cross_between_namespaces(make, space, conversions):
    (foreign, optimum), (plain, _) = make(space), make(np.array)
    cold = pennon.solve(foreign, x0=space(np.ones(foreign.n_variables)))
    for problem, start in ((foreign, cold), (plain, cold), (foreign, pennon.solve(plain))):
        warm = pennon.solve(problem, warm_start=start)
        assert_optimal(warm, optimum)
        assert warm.newton_steps < cold.newton_steps
        assert type(warm.x) is (np.ndarray if problem is plain else type(space.example))
    assert conversions == []


@pytest.mark.parametrize("backend", ["dense", "cg"])
def test_a_certificate_of_infeasibility(backend, space, conversions):
    problem = pennon.Problem(space([1]), bounds=(None, 0.5))
    problem.add_matrix_inequality(space(SWAP), [space(np.eye(2))])
    result = pennon.solve(problem, backend=backend)
    assert (result.status, conversions) == ("infeasible", [])
    W, (bound,) = (
        space.back(result.certificate.matrix_multipliers[0]),
        space.back(result.certificate.bound_multipliers),
    )
    assert np.linalg.eigvalsh(W)[0] > -1e-9 and bound < 0
    assert np.trace(W) + bound == pytest.approx(0, abs=1e-6)
    assert np.vdot(W, SWAP) + 0.5 * bound == pytest.approx(1)


@pytest.mark.parametrize("backend", ["dense", "cg"])
def test_a_certificate_of_unboundedness(backend, space, conversions):
    problem = pennon.Problem(space([1, -2]))
    problem.add_matrix_inequality(space(-np.eye(2)), space([np.eye(2), SWAP]))
    result = pennon.solve(problem, backend=backend)
    assert (result.status, conversions) == ("unbounded", [])
    t, s = space.back(result.certificate.direction)
    assert t - 2 * s == pytest.approx(-1) and t >= abs(s) - 1e-8


def test_what_presolve_settles_is_in_the_namespace_too(space):
    problem = pennon.Problem(space([1, 1]), bounds=(space([0, 2]), None))
    problem.add_linear(space([[0, 1]]), upper=1)
    result = pennon.solve(problem)
    assert result.status == "infeasible"
    assert space.back(result.x).shape == space.back(result.certificate.bound_multipliers).shape == (2,)
    result = pennon.solve(pennon.Problem(space([1, 1]), bounds=(space([0, -np.inf]), None)))
    np.testing.assert_allclose(space.back(result.certificate.direction), [0, -1])


@pytest.mark.parametrize("make", PROBLEMS)
def test_a_solve_that_is_cut_short_explains_itself(make, space):
    result = pennon.solve(make(space)[0], outer_iteration_limit=1)
    assert result.status == "iteration_limit"
    assert np.isfinite(space.back(result.x)).all() and "largest error" in result.message


def test_multistart_and_the_writers(space, tmp_path):
    problem, optimum = saddle(space)
    result = pennon.multistart(problem, starts=2)
    assert_optimal(result, optimum)
    assert space.back(result.x).shape == (2,)
    result = pennon.solve(theta(space)[0])
    result.write_solution(tmp_path / "solution")
    np.testing.assert_allclose(np.loadtxt(tmp_path / "solution", max_rows=1), space.back(result.x))


def test_one_array_decides_and_single_precision_is_widened(space):
    single = space.xp.asarray([[1, 0], [0, 1]], dtype=space.xp.float32, device=space.device)
    problem = pennon.Problem([1])
    problem.add_matrix_inequality(SWAP, [single])
    np.testing.assert_allclose(space.back(pennon.solve(problem).x), [1], atol=1e-6)


def test_bad_input_is_named_as_for_numpy(space):
    with pytest.raises(pennon.InputError, match=r"c\[1\] is nan"):
        pennon.Problem(space([1, np.nan]))
    with pytest.raises(pennon.InputError, match="H is not symmetric"):
        pennon.Problem(space([1, 1]), space([[1, 2], [0, 1]]))


def test_tensors_that_numpy_cannot_view():
    torch = pytest.importorskip("torch")
    c = torch.tensor([1.0, -2.0], requires_grad=True)
    problem = pennon.Problem(c, torch.eye(2).to_sparse(), bounds=(torch.zeros(2, dtype=torch.bfloat16), None))
    result = pennon.solve(problem, x0=c)
    assert not result.x.requires_grad
    np.testing.assert_allclose(result.x, [0, 2], atol=1e-5)
    assert c.tolist() == [1, -2]


@pytest.mark.parametrize("make", [theta, projection, batch])
def test_the_first_order_phase_runs_in_the_namespace(make, space):
    problem, optimum = make(space)
    result = pennon.solve(problem, first_order_phase="yes")
    assert_optimal(result, optimum)
    assert result._work.hessians == 0
    assert np.isfinite(space.back(result.x)).all()
