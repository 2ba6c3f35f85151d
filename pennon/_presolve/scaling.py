"""Scales for the variables, the rows of the constraints and the objective, all powers of two."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from operator import attrgetter

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import arrays_like
from pennon._linalg.sameness import is_same
from pennon._presolve.balance import Balance, nonsymmetric_pieces
from pennon._presolve.drift import Sizes
from pennon._presolve.exponents import Magnitudes, choose_exponents
from pennon._presolve.parts.sizing import with_parts_sized
from pennon._presolve.reduction import Reduction
from pennon._presolve.scaled_block import ScaledBlock, sizes_of
from pennon._problem.data import NO_VARIABLE, ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Solution
from pennon._problem.second_order import SecondOrderCones
from pennon._runtime.errors import InputError
from pennon._runtime.meter import Checkpoint

# A limit this many bits above the entries of its row is a stand-in for infinity, such as 1e12.
FAR_BITS = 29
# Rows of a block whose exponents differ by less than this share one, lest rounding tell them apart.
EVEN = 1.5
# The largest exponent of a scale, for it and its reciprocal to be ordinary floating-point numbers.
WIDEST = 1020


class Scaling(Reduction):
    """It takes a problem whose rows are merged, and whose cones are rotated.

    The old x is `x` times the new one, and the old objective `cost` times the new one. A new linear row is
    `rows` times the old one, and a new matrix inequality is DAD for the diagonal `D`.
    A row of a cone is `cones` times the old one: (a, b, v) is scaled like the matrix [[a, v'], [v, b]].
    `is_borrowed` says that the scales were chosen for other values.
    """

    is_borrowed = False

    def __init__(self, data: ProblemData, is_wanted: bool, pause: Checkpoint = lambda: None) -> None:
        starts = np.cumsum(
            [data.n, data.B.shape[0], data.sizes.sum(), 2 * len(data.cones), 2 * len(data.nonsymmetric)]
        )
        exponents = np.zeros(starts[-1] + 2)
        if is_wanted:
            exponents = choose_exponents(magnitudes := _magnitudes(data, starts), pause)
            exponents = with_parts_sized(data, magnitudes, exponents, pause)
            del magnitudes  # they are as large as the data
        x, rows, of_matrices, of_cones, of_others, (objective, _) = np.split(exponents, starts)
        self.x, self.cost, self.rows = _power(x), float(_power(-2 * objective)), _power(2 * rows)
        self.D = _power(_evened(data, of_matrices), WIDEST // 2)
        tilts = _tilts(data.cones) if is_wanted else 0
        self.cones = _power(of_cones + tilts, WIDEST // 2)[_corners(data.cones)].prod(axis=0)
        self.balance = Balance(data.nonsymmetric, _power(2 * of_others), is_wanted)
        self._data, self._is_wanted = data, is_wanted
        self.reduced = self._applied(data) if is_wanted else data

    def lent_to(self, data: ProblemData) -> Scaling | None:
        """The same scales for other values, if they still suit. A user's block may hide any change."""
        has_custom = data.custom or self._data.custom
        if not self._is_wanted or has_custom or not is_same(data.shape, self._data.shape):
            return None
        other = copy.copy(self)
        other._data, other.reduced, other.is_borrowed = data, self._applied(data, self), True
        other._sizes = self._sizes
        return other if self._sizes.are_near(Sizes(other.reduced)) else None

    @cached_property
    def _sizes(self) -> Sizes:
        """Of the problem that the scales were chosen for."""
        return Sizes(self.reduced)

    def forward(self, solution: Solution) -> Solution:
        return _rescaled(
            solution,
            1 / self.x,
            1 / self.cost,
            1 / self.rows,
            1 / self.D,
            1 / self.cones,
            self.balance.forward,
        )

    def back(self, solution: Solution) -> Solution:
        return _rescaled(solution, self.x, self.cost, self.rows, self.D, self.cones, self.balance.back)

    def _applied(self, data: ProblemData, earlier: Scaling | None = None) -> ProblemData:
        def matrix(name: str, rows: np.ndarray, factor: float = 1.0) -> sp.csr_array:
            of = attrgetter(name)
            if earlier and is_same(of(data), of(earlier._data)):
                return of(earlier.reduced)
            return _scaled_matrix(of(data), rows, self.x, factor)

        at, D, x = data.entries, self.D, np.r_[self.x, 1.0]
        first, arrays = data.offsets[at.block], arrays_like(data.like)
        value = _scaled(at.value, D[first + at.row], D[first + at.column], x[at.variable], x[at.second])
        factors = D[data.offsets[:-1]] ** 2
        return replace(
            data,
            c=_scaled(data.c, self.x, 1 / self.cost),
            H=matrix("H", self.x, 1 / self.cost),
            constant=data.constant / self.cost,
            B=matrix("B", self.rows),
            row_lower=self.rows * data.row_lower,
            row_upper=self.rows * data.row_upper,
            entries=replace(at, value=value),
            cones=replace(data.cones, G=matrix("cones.G", self.cones), h=self.cones * data.cones.h),
            nonsymmetric=self.balance.applied(data.nonsymmetric, self.x),
            custom=tuple(
                (k, ScaledBlock(arrays, block, self.x, factors[k : k + block.count]))
                for k, block in data.custom
            ),
        )


def _rescaled(
    solution: Solution,
    x: np.ndarray,
    cost: float,
    rows: np.ndarray,
    D: np.ndarray,
    cones: np.ndarray,
    balanced: Callable[[np.ndarray], np.ndarray],
) -> Solution:
    W, factor = solution.multipliers, 1.0 if solution.is_certificate else cost
    if W is not None:
        matrices, vectors = W.matrices.scaled(D, factor), W.cones.scaled(factor * cones)
        W = Multipliers(
            W.bounds,
            W.rows * (factor * rows[:, None]),
            matrices,
            vectors,
            factor * balanced(np.asarray(W.nonsymmetric)),
        )
    return replace(solution, x=None if solution.x is None else x * solution.x, multipliers=W)


def _power(exponents: np.ndarray, widest: int = WIDEST) -> np.ndarray:
    if (needed := abs(exponents).max(initial=0)) > widest:
        raise InputError(
            f"the data's units are too extreme: a scale of 1e{needed * np.log10(2):.0f} would be needed."
            " State the variables, the constraints and the objective in units nearer to 1"
        )
    return 2.0 ** np.round(exponents)


def _scaled(values: np.ndarray, *scales: np.ndarray | float) -> np.ndarray:
    """The product with powers of two, of which a part could overflow."""
    return np.ldexp(values, sum(np.frexp(scale)[1] - 1 for scale in scales))


def _scaled_matrix(
    matrix: sp.csr_array, rows: np.ndarray, columns: np.ndarray, factor: float = 1.0
) -> sp.csr_array:
    values = _scaled(matrix.data, np.repeat(rows, np.diff(matrix.indptr)), columns[matrix.indices], factor)
    scaled = sp.csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
    scaled.eliminate_zeros()
    return scaled


def _evened(data: ProblemData, exponents: np.ndarray) -> np.ndarray:
    """One exponent for all rows of a block, where they are close. A user's block takes its first row's."""
    if not len(exponents):
        return exponents
    starts = data.offsets[:-1]
    is_even = np.maximum.reduceat(exponents, starts) - np.minimum.reduceat(exponents, starts) < EVEN
    common = np.add.reduceat(exponents, starts) / data.sizes
    for first, block in data.custom:
        own = slice(first, first + block.count)
        is_even[own], common[own] = True, exponents[starts[own]]
    return np.where(np.repeat(is_even, data.sizes), np.repeat(common, data.sizes), exponents)


def _corners(cones: SecondOrderCones) -> np.ndarray:
    """The row and the column of each entry of (a, b, v), with two for each cone."""
    rank = np.arange(len(cones.h)) - cones.offsets[cones.owner]
    return 2 * cones.owner + np.stack([rank == 1, rank > 0])


def _tilts(cones: SecondOrderCones) -> np.ndarray:
    """Exponents that make a and b alike where both are constants, which no equilibration sees."""
    heads = cones.offsets[:-1, None] + np.arange(2)
    are_constant = ((np.diff(cones.G.indptr) == 0) & (cones.h > 0))[heads].all(axis=1, keepdims=True)
    logs = np.log2(np.where(are_constant, cones.h[heads], 1.0))
    return np.round((logs[:, ::-1] - logs) / 4).ravel()


def _magnitudes(data: ProblemData, starts: np.ndarray) -> Magnitudes:
    """`starts` has the first node of the linear rows, the matrices' rows, each kind of cone and f."""
    (rows, matrices, cones, others, objective), at, h = starts, data.entries, data.row_lower
    H, G, costs, sides = data.H.tocoo(), data.B.tocoo(), np.flatnonzero(data.c), np.flatnonzero(h)
    first = matrices + data.offsets[at.block]
    C, corners = data.cones.G.tocoo(), _corners(data.cones)
    tilted = data.cones.h * 2.0 ** _tilts(data.cones)[corners].sum(axis=0)
    # Of a cone that has x = 0 inside, the constants in a and b are limits, and outweigh those in v.
    is_met, corners = data.cones.eigenvalues(tilted)[0] > 0, cones + corners
    shifts = np.flatnonzero((tilted != 0) & ~(is_met[data.cones.owner] & (corners[0] != corners[1])))
    pieces: list[tuple] = [
        (objective, objective, costs, NO_VARIABLE, data.c[costs]),
        (objective, objective, H.row, H.col, H.data),
        (rows + G.row, rows + G.row, G.col, NO_VARIABLE, G.data),
        (rows + sides, rows + sides, NO_VARIABLE, NO_VARIABLE, h[sides]),
        (first + at.row, first + at.column, at.variable, at.second, at.value),
        (*corners[:, C.row], C.col, NO_VARIABLE, C.data),
        (*corners[:, shifts], NO_VARIABLE, NO_VARIABLE, -tilted[shifts]),
        *nonsymmetric_pieces(data.nonsymmetric, others),
    ]
    for k, block in data.custom:
        inequality, variable, size = sizes_of(arrays_like(data.like), block, data.n)
        node = matrices + data.offsets[k + inequality]
        pieces.append((node, node, variable, NO_VARIABLE, size))
    values = np.concatenate([piece[4] for piece in pieces])
    nodes = np.empty((4, len(values)), sp.get_index_dtype(maxval=objective + 1))
    for k, row in enumerate(nodes):
        np.concatenate([np.broadcast_to(piece[k], len(piece[4])) for piece in pieces], out=row)
    del pieces, first

    is_inequality = np.zeros(objective + 1, bool)
    is_inequality[rows:matrices] = data.row_upper > h
    is_inequality[cones:others] = np.repeat(is_met, 2)
    is_constant, is_limit = nodes[2] == NO_VARIABLE, is_inequality[nodes[0]] & (values < 0)
    logs = np.log2(abs(values))
    nodes[nodes == NO_VARIABLE] = objective + 1
    whole = Magnitudes(
        n=data.n,
        n_rows=objective - data.n,
        nodes=nodes,
        logs=logs,
        is_forcing=is_constant & ~is_limit,
        is_linear=data.has_linear_constraints,
    )
    largest = np.full(objective + 1, -np.inf)
    np.maximum.at(largest, nodes[0, ~is_constant], logs[~is_constant])
    is_far = is_constant & is_limit & (logs > largest[nodes[0]] + FAR_BITS)
    # A linear problem with no other constants has only those limits to give x a size.
    return whole[~is_far] if data.H.nnz or (is_constant & ~is_far).any() else whole
