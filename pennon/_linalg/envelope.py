"""Solves with a band factor for many right sides at once, by matrix products on panels of its columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm, dtrmm, dtrsm
from scipy.linalg.lapack import dtrtri

from pennon._linalg.band import Band

# Columns in one panel: enough for matrix products to run at speed, few enough to follow a narrow band.
PANEL = 24
# Away from its diagonal an inverse decays into subnormal numbers, on which many processors are a hundred
# times slower. This share of its least diagonal entry is added to each entry, and even its cube is normal.
FLOOR = 1e-80


class Panel(NamedTuple):
    own: slice
    corner: np.ndarray  # the inverse of L[own, own]'
    linked: slice  # those of the own columns that have nonzeros ...
    below: slice  # ... in these rows
    link: np.ndarray  # L[below, linked]'


class Envelope:
    """The panels reach down only as far as their nonzeros. The border of full rows is one more."""

    def __init__(self, L: Band) -> None:
        self._L, (width, size) = L, L.B.shape
        count, length = -(-size // PANEL), PANEL + width
        padded = np.zeros((count * PANEL, length + 1))
        padded[:size, :width] = L.B.T
        # Read with rows that are one shorter, each row starts one place further to the right.
        skewed = padded.reshape(count, -1)[:, : PANEL * length].reshape(count, PANEL, length)
        is_used = skewed[:, :, PANEL:] != 0
        firsts = is_used.any(axis=2).argmax(axis=1).tolist()
        depths = (is_used.any(axis=1) * np.arange(1, width + 1)).max(axis=1).tolist()
        self._panels = []
        for begin, rows, first, depth in zip(range(0, size, PANEL), skewed, firsts, depths, strict=True):
            end = min(begin + PANEL, size)
            corner, last = dtrtri(rows[: end - begin, : end - begin])[0], min(end + depth, size)
            link = np.asfortranarray(rows[first : end - begin, PANEL : PANEL + last - end])
            self._panels.append(
                Panel(slice(begin, end), corner, slice(begin + first, end), slice(end, last), link)
            )

    def solve(self, Y: np.ndarray) -> np.ndarray:
        """(LL')⁻¹Y."""
        (_, size), E, F = self._L.B.shape, self._L.E, self._L.F
        X = np.array(Y, order="C").T  # each range of its columns is contiguous, so BLAS works in place
        for own, corner, linked, below, link in self._panels:
            dtrmm(1.0, corner, X[:, own], side=1, overwrite_b=True)
            if link.size:
                dgemm(-1.0, X[:, linked], link, 1.0, X[:, below], overwrite_c=True)
        if len(F):
            dgemm(-1.0, X[:, :size], E, 1.0, X[:, size:], trans_b=True, overwrite_c=True)
            for is_forward in (True, False):
                dtrsm(1.0, F, X[:, size:], side=1, lower=True, trans_a=is_forward, overwrite_b=True)
            dgemm(-1.0, X[:, size:], E, 1.0, X[:, :size], overwrite_c=True)
        for own, corner, linked, below, link in reversed(self._panels):
            if link.size:
                dgemm(-1.0, X[:, below], link, 1.0, X[:, linked], trans_b=True, overwrite_c=True)
            dtrmm(1.0, corner, X[:, own], side=1, trans_a=True, overwrite_b=True)
        return X.T

    def inverse(self) -> np.ndarray:
        """Z = (LL')⁻¹, by half a sweep: L'Z = L⁻¹ is zero above its diagonal, and symmetry gives the rest."""
        (_, size), E, F, diagonal = self._L.B.shape, self._L.E, self._L.F, self._L.diagonal()
        Z, floor = np.empty((len(diagonal),) * 2), FLOOR / diagonal.max() ** 2
        if len(F):
            root = dtrtri(F, lower=True)[0]
            Z[size:, size:] = root.T @ root
        for own, corner, linked, below, link in reversed(self._panels):
            after, of_band = slice(own.stop, None), -corner[:, linked.start - own.start :] @ link
            of_border = -corner @ E[:, own].T
            rows = of_band @ Z[below, after]
            if len(F):
                rows += of_border @ Z[size:, after]
            rows += floor
            Z[own, after], Z[after, own] = rows, rows.T
            square = corner @ corner.T + of_band @ Z[below, own] + of_border @ Z[size:, own]
            Z[own, own] = (square + square.T) / 2
        return Z
