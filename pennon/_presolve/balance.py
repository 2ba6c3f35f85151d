"""The scaling of exponential and power cones of order 3, by maps that take each onto itself.

With its two scales s and t, a cone turns (x, y, z) into (s(x + y log(t/s)), sy, tz) if it is exponential,
and into (sx, ty, sᵅtᵝz) if it is a power cone.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._problem.data import NO_VARIABLE
from pennon._problem.nonsymmetric import NonsymmetricCones

# An entry below this share of the largest in its row and its column, as in a density's tail, tells nothing.
FAINT = 1e-2


def felt_entries(cones: NonsymmetricCones) -> sp.coo_array:
    """Those of G that are not faint."""
    at = cones.G.tocoo()
    sizes, peaks = abs(at.data), [np.zeros(size) for size in at.shape]
    for peak, index in zip(peaks, at.coords, strict=True):
        np.maximum.at(peak, index, sizes)
    felt = np.flatnonzero(sizes > FAINT * np.minimum(peaks[0][at.row], peaks[1][at.col]))
    return sp.coo_array((at.data[felt], (at.row[felt], at.col[felt])), at.shape)


def nonsymmetric_pieces(cones: NonsymmetricCones, first: int) -> list[tuple]:
    """The entries as Magnitudes take them, with √s and √t as the nodes from `first` on.

    An exponential cone's constant in x only shifts a logarithm, and one in z says nothing of any variable.
    """
    if not len(cones):
        return []
    is_exponential, alpha = np.arange(len(cones)) < cones.exponentials, cones.exponents[::3]
    corners = first + 2 * cones.owner + np.zeros((2, 1), np.int64)
    corners[:, 1::3] += ~is_exponential
    corners[:, 2::3] += alpha < np.array([[0.25], [0.75]])
    at, is_telling = felt_entries(cones), cones.h != 0
    is_telling[: 3 * cones.exponentials] &= cones.loosening[: 3 * cones.exponentials] == 0
    return [
        (*corners[:, at.row], at.col, NO_VARIABLE, at.data),
        (*corners[:, is_telling], NO_VARIABLE, NO_VARIABLE, -cones.h[is_telling]),
    ]


class Balance:
    """`units` has the most that a cone's 1 has become."""

    def __init__(self, cones: NonsymmetricCones, scales: np.ndarray, is_wanted: bool) -> None:
        (s, t), alpha, k = scales.reshape(-1, 2).T.copy(), cones.exponents[::3], cones.exponentials
        z = slice(2, 3 * k, 3)
        is_fixed = (np.diff(cones.G.indptr)[z] == 0) & (cones.h[z] > np.finfo(float).tiny) & is_wanted
        t[:k][is_fixed] = 1 / cones.h[z][is_fixed]
        self._diagonal = np.r_[np.c_[s, s, t][:k], np.c_[s, t, s**alpha * t ** (1 - alpha)][k:]].ravel()
        self._x, self._shear = 3 * np.arange(k), np.log(t[:k]) - np.log(s[:k])
        self.units = np.repeat(np.maximum(s, t), 3)

    def applied(self, cones: NonsymmetricCones, x: np.ndarray) -> NonsymmetricCones:
        """For variables with the scales `x`."""
        if not len(cones):
            return cones
        G, rows = cones.matrix(len(x)), np.arange(len(cones.h))
        G = sp.csr_array((G.data * x[G.indices], G.indices, G.indptr), G.shape)
        values = np.append(self._diagonal, self._diagonal[self._x] * self._shear)
        matrix = sp.csr_array((values, (np.append(rows, self._x), np.append(rows, self._x + 1))))
        return NonsymmetricCones((matrix @ G).sorted_indices(), matrix @ cones.h, cones.sizes, cones.weights)

    def forward(self, multipliers: np.ndarray) -> np.ndarray:
        return self._sheared(multipliers, -1.0) / self._diagonal

    def back(self, multipliers: np.ndarray) -> np.ndarray:
        return self._sheared(multipliers * self._diagonal, 1.0)

    def _sheared(self, multipliers: np.ndarray, sign: float) -> np.ndarray:
        sheared = multipliers.copy()
        sheared[self._x + 1] += sign * self._shear * multipliers[self._x]
        return sheared
