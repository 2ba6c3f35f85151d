"""Every second-order cone as a rotated one, whose two first rows can be scaled apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pennon._linalg.sparse import narrowed
from pennon._presolve.reduction import SameVariables
from pennon._presolve.rows import ROUNDING
from pennon._problem.data import ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.second_order import ConeVectors, SecondOrderCones


class RotatedCones(SameVariables):
    """(t, u) becomes ((t + u₁)/√2, (t - u₁)/√2, u₂, ...). Constant cones are checked and dropped."""

    def __init__(self, data: ProblemData) -> None:
        self._data, cones = data, data.cones
        self._is_kept = is_kept = cones.sums(np.diff(cones.G.indptr)) > 0
        sizes, old = np.maximum(cones.sizes[is_kept], 2), np.flatnonzero(is_kept[cones.owner])
        new = np.repeat(np.cumsum(sizes) - sizes - cones.offsets[:-1][is_kept], cones.sizes[is_kept]) + old
        kept = narrowed(sp.csr_array((np.ones(len(old)), (new, old)), (sizes.sum(), len(cones.h))))
        self._kept, self._is_plain = kept, ~cones.is_rotated[is_kept]
        padded = SecondOrderCones(kept @ cones.matrix(data.n), kept @ cones.h, sizes, ~self._is_plain)
        self.reduced = replace(data, cones=padded.rotated(self._is_plain))

    def contradiction(self) -> Multipliers | None:
        cones = self._data.cones
        low, high = cones.eigenvalues(cones.h)
        for k in np.flatnonzero(~self._is_kept & (-low > ROUNDING * abs(high)))[:1]:
            proof = -cones.turned(cones.h) * (cones.owner == k) / ((high[k] - low[k]) / 2 or 1.0)
            proof[cones.offsets[k]] = 1.0
            vectors = ConeVectors(cones.turned(proof) / -low[k], cones.offsets)
            return replace(Multipliers.zeros(self._data), cones=vectors)
        return None

    def _forward(self, given: Multipliers) -> Multipliers:
        cones = self.reduced.cones
        values = cones.turned(self._kept @ given.cones.values, self._is_plain)
        return replace(given, cones=ConeVectors(values, cones.offsets))

    def _back(self, found: Multipliers) -> Multipliers:
        values = self.reduced.cones.turned(found.cones.values, self._is_plain) @ self._kept
        return replace(found, cones=ConeVectors(values, self._data.cones.offsets))
