"""Factors of stacks, by every route that their length and their kind select, against plain NumPy."""

import numpy as np
import pytest

from pennon._linalg.arrays import NUMPY
from pennon._linalg.stacks import ACCURACY, LongStackFactor, StackFactor

SHAPES = [(3, 5), (30, 12), (100, 12), (300, 11), (200, 1), (64, 2)]


def stacks(count, order, units=(1,)):
    """Positive definite matrices with rows of very different sizes, and directions of the same sizes."""
    random = np.random.default_rng(count)
    B, D = random.standard_normal((2, count, order, order, len(units))) @ np.array(units)
    size = 10 ** random.uniform(-3, 3, (count, order, 1))
    return (B @ B.conj().mT + 0.1 * np.eye(order)) * size * size.mT, (D + D.conj().mT) * size * size.mT


@pytest.mark.parametrize("units", [(1,), (1, 1j)])
@pytest.mark.parametrize(("count", "order"), SHAPES)
def test_a_factor_agrees_with_numpy(count, order, units):
    X, D = stacks(count, order, units)
    given, factor, whitener = X.copy(), StackFactor.of(NUMPY, X), np.linalg.inv(np.linalg.cholesky(X))
    inverse = whitener.conj().mT @ whitener
    assert isinstance(factor, LongStackFactor) == (count >= 16 * order and len(units) == 1)
    np.testing.assert_allclose(factor.inverse, inverse, rtol=1e-6)
    np.testing.assert_allclose(factor.solve(D), inverse @ D, rtol=1e-5)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(X)[1].sum())
    assert factor.least_eigenvalue() == pytest.approx(1 / np.linalg.eigvalsh(inverse).max(), rel=ACCURACY)
    hollow = D * (1 - np.eye(order))  # its diagonal gives no hint
    for direction in (D, hollow - X):
        least = np.linalg.eigvalsh(whitener @ direction @ whitener.conj().mT).min()
        assert factor.lowest(direction) == pytest.approx(least, rel=ACCURACY)
        assert factor.lowest(direction, negligible=-2 * least) >= 2 * least
    np.testing.assert_array_equal(X, given)


@pytest.mark.parametrize("entry", [-1.0, 0.0, np.nan, np.inf])
@pytest.mark.parametrize(("count", "order"), SHAPES)
def test_one_bad_matrix_is_noticed(count, order, entry):
    X, D = stacks(count, order)
    if not np.isfinite(entry):
        D[-1, 0, -1] = D[-1, -1, 0] = entry
        with np.errstate(invalid="ignore"):
            assert StackFactor.of(NUMPY, X).lowest(D) == -np.inf
    for row in (0, -1):
        bad = X.copy()
        bad[-2, row, row] = entry
        assert StackFactor.of(NUMPY, bad) is None
