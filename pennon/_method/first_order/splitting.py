"""All the constraints of a model as one: Gx - h = S, with S in a product of cones."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from pennon._cones.cone import Group, Projection
from pennon._lagrangian.model import Model
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array
from pennon._linalg.sparse import Sparse, narrowed
from pennon._method.first_order.gram import Gram

# Scalar rows are brought to these lengths. An equality is always active, so a large penalty only helps.
ROW_LENGTHS = {Group.EQUALITY: 100.0, Group.SCALAR: 1.0}
# So many steps of the power method find a largest eigenvalue to within a small factor.
POWER_STEPS = 8


class Splitting:
    """Its rows are `weights` times the cones', so its multipliers are the cones' over `weights`."""

    def __init__(self, model: Model) -> None:
        self.model, arrays = model, model.arrays
        self._packings = packings = [cone.packing() for cone in model.cones]
        self._spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *(p.G.shape[0] for p in packings)]))]
        weights = np.concatenate([_weights(cone.group, packing.G) for cone, packing in model.each(packings)])
        G = narrowed(sp.csr_array(sp.diags_array(weights) @ sp.vstack([p.G for p in packings], "csr")))
        self.size, self.entries, self.weights = G.shape[0], G.nnz, arrays.asarray(weights)
        self.h = self.weights * self._joined(packing.h for packing in packings)
        self.apply, self.adjoint = Sparse(arrays, G).__matmul__, Sparse(arrays, G.T).__matmul__
        self.gram = Gram(arrays, G, model.H)

    def overlap(self) -> float:
        """The norm of the Gram matrix of the blocks' data, each of unit length. It is 1 if no two overlap."""
        G = sp.vstack([packing.G for cone, packing in self.model.each(self._packings) if cone.blocks], "csr")
        v = np.random.default_rng(0).standard_normal(G.shape[1])
        squares = np.bincount(G.indices, G.data**2, len(v))
        units = np.divide(1, np.sqrt(squares), out=np.zeros(len(v)), where=squares > 0)
        for _ in range(POWER_STEPS):
            v = units * ((G @ (units * v / (np.linalg.norm(v) or 1.0))) @ G)
        return float(np.linalg.norm(v))

    def pack(self, W: ConeVector) -> Array:
        """Multipliers."""
        parts = (packing.pack(part) for packing, part in zip(self._packings, W, strict=True))
        return self._joined(parts) / self.weights

    def unpack(self, w: Array) -> ConeVector:
        w = self.weights * w
        return ConeVector(
            packing.unpack(w[span]) for packing, span in zip(self._packings, self._spans, strict=True)
        )

    def projected(self, y: Array) -> tuple[Array, Projection]:
        """The projection of y onto the dual cones, and a cheap map that matches it to first order at y."""
        spans = self._spans
        parts, maps = zip(
            *(p.projected(y[span]) for p, span in zip(self._packings, spans, strict=True)), strict=True
        )
        return self._joined(parts), lambda z: self._joined(
            f(z[span]) for f, span in zip(maps, spans, strict=True)
        )

    def _joined(self, parts: Iterable[Array]) -> Array:
        first, *others = parts
        return self.model.arrays.xp.concat([first, *others]) if others else first


def _weights(group: Group, G: sp.csr_array) -> np.ndarray:
    if group not in ROW_LENGTHS:
        return np.ones(G.shape[0])
    lengths = np.sqrt(G.power(2).sum(axis=1))
    return ROW_LENGTHS[group] / np.where(lengths > 0, lengths, 1.0)
