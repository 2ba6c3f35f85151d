"""The Hessian of F at one point, as the lazy view that backends pull from."""

from __future__ import annotations

import copy
from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np
import scipy.sparse as sp

from pennon._cones.cone import SignedColumns
from pennon._lagrangian.columns import Assembler, Weights
from pennon._lagrangian.function import Point
from pennon._lagrangian.lowrank import most_columns, split_rows, split_weight
from pennon._lagrangian.structure import HessianStructure
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array, to_numpy

# `sparse_part` takes the blocks with at most this many variables. Larger cliques would not be sparse.
SMALL_BLOCK = 64
# An element matrix is added to the Hessian by so many rows at a time.
BAND = 64

Form = Literal["dense", "sparse"] | None


class HessianView:
    """Hᵢⱼ + 2⟨MAᵢZ, Aⱼ⟩ - ⟨W, ∂²A/∂xᵢ∂xⱼ⟩. With M = W = V it is ∇²F itself."""

    def __init__(self, structure: HessianStructure, point: Point, M: ConeVector, W: ConeVector) -> None:
        self._structure, self._model, self._meter = structure, point.model, point.F.meter
        self._arrays = arrays = point.model.arrays
        self._sparsity, self.point, self.M = structure.sparsity, point, M
        shares = [term.hessian(*parts) for term, *parts in point.each(M, W)]
        self._blocks = [block for share in shares for block in share.blocks]
        self._couplings = [share.coupling for share in shares if share.coupling]
        self._low_ranks = [share.low_rank for share in shares if share.low_rank]
        self._rows = [
            (term.map, share.weights)
            for term, share in zip(point.terms, shares, strict=True)
            if share.weights.shape[0]
        ]
        self._D = arrays.xp.concat([arrays.zeros(0), *(share.weights for share in shares)])
        self._curvature = arrays.xp.concat([arrays.zeros(0), *(share.curvature for share in shares)])
        self.long_row_weights = arrays.take(self._D, self._sparsity.long_index)
        self._meter.work.hessians += 1

    @cached_property
    def low_rank(self) -> SignedColumns:
        """The dense term of the long cones. `sparse` and `sparse_part` leave it out."""
        Y, signs = zip(*self._low_ranks, strict=True)
        return SignedColumns(self._arrays.xp.concat(Y, axis=1), np.concatenate(signs))

    @cached_property
    def without_low_rank(self) -> HessianView:
        view = copy.copy(self)
        view._low_ranks = []
        for name in ("_dense", "_diagonal"):
            vars(view).pop(name, None)
        return view

    def dense(self, lower: bool = False) -> Array:
        xp = self._arrays.xp
        return self._dense if lower else xp.tril(self._dense) + xp.tril(self._dense, k=-1).mT

    def sparse(self, lower: bool = False) -> sp.csc_array:
        return self._sparse if lower else _whole(self._sparse)

    def sparse_part(self) -> sp.csc_array:
        is_small = tuple(block.variables.shape[1] <= SMALL_BLOCK for block, _, _ in self._blocks)
        rest = self._block_diagonals([k for k, small in enumerate(is_small) if not small])
        return sp.csc_array(_whole(self._assemble_sparse(is_small)) + sp.diags_array(to_numpy(rest)))

    def diagonal(self) -> Array:
        return self._diagonal

    def product(self, v: Array, rough: bool = False) -> Array:
        result = self.lagrangian_product(v)
        for rows, weights in self._rows:
            result = result + rows.adjoint(weights * rows.apply(v))
        for coupling in self._couplings:
            result = result + coupling.product(v)
        for Y, signs in self._low_ranks:
            result = result + Y @ (self._arrays.asarray(signs) * (v @ Y))
        for block, M, Z in self._rough_blocks if rough else self._blocks:
            result = result + block.hessian_product(v, M, Z)
        return result

    def lagrangian_product(self, v: Array) -> Array:
        """The product without the penalties' own curvature."""
        if self._model.has_linear_constraints:
            return self._model.H_times(v)
        return self._model.H_times(v) + self._sparsity.curvature.product(self._curvature, v)

    def low_rank_split(self) -> tuple[Array, Array]:
        arrays, structure, n = self._arrays, self._structure, self._model.n
        diagonal, columns = self._scalar_diagonal, [arrays.zeros(n, 0)]

        def spare() -> float:
            return most_columns(n, self._sparsity.room) - sum(G.shape[1] for G in columns)

        if 0 < structure.long_rows.shape[0] <= spare():
            diagonal, G = split_rows(arrays, diagonal, structure.dense_long_rows, self.long_row_weights)
            columns = [G]
        if 0 < self._model.rank // 3 <= spare():
            columns += [arrays.take(Y, arrays.asarray(np.flatnonzero(s > 0)), 1) for Y, s in self._low_ranks]
        for k, (block, M, Z) in enumerate(self._blocks):
            if split := split_weight(arrays, block, M, Z, spare()):
                M, G = split
                columns.append(self._embed(G, block.variables[0], axis=0))
            diagonal = diagonal + self._spread(k, block.hessian_diagonal(M, Z))
        return diagonal, arrays.xp.concat(columns, axis=1)

    def portable(self) -> tuple[Assembler, Weights]:
        blocks, couplings = [(M, Z) for _, M, Z in self._blocks], [c.weights for c in self._couplings]
        weights = Weights(self.point.x, blocks, self._D, self._curvature, couplings, self._low_ranks)
        return self._structure.assembler, weights

    @property
    def form(self) -> Form:
        """The one in which it has been assembled."""
        return "sparse" if "_sparse" in vars(self) else "dense" if "_dense" in vars(self) else None

    def shift_scale(self, expected: Form = None) -> Array:
        """What a shift is measured against: the diagonal's size, from a matrix that is assembled anyway."""
        form = self.form or expected
        if form == "sparse":
            size = abs(self._arrays.asarray(self._sparse.diagonal()))
        else:
            size = abs(self._arrays.diagonal(self._dense) if form == "dense" else self._diagonal)
        return self._arrays.xp.where(size > 0, size, 1.0)

    @cached_property
    def _dense(self) -> Array:
        arrays, structure, n = self._arrays, self._structure, self._model.n
        with self._meter.timing("hessian"):
            pieces = self._pieces(self._sparsity.is_scattered)
            H = arrays.xp.reshape(self._sparsity.dense_scatter(pieces), (n, n)) if pieces.shape[0] else None
            for (block, M, Z), variables in zip(self._blocks, self._sparsity.wholes, strict=True):
                if variables is not None:
                    whole = block.hessian(M, Z)[0, ...] if block.count == 1 else block.hessian_sum(M, Z)
                    H = self._added(H, whole, variables)
            H = arrays.zeros(n, n) if H is None else H
            if structure.long_rows.shape[0]:
                H = H + arrays.gram(structure.dense_long_rows.mT * arrays.xp.sqrt(self.long_row_weights))
            for Y, signs in self._low_ranks:
                H = H + arrays.matmul(Y * arrays.asarray(signs), Y.mT)
            return H

    @cached_property
    def _sparse(self) -> sp.csc_array:
        return self._assemble_sparse((True,) * len(self._blocks))

    def _assemble_sparse(self, included: tuple[bool, ...]) -> sp.csc_array:
        with self._meter.timing("hessian"):
            layout = self._sparsity.sparse_layout(included)
            values = to_numpy(layout.gather(self._pieces(included)))
            return sp.csc_array((values, layout.pattern.indices, layout.pattern.indptr), layout.pattern.shape)

    def _pieces(self, included: tuple[bool, ...]) -> Array:
        xp, structure = self._arrays.xp, self._structure
        elements = (
            xp.reshape(block.hessian(M, Z), (-1,)) for block, M, Z in compress(self._blocks, included)
        )
        short_rows = structure.pair_values @ self._D
        coupled = (coupling.values() for coupling in self._couplings)
        return xp.concat([structure.objective_entries, short_rows, self._curvature, *coupled, *elements])

    def _added(self, H: Array | None, X: Array, variables: np.ndarray) -> Array:
        """H plus X in the rows and columns of some variables. H is overwritten, and X never."""
        n, first, last = self._model.n, int(variables[0]), int(variables[-1]) + 1
        if H is None and len(variables) == n and self._sparsity.is_scattered.count(False) == 1:
            return X
        H = self._arrays.zeros(n, n) if H is None else H
        if last - first == len(variables):
            H[first:last, first:last] += X
        elif self._arrays.xp is np:  # only the lower triangle counts
            for start in range(0, len(variables), BAND):
                stop = start + BAND
                places = variables[start:stop, None] * np.intp(n) + variables[:stop]
                np.add.at(H.reshape(-1), places.ravel(), X[start:stop, :stop].ravel())
        else:
            H += self._embed(self._embed(X, variables, 0), variables, 1)
        return H

    def _embed(self, X: Array, variables: np.ndarray, axis: int) -> Array:
        """X with one axis spread from a block's variables to all of them."""
        if len(variables) == self._model.n:
            return X
        arrays, source = self._arrays, np.full(self._model.n, len(variables))
        source[variables] = np.arange(len(variables))
        zeros = arrays.zeros(1, X.shape[1]) if axis == 0 else arrays.zeros(X.shape[0], 1)
        return arrays.take(arrays.xp.concat([X, zeros], axis=axis), arrays.asarray(source), axis)

    @cached_property
    def _rough_blocks(self) -> list[tuple]:
        single = self._arrays.in_single_precision
        return [(block, single(M), single(Z)) for block, M, Z in self._blocks]

    @cached_property
    def _scalar_diagonal(self) -> Array:
        """The diagonal of everything but the blocks' element matrices and the term of low rank."""
        structure = self._structure
        curvature = self._sparsity.curvature.diagonal(self._curvature)
        diagonal = structure.objective_diagonal + structure.squares @ self._D + curvature
        return sum((coupling.diagonal() for coupling in self._couplings), diagonal)

    @cached_property
    def _diagonal(self) -> Array:
        with self._meter.timing("hessian"):
            diagonal = self._scalar_diagonal + self._block_diagonals(list(range(len(self._blocks))))
            return sum((Y**2 @ self._arrays.asarray(signs) for Y, signs in self._low_ranks), diagonal)

    def _block_diagonals(self, chosen: list[int]) -> Array:
        return sum(map(self._block_diagonal, chosen), self._arrays.zeros(self._model.n))

    def _block_diagonal(self, k: int) -> Array:
        block, M, Z = self._blocks[k]
        return self._spread(k, block.hessian_diagonal(M, Z))

    def _spread(self, k: int, values: Array) -> Array:
        return self._sparsity.spreads[k](self._arrays.xp.reshape(values, (-1,)))


def _whole(lower: sp.csc_array) -> sp.csc_array:
    """Both triangles. Entries that are zero just now stay in the pattern."""
    entries = lower.tocoo()
    off = entries.row != entries.col
    coordinates = np.r_[entries.row, entries.col[off]], np.r_[entries.col, entries.row[off]]
    return sp.csc_array((np.r_[entries.data, entries.data[off]], coordinates), shape=lower.shape)
