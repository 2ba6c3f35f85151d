"""A conic program as arrays, and the layout of its rows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from pennon._problem.block_diagonal import BlockDiagonal

# A sum this much smaller than its terms is rounding error.
CANCELLATION = 1e-14
# An inequality whose side is this many times further out than x is forced to go is likely a stand-in for
# infinity. In the dual form it would be a cost that drowns all the others.
FAR = 1e5


def ranks(lengths: np.ndarray) -> np.ndarray:
    """0, 1, ..., length - 1 for each length, end to end."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def selection(chosen: np.ndarray, size: int) -> sp.csr_array:
    """The matrix that picks the chosen entries from a vector of this size."""
    return sp.csr_array((np.ones(len(chosen)), (np.arange(len(chosen)), chosen)), shape=(len(chosen), size))


def rows_of(G: sp.coo_array, start: int, stop: int) -> sp.coo_array:
    inside = (G.row >= start) & (G.row < stop)
    places = G.row[inside].astype(np.int64) - start, G.col[inside]
    return sp.coo_array((G.data[inside], places), shape=(stop - start, G.shape[1]))


def clean_product(left: sp.sparray, right: sp.sparray) -> sp.csr_array:
    """Without the entries that are only the rounding errors of a cancellation."""
    sums = sp.csr_array(left @ right)
    sums = sp.csr_array(sums.multiply(abs(sums) > CANCELLATION * (abs(left) @ abs(right))))
    sums.eliminate_zeros()
    return sums


class Packing:
    """The upper triangles of symmetric matrices, row by row, in one vector.

    A line is one row of one matrix. Nothing here is as long as the vector, since sparse data is far shorter.
    """

    def __init__(self, orders: np.ndarray) -> None:
        self.orders = orders
        self._first_line = np.cumsum(orders) - orders
        self._block = np.repeat(np.arange(len(orders)), orders)
        self._row = ranks(orders)
        self._start = np.r_[0, np.cumsum(orders[self._block] - self._row)]
        self.size = int(self._start[-1])

    def position(self, block: np.ndarray | int, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Where an entry of either triangle lies."""
        return self._start[self._first_line[block] + np.minimum(row, column)] + abs(column - row)

    @property
    def diagonals(self) -> np.ndarray:
        """The position of each line's diagonal entry, which is its first."""
        return self._start[:-1]

    def entry(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The block, row and column at each position."""
        line = np.searchsorted(self._start, position, side="right") - 1
        return self._block[line], self._row[line], self._row[line] + position - self._start[line]

    def pack(self, matrices: BlockDiagonal, weight: float, out: np.ndarray) -> None:
        """Put these matrices into a vector of zeros, with the entries off the diagonal times `weight`."""
        upper = sp.triu(sp.csr_array(matrices.entries), format="coo")
        values = np.where(upper.row == upper.col, 1.0, weight) * upper.data
        out[self._start[upper.row] + upper.col - upper.row] = values
        for rows, R in matrices.factors:  # a line at a time, since RR' would take twice the vector's memory
            lines, R = np.sort(rows), R[np.argsort(rows)]
            for k, line in enumerate(lines):
                products = R[k:] @ R[k]
                products[1:] *= weight
                out[self._start[line] + lines[k:] - line] = products


@dataclass(frozen=True, kw_only=True)
class Cones:
    """The cones that the rows lie in, in this order."""

    zero: int
    nonnegative: int
    second_order: np.ndarray  # the length of each (t, u) with t >= ‖u‖
    exponential: int = 0  # the number of (x, y, z) with y exp(x/y) <= z and y >= 0
    semidefinite: np.ndarray  # the order of each matrix, laid out by Packing
    # Entries off the diagonal are stored times this. In the dual cone, they are stored times 2/weight.
    weight: float

    @property
    def scalar_rows(self) -> int:
        return self.zero + self.nonnegative

    @property
    def first_exponential_row(self) -> int:
        return self.scalar_rows + int(self.second_order.sum())

    @property
    def first_matrix_row(self) -> int:
        return self.first_exponential_row + 3 * self.exponential

    @property
    def starts(self) -> np.ndarray:
        """The first row of each scalar constraint, cone and matrix."""
        scalars, triples = np.full(self.scalar_rows, 1), np.full(self.exponential, 3)
        triangles = self.semidefinite * (self.semidefinite + 1) // 2
        lengths = np.r_[scalars, self.second_order, triples, triangles]
        return np.cumsum(lengths) - lengths


@dataclass(frozen=True, kw_only=True)
class ConicProgram:
    """Optimise c'x + x'Hx/2 + constant, with G(1, x) in the cones.

    Each pair (i, j) in `products` gives G a further column, for x[i] x[j]; only matrices may use these.
    The multiplier y lies in the dual cones, with c + Hx = G[:, 1:]'y at a minimum.
    """

    c: np.ndarray
    G: sp.sparray
    cones: Cones
    H: sp.sparray | None = None
    constant: float = 0.0
    maximize: bool = False
    products: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int64))

    @property
    def size(self) -> int:
        """The order of its Newton system: unknowns and equalities."""
        return len(self.c) + self.cones.zero

    @property
    def has_objective(self) -> bool:
        return bool(self.c.any() or (self.H is not None and self.H.count_nonzero()))


def far_rows(program: ConicProgram) -> np.ndarray:
    G, cones, n = sp.csr_array(program.G), program.cones, len(program.c)
    constants, norms = G @ np.r_[1.0, np.zeros(n)], abs(G) @ np.r_[0.0, np.ones(n)]
    reach = np.divide(abs(constants), norms, out=np.zeros(len(norms)), where=norms > 0)
    is_loose = np.zeros(len(reach), bool)
    is_loose[cones.zero : cones.scalar_rows] = constants[cones.zero : cones.scalar_rows] > 0
    return np.flatnonzero(is_loose & (reach > FAR * reach[~is_loose].max(initial=1.0)))


def without_rows(program: ConicProgram, rows: np.ndarray) -> ConicProgram:
    """These scalar rows keep their numbers, but say nothing and get the multiplier 0."""
    if not len(rows):
        return program
    G = sp.csr_array(program.G, copy=True)
    lengths = G.indptr[rows + 1] - G.indptr[rows]
    G.data[np.repeat(G.indptr[rows], lengths) + ranks(lengths)] = 0
    G.eliminate_zeros()
    return replace(program, G=G)


def tangent(products: np.ndarray, x: np.ndarray) -> sp.csr_array:
    """The matrix that acts on (1, v), and has the value and the slope of (1, v, products of v) at v = x."""
    (i, j), count = products.T, len(products)
    places = np.tile(np.arange(count), 3), np.r_[np.zeros_like(i), 1 + i, 1 + j]
    of_products = sp.csr_array((np.r_[-x[i] * x[j], x[j], x[i]], places), shape=(count, 1 + len(x)))
    return sp.vstack([sp.eye_array(1 + len(x)), of_products], "csr")
