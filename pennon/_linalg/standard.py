"""The operations that a solve needs, written against the array API standard alone.

Stacks of matrices have the shape (count, order, order). If they are complex, a transpose X' also conjugates.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import daxpy, saxpy

from pennon._linalg.namespace import Array
from pennon._linalg.scalars import Scalars
from pennon._linalg.sparse import Sparse
from pennon._runtime.memory import is_out_of_memory


class Arrays(Scalars):
    """Linear algebra in any namespace that follows the array API standard."""

    reads_lower = False  # whether `cholesky` is sure to read the lower triangle alone
    chunk_scale = 1  # how many times a CPU's cache a piece of work should fill

    def scatter(self, places: np.ndarray, size: int) -> Callable[[Array], Array]:
        """The map that adds values[k] into entry places[k] of a zero vector, unless places[k] >= size."""
        is_kept = places < size
        kept = places[is_kept]
        columns = (np.ones(len(kept)), kept, np.r_[0, np.cumsum(is_kept)])
        return Sparse(self, sp.csc_array(columns, shape=(size, len(places)))).__matmul__

    def totals(self, places: np.ndarray, size: int) -> Callable[[Array], Array]:
        """Like `scatter`, for real values that are all kept. They are added in double precision."""
        if self.xp is np and len(places):
            return lambda values: np.bincount(places, values, size)
        add = self.scatter(places, size)
        return lambda values: add(self.cast(values, self.xp.float64))

    def segment_sums(self, ends: np.ndarray) -> Callable[[Array], Array]:
        """The map that adds up the rows between each two neighbours in `ends`. No such range is empty."""
        return Sparse(self, sp.csr_array((np.ones(ends[-1]), np.arange(ends[-1]), ends))).__matmul__

    def plus_multiple(self, Y: Array, a: Array | float, X: Array) -> Array:
        """Y + aX, for real arrays of one type. Y itself may be overwritten."""
        if self.xp is not np:
            return Y + a * X
        return (daxpy if Y.dtype == np.float64 else saxpy)(X.ravel(), Y.ravel(), a=a).reshape(Y.shape)

    def put_cross(self, X: Array, index: np.ndarray, rows: Array) -> Array:
        """X with `rows` in the rows and columns `index`. X itself may be overwritten."""
        source = np.full(X.shape[0], -1)
        source[index] = np.arange(len(index))
        spread, chosen = self.take(rows, self.asarray(np.maximum(source, 0))), self.asarray(source >= 0)
        return self.xp.where(chosen[:, None], spread, self.xp.where(chosen[None, :], spread.mT, X))

    def contiguous(self, X: Array) -> Array:
        return X

    def is_complex(self, X: Array) -> bool:
        return X.dtype in (self.xp.complex128, self.xp.complex64)

    def real(self, X: Array) -> Array:
        return self.xp.real(X) if self.is_complex(X) else X

    def conj(self, X: Array) -> Array:
        return self.xp.conj(X) if self.is_complex(X) else X

    def transpose(self, X: Array) -> Array:
        return self.conj(X).mT

    def cast(self, X: Array, dtype: object) -> Array:
        """X itself, if it has that type."""
        return X if X.dtype == dtype else self.xp.astype(X, dtype)

    def in_single_precision(self, X: Array) -> Array:
        return self.xp.astype(X, self.xp.complex64 if self.is_complex(X) else self.xp.float32)

    def inner(self, X: Array, Y: Array) -> float:
        return float(self.dot(X, Y))

    def norm(self, X: Array) -> float:
        return math.sqrt(self.inner(X, X))

    def largest(self, X: Array) -> float:
        """The largest entry, or zero if that is larger."""
        return max(float(self.xp.max(X)), 0.0) if math.prod(X.shape) else 0.0

    def diagonal(self, X: Array) -> Array:
        return self.real(self.xp.linalg.diagonal(X))

    def plus_diagonal(self, X: Array, diagonal: Array | float) -> Array:
        """X plus a multiple of the identity, or plus the given diagonals."""
        return X + self.eye(X.shape[-1]) * (diagonal if isinstance(diagonal, float) else diagonal[..., None])

    def plus_transpose(self, X: Array) -> Array:
        return X + self.transpose(X)

    def matmul(self, X: Array, Y: Array) -> Array:
        return X @ Y

    def gram(self, X: Array) -> Array:
        """XX'."""
        return X @ self.transpose(X)

    def cholesky(self, X: Array, overwrite: bool = False) -> Array | None:
        """L with LL' = X, or None unless all of X is positive definite."""
        try:
            L = self.xp.linalg.cholesky(X)
        except (ValueError, RuntimeError) as error:  # the standard leaves the failure to each library
            if is_out_of_memory(error):
                raise
            return None
        return L if math.isfinite(float(self.xp.sum(self.diagonal(L)))) else None

    def lower_inverse(self, L: Array) -> Array:
        return self.xp.linalg.inv(L)

    def cholesky_inverse(self, L: Array) -> Array:
        return self.gram(self.transpose(self.lower_inverse(L)))

    def lower_solvers(self, L: Array) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """The maps b ↦ L⁻¹b and b ↦ L⁻ᵀb of one triangular matrix."""
        inverse = self.lower_inverse(L)
        transposed = self.transpose(inverse)
        return lambda b: inverse @ b, lambda b: transposed @ b

    def times_vector(self, X: Array) -> Callable[[Array], Array]:
        """The map v ↦ Xv of one symmetric matrix."""
        return lambda v: X @ v

    def eigh(self, X: Array) -> tuple[Array, Array]:
        return tuple(self.xp.linalg.eigh(X))

    def least_eigenvalues(self, X: Array) -> Array:
        return self.xp.min(self.xp.linalg.eigvalsh(X), axis=-1)
