"""The formula for sparse matrices."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import Array
from pennon._linalg.sparse import Sparse
from pennon_backends.blocks.formulas.parts import Formula
from pennon_backends.blocks.layout import KEPT_CHUNKS, BatchLayout, Template, sorted_into

# A tile of `ByRows` has about this many rows at least. With fewer, summing its columns would dominate.
THIN = 24


class Terms(NamedTuple):
    """Those of some consecutive variables in `ByRows`."""

    variables: slice
    anchors: Array  # each term's a
    sums: Sparse  # the map from the terms to their variables


class ByRows:
    """For sparse Aᵢ, as sums of their rows e_a v'. Two such terms s, t give (v_t'Z)[a_s] · (v_s'M)[a_t].

    The lower triangle of H is filled in tiles: a wide band of columns, and in turn each thin band of rows.
    """

    def __init__(self, at: BatchLayout, chosen: np.ndarray) -> None:
        self._layout = at
        entry = np.flatnonzero(np.isin(at.local, chosen))
        keys, term = np.unique(at.local[entry] * at.order + at.row[entry], return_inverse=True)
        owner, anchors = keys // at.order, at.arrays.asarray(keys % at.order)

        def terms_of(first: int, last: int) -> Terms:
            begin, end = np.searchsorted(owner, [first, last])
            starts = np.searchsorted(owner[begin:end], np.arange(first, last + 1))
            sums = sp.csr_array(
                (np.ones(end - begin), np.arange(end - begin), starts), (last - first, end - begin)
            )
            return Terms(slice(first, last), anchors[begin:end], Sparse(at.arrays, sums))

        def bands(cuts: list[int]) -> Iterator[tuple[Terms, Template]]:
            """The terms between two cuts, and their v."""
            starts = np.searchsorted(owner, cuts).tolist()
            for ends, (begin, end), own in zip(
                pairwise(cuts), pairwise(starts), sorted_into(term, starts), strict=True
            ):
                shape = (end - begin, at.order)
                rows = Template(at.arrays, entry[own], term[own] - begin, at.column[entry[own]], shape)
                yield terms_of(*ends), rows

        wide = min(self.band_width(at), len(keys))
        columns = np.unique(np.r_[owner[::wide], at.width])
        self._wide = list(bands(columns.tolist()))
        self._thin = list(bands(np.union1d(columns, owner[:: max(at.chunk // wide, 1)]).tolist()))
        # Of the wide band that holds a thin one, only the terms up to the diagonal are needed.
        self._corners = [
            terms_of(int(columns[columns <= thin.variables.start][-1]), thin.variables.stop)
            for thin, _ in self._thin
        ]

    @staticmethod
    def band_width(at: BatchLayout) -> int:
        """The terms in a wide band. With fewer than the order, forming a thin band's v'Z would dominate."""
        return max(at.order, min(KEPT_CHUNKS * at.chunk // at.order, at.chunk // THIN))

    def hessian(self, values: Array) -> Formula:
        arrays, k = self._layout.arrays, self._layout.width
        wide, doubled = [(band, rows.fill(values)) for band, rows in self._wide], 2 * values
        thin = [(band, rows.fill(doubled)) for band, rows in self._thin]

        def gathered(X: Array, rows: Array, columns: int) -> Array:
            return X[rows, :columns] if arrays.xp is np else arrays.take(X, rows)[:, :columns]

        def assemble(M: Array, Z: Array) -> Array:
            H = arrays.zeros(k, k)
            for band, W in wide:
                MW = arrays.contiguous((W @ M).mT)
                for (left, V), corner in zip(thin, self._corners, strict=True):
                    if left.variables.start >= band.variables.start:
                        right = corner if corner.variables.start == band.variables.start else band
                        terms = arrays.take(V @ Z, right.anchors, axis=1)
                        terms *= gathered(MW, left.anchors, terms.shape[1])
                        rows = left.sums @ arrays.real(terms)
                        H[left.variables, right.variables] = (right.sums @ rows.mT).mT
            return H

        return assemble
