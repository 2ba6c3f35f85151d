"""RR' must pass the tests that the multiplier passes, with no needless columns."""

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from pennon._linalg.gram import gram_factor


def factor(W):
    return gram_factor(sp.csr_array(W), shares_columns=False).toarray()


def test_the_factor_of_a_graded_multiplier_is_dual_feasible():
    """The constraints ⟨A[i], W⟩ = c[i] fix the diagonal of W at 1e-9, 1 and 1e9."""
    d = np.array([1e-9, 1, 1e9])
    problem = pennon.Problem(np.ones(3))
    problem.add_matrix_inequality(
        (1 - np.eye(3)) * -(np.outer(d, d) ** -0.5), [np.diag(e / d) for e in np.eye(3)]
    )
    result = pennon.solve(problem)
    R = result.multiplier_factor(0)
    assert result.status == "optimal"
    np.testing.assert_allclose(np.diag(R @ R.T) / d, 1, rtol=1e-6)


def test_a_stiff_matrix_keeps_its_small_eigenvalues():
    """As in a truss's multiplier, the differences of large entries are what the data reads."""
    order = 400
    W = 1e4 + 1e-9 * np.eye(order)
    R, differences = factor(W), np.diff(np.eye(order), axis=0)
    np.testing.assert_allclose(((differences @ R) ** 2).sum(axis=1), 2e-9, rtol=0.02)


@pytest.mark.parametrize("spread", [0, 8])
@pytest.mark.parametrize(("order", "rank"), [(2, 1), (30, 3), (300, 1), (300, 100)])
def test_a_low_rank_stays(order, rank, spread):
    random = np.random.default_rng(0)
    F = random.standard_normal((order, rank)) * 10 ** random.uniform(-spread, spread, (order, 1))
    R, sizes = factor(F @ F.T), np.linalg.norm(F, axis=1, keepdims=True)
    assert R.shape == (order, rank)
    assert abs((R @ R.T - F @ F.T) / sizes / sizes.T).max() < 1e-13


@pytest.mark.parametrize("seed", range(5))
def test_noise_that_makes_a_matrix_indefinite_is_not_magnified(seed):
    random = np.random.default_rng(seed)
    F, noise = random.standard_normal((40, 3)), 1e-11 * random.standard_normal((40, 40))
    F[::4] *= 1e-9
    R = factor(W := F @ F.T + noise + noise.T)
    assert abs(R @ R.T - W).max() < 2e-10 and R.shape[1] < 8
