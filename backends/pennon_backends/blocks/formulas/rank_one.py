"""The formula for an inequality whose matrices all have rank one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import Array
from pennon._linalg.sparse import Sparse
from pennon_backends.blocks.formulas.parts import STAIRS, Formula
from pennon_backends.blocks.layout import DENSE_FROM, BatchLayout, Template, spans

# A matrix counts as rank one if it is so to the digits of a file. Refinement makes up for what is left.
RANK_ONE_TOLERANCE = 1e-10
# A band of fewer rows would not pay for its calls.
LEAST_BAND = 128


class RankOne:
    """For Aᵢ = sᵢbᵢbᵢ', with the bᵢ' as rows of R: H = 2(ss') ∘ (RMR') ∘ (RZR')."""

    def __init__(self, layout: BatchLayout, R: sp.csr_array, s: np.ndarray) -> None:
        self._layout, self._R, self._s = layout, R, s

    @staticmethod
    def find(at: BatchLayout, values: np.ndarray) -> RankOne | None:
        """The formula, if every Aᵢ has rank one. Any nonzero row of such a matrix will do as bᵢ."""
        pivot = np.zeros(at.width, np.int64)
        pivot[at.local] = at.row
        in_row = at.row == pivot[at.local]
        R = sp.csr_array((values[in_row], (at.local[in_row], at.column[in_row])), shape=(at.width, at.order))
        if (np.diff(R.indptr) ** 2 != np.bincount(at.local, minlength=at.width)).any():
            return None
        corner = R[np.arange(at.width), pivot].real
        defect = R[at.local, at.row].conj() * R[at.local, at.column] - values * corner[at.local]
        if not corner.all() or (abs(defect) > RANK_ONE_TOLERANCE * abs(values * corner[at.local])).any():
            return None
        return RankOne(at, R, 1 / corner)

    def hessian(self, values: Array) -> Formula:
        arrays, k = self._layout.arrays, self._layout.width
        scaled, thin = (
            sp.csr_array(self._R * (2**0.5 * self._s[:, None])),
            max(STAIRS * self._layout.chunk // k, 1),
        )
        thin = min(thin, max(math.ceil(k / STAIRS), LEAST_BAND))

        def bands(step: int) -> list[tuple[slice, Any, Any]]:
            return [(s, self._operand(self._R[s]), self._operand(scaled[s])) for s in spans(k, step)]

        rows, per_stair = bands(thin), math.ceil(k / thin / STAIRS)
        columns = rows if per_stair == 1 else bands(thin * per_stair)

        def assemble(M: Array, Z: Array) -> Array:
            H, M, Z = arrays.zeros(k, k), M[0, ...], Z[0, ...]
            for stair, (right, R, S) in enumerate(columns):
                MR, ZS = (arrays.contiguous(arrays.transpose(X)) for X in (R @ M, S @ Z))
                for left, R, S in rows[stair * per_stair :]:
                    H[left, right] = arrays.real((R @ MR) * arrays.conj(S @ ZS))
            return H[None, ...]

        return assemble

    def _operand(self, X: sp.csr_array) -> Any:
        arrays = self._layout.arrays
        return arrays.asarray(X.toarray()) if X.nnz > DENSE_FROM * math.prod(X.shape) else Sparse(arrays, X)

    def diagonal(self, values: Array) -> Formula:
        at, reshape = self._layout, self._layout.arrays.xp.reshape
        entry, place = np.arange(len(at.row)), at.row * at.order + at.column
        A = Template(at.arrays, entry, at.local, place, (at.width, at.order**2)).fill(at.arrays.conj(values))
        return lambda M, Z: at.arrays.real(2 * (A @ reshape(M, (-1,))) * (A @ reshape(Z, (-1,))))[None, ...]
