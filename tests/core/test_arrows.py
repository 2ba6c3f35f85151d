"""Cones that presolve finds in matrix inequalities, and the way back to those."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from internals import examined, pipeline_of
from pennon._presolve import arrows
from pennon._problem.problem import data_of

N = 6


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(arrows, "LEAST_WORK", 1.0)


def arrow(rng, order, hub):
    """A₀ and the Aᵢ of an arrow that is the identity at x = 0."""
    A = np.zeros((1 + N, order, order))
    A[:, hub, :] = A[:, :, hub] = rng.standard_normal((1 + N, order))
    A[:, range(order), range(order)] = rng.standard_normal((1 + N, 1))
    A[:, hub, hub], A[0] = rng.standard_normal(1 + N), 0
    return -np.eye(order), A[1:]


def reduced(problem, **options):
    return pipeline_of(problem, **options).reduced


def assert_solved(problem, result):
    """By the user's own data, whatever presolve made of it."""
    data = data_of(problem)
    assert result.status == "optimal"
    assert examined(problem, result.x, result._multipliers).errors.largest < 2e-7
    assert all(np.linalg.eigvalsh(W)[0] > -1e-12 for W in result.matrix_multipliers)
    assert (data.cones.eigenvalues(result._multipliers.cones.values)[0] > -1e-12).all()


def mixed(seed=0):
    """Four arrows, three blocks that only resemble one, and a cone."""
    rng = np.random.default_rng(seed)
    problem = pennon.Problem(rng.standard_normal(N))
    blocks = [arrow(rng, *how) for how in ((2, 0), (4, 0), (5, 3), (4, 1), (4, 0), (4, 0), (3, 0))]
    blocks[4][1][2, 3, 3] += 1e-9
    blocks[5][1][2, 2, 3] = blocks[5][1][2, 3, 2] = 0.1
    blocks[6][0][2, 2] = -2
    for A0, A in blocks:
        problem.add_matrix_inequality(A0, A)
    problem.add_second_order_cones(rng.standard_normal((3, N)), [1, 0, 0])
    return problem


@pytest.mark.parametrize("seed", range(3))
def test_arrows_are_solved_as_cones_and_nothing_else_is(eager, seed):
    problem = mixed(seed)
    assert (reduced(problem).cones.sizes.tolist(), reduced(problem).sizes.tolist()) == (
        [3, 3, 5, 6, 5],
        [4, 4, 3],
    )
    assert_solved(problem, cold := pennon.solve(problem))
    assert_solved(problem, warm := pennon.solve(problem, warm_start=cold))
    assert warm.newton_steps < cold.newton_steps / 3


def test_arrows_stay_matrices_where_they_cost_little_or_must(monkeypatch):
    assert len(reduced(mixed()).sizes) == 7
    monkeypatch.setattr(arrows, "LEAST_WORK", 1.0)
    assert len(reduced(mixed(), presolve_block_detect="no").sizes) == 7
    bilinear = pennon.Problem(np.ones(N))
    bilinear.add_matrix_inequality(*arrow(np.random.default_rng(0), 2, 0), {(0, 1): np.eye(2)})
    assert not len(reduced(bilinear).cones)


def test_a_huge_schur_complement_is_one_cone_with_a_factored_multiplier():
    """Minimise t - 2Σx with [[t, x'], [x, I]] ⪰ 0."""
    n, line = 20_000, np.arange(1, 20_001)
    problem = pennon.Problem(np.r_[1.0, np.full(n, -2.0)])
    places = {"row": np.r_[0, 0 * line, line], "column": np.r_[0, line, line]}
    variable, value = np.r_[0, line, np.full(n, -1)], np.r_[np.ones(n + 1), -np.ones(n)]
    problem.add_matrix_inequalities([n + 1], block=0, variable=variable, value=value, **places)
    result = pennon.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-n, rel=1e-6))
    R = result.multiplier_factor(0)
    assert R.shape == (n + 1, 2) and np.allclose(R @ R[0], np.r_[1, -np.ones(n)], atol=1e-5)


def test_a_proof_comes_back_as_matrices(eager):
    problem = mixed()
    problem.add_linear(np.ones(N), lower=100)
    result = pennon.solve(problem)
    proof, data = result.certificate, data_of(problem)
    W, z = sp.block_diag(list(proof.matrix_multipliers)), proof.cone_multipliers[0]
    assert result.status == "infeasible" and np.linalg.eigvalsh(W.toarray())[0] > -1e-12
    for x in np.eye(N + 1, N):
        weighted = W.multiply(sp.block_diag(list(problem.evaluate(x).matrices))).sum() + z @ data.cones.value(
            x
        )
        assert weighted + proof.linear_multipliers[0] * (x.sum() - 100) == pytest.approx(-1)


def tree(cost=0.0, circle=False, **more):
    """2x₆ >= ‖(x₀ + 1, x₁)‖, 3x₅ >= ‖(x₂, -5x₆)‖ and 2·x₄·1 >= ‖(x₅/2, x₃ - 2)‖²."""
    G, h = np.zeros((10, 7)), np.zeros(10)
    G[[0, 1, 2, 3, 4, 5, 6, 8, 9], [6, 0, 1, 5, 2, 6, 4, 5, 3]] = 2, 1, 1, 3, 1, -5, 1, 0.5, 1
    h[[1, 7, 9]] = 1, 1, -2
    if circle:
        G[[2, 2, 8, 8], [1, 5, 5, 1]] = 0, 0.01, 0, 1
    problem = pennon.Problem([1.0, -2.0, 0.5, 1.0, 1.0, cost, 0.0], **more)
    problem.add_second_order_cones(G, h, [3, 3, 4], [False, False, True])
    return problem


def test_a_tree_of_cones_is_solved():
    problem = tree()
    assert_solved(problem, cold := pennon.solve(problem))
    assert cold.objective == pytest.approx(pennon.solve(problem, acceleration="no").objective, rel=1e-6)
    assert_solved(problem, warm := pennon.solve(problem, warm_start=cold))
    assert warm.newton_steps < cold.newton_steps / 3


@pytest.mark.parametrize(
    "problem",
    [
        tree(cost=0.1),
        tree(bounds=(None, [np.inf] * 6 + [1])),
        tree(circle=True, bounds=([-9] * 5 + [None] * 2, None)),
    ],
)
def test_a_link_may_have_another_use(problem):
    assert_solved(problem, pennon.solve(problem))


def test_a_ray_of_a_tree_keeps_its_links_feasible():
    cones = data_of(tree()).cones
    problem = pennon.Problem([-10.0, -1.0, 0.0, 0.0, 1.0, 0.0, 0.0])
    problem.add_second_order_cones(cones.G, cones.h, cones.sizes)
    result, cones = pennon.solve(problem), data_of(problem).cones
    d = result.certificate.direction
    assert (result.status, data_of(problem).c @ d) == ("unbounded", pytest.approx(-1))
    assert cones.eigenvalues(replace(cones, h=0 * cones.h).value(d))[0].min() > -1e-12


@pytest.mark.parametrize(("name", "cones"), [("nql30", 900), ("sched_50_50_scaled", 1)])
def test_the_cones_of_a_sedumi_file_are_read_as_cones(data, name, cones):
    problem = pennon.read(data / "cones" / f"{name}.mat.gz")
    assert not problem.matrix_sizes and len(problem.cone_sizes) == cones
    result = pennon.solve(problem)
    assert result.status == "optimal" and result.newton_steps < 35
    assert examined(problem, result.x, result._multipliers).errors.largest < 2e-7
