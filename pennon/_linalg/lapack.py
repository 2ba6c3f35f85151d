"""The same operations for NumPy, sent straight to LAPACK."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from pennon._linalg.namespace import Array
from pennon._linalg.sparse import narrow
from pennon._linalg.standard import Arrays

# From this order on, one matrix is worth a call to SciPy's LAPACK, the library that keeps its threads.
LARGE = 48
# What a scatter drops goes to so many spare places in turn. In one, each addition would wait for the last.
SPARE = 64
# From this length on, NumPy sums a range faster than a sparse product does.
LONG_SEGMENT = 16

_GEMM = {"d": blas.dgemm, "f": blas.sgemm, "D": blas.zgemm, "F": blas.cgemm}


class NumpyArrays(Arrays):
    """Fortran routines see a C-ordered matrix as its transpose, so lower and upper change places."""

    reads_lower = True

    def __init__(self) -> None:
        self.xp = np
        self.device = "cpu"

    def __reduce__(self) -> str:
        return "NUMPY"

    def asarray(self, values: np.ndarray) -> Array:
        return values

    def take(self, values: Array, index: Array, axis: int = 0) -> Array:
        return values.take(index, axis=axis, mode="clip")

    def scatter(self, places: np.ndarray, size: int) -> Callable[[Array], Array]:
        places = narrow(np.minimum(places, size), size + SPARE)
        places += (places == size) * np.resize(np.arange(SPARE, dtype=np.int8), len(places))

        def add(values: Array) -> Array:
            total = np.zeros(size + SPARE, values.dtype)
            np.add.at(total, places, values)
            return total[:size]

        return add

    def segment_sums(self, ends: np.ndarray) -> Callable[[Array], Array]:
        by_product = super().segment_sums(ends)
        if ends[-1] < LONG_SEGMENT * len(ends):
            return by_product
        return lambda X: np.add.reduceat(X, ends[:-1]) if X.ndim == 1 else by_product(X)

    def put_cross(self, X: Array, index: np.ndarray, rows: Array) -> Array:
        X[:, index], X[index] = rows.T, rows
        return X

    def contiguous(self, X: Array) -> Array:
        return np.ascontiguousarray(X)

    def is_complex(self, X: Array) -> bool:
        return X.dtype.kind == "c"

    def real(self, X: Array) -> Array:
        return X.real

    def conj(self, X: Array) -> Array:
        return X.conj()

    def inner(self, X: Array, Y: Array) -> float:
        return float(np.vdot(X, Y).real)

    def largest(self, X: Array) -> float:
        return float(X.max(initial=0.0))

    def diagonal(self, X: Array) -> Array:
        return X.diagonal(0, -2, -1).real

    def plus_diagonal(self, X: Array, diagonal: Array | float) -> Array:
        result = X.copy()
        result.reshape(*X.shape[:-2], -1)[..., :: X.shape[-1] + 1] += diagonal
        return result

    def matmul(self, X: Array, Y: Array) -> Array:
        if not (_is_one_large(X) and _is_one_large(Y) and X.dtype == Y.dtype):
            return X @ Y
        gemm = _GEMM[X.dtype.char]
        (a, flip_a), (b, flip_b) = _for_fortran(Y), _for_fortran(X)
        out = np.empty((*X.shape[:-1], Y.shape[-1]), X.dtype)
        gemm(1.0, a, b, trans_a=flip_a, trans_b=flip_b, c=_matrix(out).T, overwrite_c=True)
        return out

    def gram(self, X: Array) -> Array:
        if not _is_one_large(X):
            return np.ascontiguousarray(X) @ np.ascontiguousarray(X.conj().mT)
        if self.is_complex(X):
            return _mirror(blas.zherk(1.0, _matrix(X).T, trans=2).T).reshape(*X.shape[:-1], -1)
        a, flip = _for_fortran(X)
        return _mirror(blas.dsyrk(1.0, a, trans=not flip).T).reshape(*X.shape[:-1], -1)

    def cholesky(self, X: Array, overwrite: bool = False) -> Array | None:
        if not _is_one(X):
            return super().cholesky(X)
        factor, failed = _routine(X, lapack.dpotrf, lapack.zpotrf)(_matrix(X).T, overwrite_a=overwrite)
        return None if failed or not math.isfinite(factor.trace().real) else factor.T.reshape(X.shape)

    def lower_inverse(self, L: Array) -> Array:
        if _is_one(L):
            return _routine(L, lapack.dtrtri, lapack.ztrtri)(_matrix(L).T)[0].T.reshape(L.shape)
        count, order = L.shape[:2]
        if count < 4 * order:
            invert = _routine(L, lapack.dtrtri, lapack.ztrtri)
            return np.array([invert(factor.T)[0].T for factor in L])
        # Substitution over the whole stack, row by row, beats one LAPACK call for each small matrix.
        inverse, pivots = np.zeros_like(L), 1 / self.diagonal(L)
        rows = L * -pivots[:, :, None]
        for i in range(order):
            inverse[:, i : i + 1, :i] = rows[:, i : i + 1, :i] @ inverse[:, :i, :i]
            inverse[:, i, i] = pivots[:, i]
        return inverse

    def cholesky_inverse(self, L: Array) -> Array:
        if not _is_one_large(L):
            return super().cholesky_inverse(L)
        return _mirror(_routine(L, lapack.dpotri, lapack.zpotri)(_matrix(L).T)[0].T).reshape(L.shape)

    def lower_solvers(self, L: Array) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        def solve(b: Array, flip: int) -> Array:
            if not b.size:  # BLAS refuses that
                return b
            return trsv(L.T, b, trans=flip) if b.ndim == 1 else trsm(1.0, L.T, b, trans_a=flip)

        trsv, trsm = _routine(L, blas.dtrsv, blas.ztrsv), _routine(L, blas.dtrsm, blas.ztrsm)
        return lambda b: solve(b, 1), lambda b: solve(b.conj(), 0).conj()

    def times_vector(self, X: Array) -> Callable[[Array], Array]:
        if self.is_complex(X):
            return super().times_vector(X)
        return partial(blas.dsymv, 1.0, np.asfortranarray(_for_fortran(X)[0]))  # it reads only half of X

    def eigh(self, X: Array) -> tuple[Array, Array]:
        if not _is_one_large(X):
            return super().eigh(X)
        values, vectors, _ = _routine(X, lapack.dsyevd, lapack.zheevd)(_matrix(X).T)
        return values.reshape(X.shape[:-1]), vectors.conj().reshape(X.shape)

    def least_eigenvalues(self, X: Array) -> Array:
        if not _is_one(X):
            return np.linalg.eigvalsh(X)[..., 0]
        values = _routine(X, lapack.dsyevr, lapack.zheevr)(
            _matrix(X).T, compute_v=False, range="I", il=1, iu=1
        )[0]
        return values[:1].reshape(X.shape[:-2])


def _routine(X: np.ndarray, real: Callable, for_complex: Callable) -> Callable:
    return for_complex if X.dtype.kind == "c" else real


def _is_one(X: np.ndarray) -> bool:
    return X.ndim == 2 or (X.ndim == 3 and len(X) == 1)


def _is_one_large(X: np.ndarray) -> bool:
    return X.size >= LARGE**2 and _is_one(X)


def _matrix(X: np.ndarray) -> np.ndarray:
    return X if X.ndim == 2 else X[0]


def _for_fortran(X: np.ndarray) -> tuple[np.ndarray, bool]:
    """X' without a copy: a Fortran-ordered matrix, and whether it has yet to be transposed."""
    X = _matrix(X)
    return (X, True) if X.flags.f_contiguous else (X.T, False)


def _mirror(lower: np.ndarray) -> np.ndarray:
    whole = lower + lower.conj().T
    np.fill_diagonal(whole, lower.diagonal())
    return whole


NUMPY = NumpyArrays()
