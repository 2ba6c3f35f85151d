"""A product that is formed only where the data reads it."""

import numpy as np
import pytest
import scipy.sparse as sp

from pennon._linalg.sampled import SampledProduct

ORDER = 301
ROW, COLUMN = np.indices((ORDER, ORDER))
PATTERNS = {
    "diagonal": ROW == COLUMN,
    "one entry": (ROW == 5) & (COLUMN == 5),
    "corners": abs(ROW - COLUMN) == ORDER - 1,
    "bands": np.isin(abs(ROW - COLUMN), [0, 3, 140]) & (ROW + COLUMN < ORDER),
    "arrow": (abs(ROW - COLUMN) < 3) | (np.maximum(ROW, COLUMN) == ORDER - 1),
}


def normal(rng, unit, *shape):
    return rng.standard_normal(shape) + unit * rng.standard_normal(shape)


@pytest.mark.parametrize("name", PATTERNS)
@pytest.mark.parametrize("unit", [0, 1j])
def test_it_matches_the_whole_product(name, unit):
    rng = np.random.default_rng(0)
    A, (X, Y) = normal(rng, unit, 3, ORDER, ORDER) * PATTERNS[name], normal(rng, unit, 2, ORDER, ORDER)
    A = A + A.conj().mT
    sampled = SampledProduct.of(sp.csr_array(A.reshape(3, -1)), ORDER)
    np.testing.assert_allclose(sampled(X, Y), np.einsum("kij,ji->k", A, X @ Y).real, rtol=1e-10)


@pytest.mark.parametrize("density", [0.0, 0.01, 1.0])
def test_it_is_not_offered_for_scattered_or_full_data(density):
    A = np.random.default_rng(0).random((1, ORDER**2)) < density
    assert SampledProduct.of(sp.csr_array(1.0 * A), ORDER) is None
