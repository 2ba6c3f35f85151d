"""The formula for sparse matrices that between them fill much of a block, as those of a moment matrix do."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import numbered
from pennon._runtime.prices import CALL, DENSE_FLOP, GATHER
from pennon._runtime.threads import spare_threads
from pennon_backends.blocks.formulas.parts import Formula
from pennon_backends.blocks.layout import BatchLayout, Template, spans

# Up to so many variables are one piece of work, and read the same first Aⱼ.
SLAB = 48
# Below this order the calls take most of the time, and threads would only queue for the interpreter.
LEAST_ORDER = 100
# The share of the time that is left on two cores, for which the other formulas have little use.
THREADED = 0.55


class BySandwiches:
    """MAᵢZ is a thin product, with a term for each row of Aᵢ. It stays in the cache while the Aⱼ read it.

    It is for real NumPy arrays. Its products are too small for threads, so the variables share those out.
    """

    def __init__(self, at: BatchLayout) -> None:
        self._layout, d, index = at, at.order, sp.get_index_dtype(maxval=at.order**2)
        local, place, entry = at.local.astype(np.int64), at.row * d + at.column, np.arange(len(at.row))
        keys, term = numbered(local * d + at.row, at.width * d)
        self._slabs, step = [], int(np.clip(at.chunk * at.width / (len(keys) * d), 1, SLAB))
        for some in spans(at.width, step):
            starts = np.searchsorted(keys, d * np.arange(some.start, some.stop + 1))
            own, shape = slice(*np.searchsorted(term, starts[[0, -1]])), (starts[-1] - starts[0], d)
            rows = Template(at.arrays, entry[own], term[own] - starts[0], at.column[own], shape)
            self._slabs.append((some, own.stop, keys[starts[0] : starts[-1]] % d, starts - starts[0], rows))
        # By place within a slab, so that the reads run forwards and no sum waits for the one before.
        self._entry = order = np.argsort(local // step * d * d + place)
        self._places = local[order].astype(index), place[order].astype(index)

    @staticmethod
    def seconds(at: BatchLayout, terms: float) -> float:
        """Infinite where it cannot serve."""
        if at.arrays.xp is not np or at.order < LEAST_ORDER:
            return math.inf
        each = CALL + GATHER * (len(at.row) + at.order**2) / 2
        return THREADED * (2 * DENSE_FLOP * at.order**2 * terms + each * at.width)

    def hessian(self, values: np.ndarray) -> Formula:
        at, doubled, slabs = self._layout, 2 * values[self._entry], []
        for some, end, anchors, starts, rows in self._slabs[::-1]:
            places = tuple(index[:end] for index in self._places)
            readers = sp.coo_array((doubled[:end], places), (some.stop, at.order**2))
            slabs.append((some, anchors, starts.tolist(), rows.fill(values), readers))

        def assemble(M: np.ndarray, Z: np.ndarray) -> np.ndarray:
            H = np.zeros((at.width, at.width))

            def fill(slab: tuple) -> None:
                some, anchors, starts, rows, readers = slab
                left, right, G = M[anchors], rows @ Z, np.empty_like(M, order="C")
                for row, first, last in zip(H[some, : some.stop], starts, starts[1:], strict=False):
                    row[:] = readers @ np.dot(left[first:last].T, right[first:last], out=G).ravel()

            with ThreadPoolExecutor(spare_threads()) as pool:
                list(pool.map(fill, slabs))
            return H

        return assemble
