"""The operations that stand in for what the standard lacks."""

import numpy as np
import pytest
import scipy.sparse as sp

from pennon._linalg.arrays import arrays_like, to_numpy
from pennon._linalg.sparse import Sparse


@pytest.mark.parametrize(
    ("shape", "density"), [((40, 30), 0.05), ((9, 30), 0.6), ((3, 4), 0), ((0, 4), 0), ((4, 0), 0)]
)
def test_sparse_products(shape, density, space):
    random = np.random.default_rng(0)
    dense = random.standard_normal(shape) * (random.random(shape) < density)
    matrix = sp.csr_array(dense)
    ours = Sparse(arrays_like(space.example), matrix)
    doubled = ours.with_values(space(2 * matrix.data))
    for X in (random.standard_normal(shape[1]), random.standard_normal((shape[1], 3))):
        np.testing.assert_allclose(space.back(ours @ space(X)), dense @ X, atol=1e-14, strict=True)
        np.testing.assert_allclose(space.back(doubled @ space(X)), 2 * dense @ X, atol=1e-14, strict=True)


def test_sparse_products_of_other_types(space):
    arrays, random = arrays_like(space.example), np.random.default_rng(0)
    dense = random.standard_normal((5, 600)) * (random.random((5, 600)) < [[0.9], [0], [0.01], [0.5], [0]])
    X = random.standard_normal((600, 2))
    for A, B in ((dense, X * (1 + 2j)), (dense * (2 - 1j), X), (dense * 1j, X * (1 + 2j)), (dense, X[:, :0])):
        product = Sparse(arrays, sp.csr_array(A)) @ arrays.asarray(B)
        np.testing.assert_allclose(to_numpy(product), A @ B, atol=1e-12, strict=True)
    single = Sparse(arrays, sp.csr_array(dense.astype(np.float32))) @ arrays.in_single_precision(space(X))
    np.testing.assert_allclose(to_numpy(single), (dense @ X).astype(np.float32), atol=1e-4, strict=True)


def test_scatter_adds_repeats(space):
    scatter = arrays_like(space.example).scatter
    assert space.back(scatter(np.array([3, 0, 3, 3]), 5)(space([1, 2, 4, 8]))).tolist() == [2, 0, 0, 13, 0]
    assert space.back(scatter(np.zeros(0, int), 2)(space([]))).tolist() == [0, 0]


@pytest.mark.parametrize("corner", [-1, 0, np.nan, np.inf])
def test_one_bad_matrix_fails_the_cholesky_of_a_stack(corner, space):
    assert arrays_like(space.example).cholesky(space([np.eye(2), np.diag([1, corner])])) is None


def test_triangular_solves(space):
    arrays, L = arrays_like(space.example), np.tril(np.arange(1.0, 10).reshape(3, 3))
    np.testing.assert_allclose(
        space.back(arrays.lower_inverse(space([L, 2 * L])))[1] @ L, np.eye(3) / 2, atol=1e-15
    )
    forward, backward = arrays.lower_solvers(space(L))
    for b in (np.array([1.0, 2, 3]), np.ones((3, 2))):
        np.testing.assert_allclose(L @ space.back(forward(space(b))), b)
        np.testing.assert_allclose(L.T @ space.back(backward(space(b))), b)


def test_scalars_are_read_together(space):
    arrays, v = arrays_like(space.example), space([3, -4])
    rough, turned = arrays.in_single_precision(v), arrays.asarray(np.array([3j, 4]))
    scalars = arrays.dot(rough, rough), arrays.dot(turned, turned), arrays.peak(v), arrays.peak(v[:0])
    assert arrays.read(*scalars) == [25, 25, 4, 0]
    assert arrays.read() == []


def test_an_iteration_runs_only_a_little_ahead_of_its_reader(space):
    arrays, made = arrays_like(space.example), []

    def steps():
        for k in range(100):
            made.append(k)
            yield k, (space(k), space(-k))

    for wanted, (k, values) in zip(range(100), arrays.ahead(steps()), strict=True):
        assert (k, values) == (wanted, [wanted, -wanted])
        assert made[-1] <= k + min(1 + k / 4, 7)
