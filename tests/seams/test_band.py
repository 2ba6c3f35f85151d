"""A narrow block takes a band factor, and must compute what a dense factor does."""

import numpy as np
import pytest

from pennon._cones.cone import SymmetricTerm
from pennon._cones.semidefinite import MatrixTerm, Semidefinite
from pennon._linalg.arrays import NUMPY
from pennon._linalg.band import Band
from pennon._linalg.cholesky import BandFactor, DenseFactor, factor_of
from pennon.protocols import MatrixBlock

ORDER, P, MU = 261, 0.7, 0.3
# The width of the band, and the full rows at its end.
SHAPES = [(0, 0), (1, 0), (9, 0), (40, 0), (0, 1), (7, 1), (12, 27)]


def narrow(rng, width, border):
    row, column = np.indices((ORDER, ORDER))
    X = rng.standard_normal((ORDER, ORDER)) * (rng.random((ORDER, ORDER)) < 0.6)
    X *= (abs(row - column) <= width) | (np.maximum(row, column) >= ORDER - border)
    return X + X.T


def with_least_eigenvalue(X, least):
    return X + (least - np.linalg.eigvalsh(X)[0]) * np.eye(ORDER)


class Line(MatrixBlock):
    count, order, variables = 1, ORDER, np.zeros((1, 1), np.int64)

    def __init__(self, D):
        self.D = D[None]

    def apply(self, v):
        return v[0] * self.D


def assert_close(found, expected, tolerance=1e-10):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * abs(np.asarray(expected)).max())


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("slope", ["alike", "wider", "full"])
def test_the_penalty_is_that_of_a_dense_factor(shape, slope):
    rng, v = np.random.default_rng(0), np.array([0.4])
    A = with_least_eigenvalue(narrow(rng, *shape), -P / 2)[None]
    block = Line(narrow(rng, *{"alike": shape, "wider": (15, 2), "full": (ORDER, 0)}[slope]))
    U, W = (G @ G.mT / ORDER for G in rng.standard_normal((2, 1, ORDER, ORDER)))
    cone = Semidefinite(NUMPY, 1, block, np.ones((1, ORDER)))
    term = cone.term(v, A, U, P, MU, True)
    dense = MatrixTerm(cone, block, A, DenseFactor(NUMPY, np.linalg.cholesky(term.T)), U, P, MU)
    assert isinstance(term.interior, BandFactor)

    M = dense.weight(W)
    for figure in (
        lambda t: t.Z,
        lambda t: t.V,
        lambda t: t.weight(W),
        lambda t: t.response(v, M),
        lambda t: t.change(v, M),
        lambda t: t.second_order(v, W, M),
        lambda t: t.value(),
        lambda t: t.used(),
        lambda t: t.interior.lowest(block.D),
    ):
        assert_close(figure(term), figure(dense))
    assert_close(dense.second_order(v, W, M), SymmetricTerm.second_order(dense, v, W, M))
    assert (term.V.mT == term.V).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("least", [-30.0, -1e-7, 1e-7])
def test_a_band_knows_how_indefinite_it_is(shape, least):
    X = with_least_eigenvalue(narrow(np.random.default_rng(1), *shape), least)
    assert Band.of(X).negative_part() == pytest.approx(max(-least, 0), rel=1e-7, abs=1e-13)
    assert factor_of(NUMPY, X[None], -least - 1e-9) is None
    assert isinstance(factor_of(NUMPY, X[None], -least + 1e-9), BandFactor)


@pytest.mark.parametrize("size", [0.0, 1e-310, 1e307])
def test_bisection_ends_at_the_ends_of_the_range(size):
    assert Band.of(-size * np.eye(ORDER)).negative_part() == pytest.approx(size, rel=1e-7)


@pytest.mark.parametrize("place", [(0, 0), (50, 48), (ORDER - 1, 3), (ORDER - 1, ORDER - 1)])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_band_with_a_number_missing_has_no_factor(place, value):
    X = with_least_eigenvalue(narrow(np.random.default_rng(2), 5, 2), 1.0)
    X[place] = X[place[::-1]] = value
    assert factor_of(NUMPY, X[None]) is None


def test_an_inverse_never_decays_into_subnormal_numbers():
    X = np.eye(ORDER, k=1) + 50 * np.eye(ORDER) + np.eye(ORDER, k=-1)
    Z = factor_of(NUMPY, X[None]).inverse[0]
    assert abs(Z).min() > 1e-100
    assert_close(Z @ X, np.eye(ORDER), 1e-15)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_inverse_of_a_nearly_singular_band_is_accurate_in_its_own_metric(shape):
    X = with_least_eigenvalue(narrow(np.random.default_rng(4), *shape), 1e-9)
    L, Z = np.linalg.cholesky(X), factor_of(NUMPY, X[None]).inverse[0]
    assert_close(L.T @ Z @ L, np.eye(ORDER), 1e-5)


def test_a_wide_or_hermitian_matrix_takes_a_dense_factor():
    X = with_least_eigenvalue(narrow(np.random.default_rng(3), ORDER // 2, 0), 1.0)
    for matrix in (X, np.eye(ORDER, dtype=complex)):
        assert isinstance(factor_of(NUMPY, matrix[None]), DenseFactor)
