"""Stacks of matrices as plain vectors, and the projection of those onto the semidefinite cone."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._cones.cone import Projection, VectorPacking
from pennon._linalg.arrays import Array, Arrays


class Triangles(VectorPacking):
    """A stack of matrices by their lower triangles, with √2 times each entry off the diagonal.

    The imaginary parts of a Hermitian matrix follow its real ones. `coefficients` has a row for each entry of
    the stack, and `constant` is A(0).
    """

    def __init__(self, arrays: Arrays, coefficients: sp.sparray, constant: Array) -> None:
        self._arrays, self._shape = arrays, (count, order, _) = arrays, tuple(constant.shape)
        row, column = np.tril_indices(order)
        weights, parts = np.where(row == column, 1.0, 2**0.5), [np.arange(len(row))]
        if arrays.is_complex(constant):
            below = np.flatnonzero(row > column)
            parts.append(len(row) + np.arange(len(below)))
            row, column = np.r_[row, row[below]], np.r_[column, column[below]]
            weights = np.r_[weights, -1j * weights[below]]

        # A packed number is the real part of a weight times an entry. Each part of an entry comes from one.
        matrices, self._sources = np.arange(count)[:, None], []
        for part in parts:
            places, factors = np.zeros((order, order), np.int64), np.zeros((order, order), weights.dtype)
            places[row[part], column[part]] = places[column[part], row[part]] = part
            factors[row[part], column[part]] = 1 / weights[part]
            factors[column[part], row[part]] = 1 / weights[part].conj()
            places = (matrices * len(row) + places.ravel()).ravel()
            self._sources.append((arrays.asarray(places), arrays.asarray(factors)))
        lower, weights = (matrices * order**2 + row * order + column).ravel(), np.tile(weights, count)
        self._lower, self._weights = arrays.asarray(lower), arrays.asarray(weights)
        self.G = sp.csr_array((sp.diags_array(weights) @ sp.csr_array(coefficients)[lower]).real, copy=True)
        self.G.eliminate_zeros()
        self.h = -self.pack(constant)

    def pack(self, X: Array) -> Array:
        arrays = self._arrays
        return arrays.real(self._weights * arrays.take(arrays.xp.reshape(X, (-1,)), self._lower))

    def unpack(self, y: Array) -> Array:
        take, reshape = self._arrays.take, self._arrays.xp.reshape
        first, *others = (
            reshape(take(y, places), self._shape) * factors for places, factors in self._sources
        )
        return sum(others, first)

    def projected(self, y: Array) -> tuple[Array, Projection]:
        """For Y = QΛQ', the derivative along D is Q(Ω∘Q'DQ)Q', with Ωᵢⱼ = (λᵢ⁺ + λⱼ⁺)/(|λᵢ| + |λⱼ|).

        Ω vanishes where both λ are negative, so only the columns P of the positive ones need products. If
        those are the majority, the projection of Y is Y plus that of -Y.
        """
        arrays, xp, order = self._arrays, self._arrays.xp, self._shape[-1]
        values, Q = arrays.eigh(self.unpack(y))
        above, below = (int(xp.sum(xp.astype(xp.any(s * values > 0, axis=0), xp.int64))) for s in (1, -1))
        if is_mirrored := below < above:
            values, own = -values, slice(0, max(below, 1))
        else:
            own = slice(order - max(above, 1), order)
        sizes, positive = abs(values), (abs(values) + values) / 2
        W = self.pack(arrays.gram(Q[:, :, own] * xp.sqrt(positive[:, None, own])))
        W = y + W if is_mirrored else W

        omega = (positive[:, own, None] + positive[:, None, :]) / (
            sizes[:, own, None] + sizes[:, None, :] + 1e-300
        )
        omega[:, :, own] = omega[:, :, own] / 2  # the transpose brings the other half
        # Rounding is relative to the small D, so single precision will do.
        omega, Q, P = map(arrays.in_single_precision, (omega, Q, Q[:, :, own]))
        Qt, Pt, matmul = arrays.transpose(Q), arrays.transpose(P), arrays.matmul

        def nearby(other: Array) -> Array:
            D = arrays.in_single_precision(self.unpack(step := other - y))
            half = matmul(P, matmul(omega * matmul(matmul(Pt, D), Q), Qt))
            change = self.pack(arrays.plus_transpose(half))
            return W + step - change if is_mirrored else W + change

        return W, nearby
