"""A problem's constraints as batches of polynomials in cones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pennon._linalg.selection import ranks
from pennon._presolve.corners import Corners, find_corners
from pennon._problem.data import NO_VARIABLE, ProblemData
from pennon._problem.embedding import real_form
from pennon._relaxation.polynomials import EPS, Polynomials, power_of_two

# A block is held as its whole triangle, so one of a higher order is left out, which only weakens a bound.
LARGEST_ORDER = 1500
# LAPACK's eigenvalues are off by a modest multiple of order·EPS·‖W‖. This is a generous one.
EIGENVALUE_ERROR = 10.0


class Kind(Enum):
    ZERO = auto()
    NONNEGATIVE = auto()
    SECOND_ORDER = auto()
    SEMIDEFINITE = auto()


@dataclass(frozen=True)
class ConstraintBatch:
    """Constraints of one kind and order, each with `width` rows: for a matrix, its upper triangle.

    A multiplier has a number for each row. Off the diagonal, that is twice the entry of its matrix.
    """

    kind: Kind
    rows: Polynomials
    order: int = 1

    @property
    def width(self) -> int:
        return self.order * (self.order + 1) // 2 if self.kind is Kind.SEMIDEFINITE else self.order

    @property
    def count(self) -> int:
        return self.rows.count // self.width

    @property
    def identity(self) -> np.ndarray:
        """The centre of one cone, and of its dual."""
        if self.kind is Kind.SEMIDEFINITE:
            return 1.0 * np.equal(*np.triu_indices(self.order))
        return 1.0 * (np.arange(self.order) == 0) * (self.kind is not Kind.ZERO)

    def largest(self, by_row: np.ndarray) -> np.ndarray:
        """For each constraint."""
        return by_row.reshape(-1, self.width).max(axis=1)

    def __getitem__(self, chosen: np.ndarray) -> ConstraintBatch:
        rows = np.arange(self.rows.count).reshape(-1, self.width)[chosen]
        return replace(self, rows=self.rows[rows.ravel()])

    def normalised(self) -> ConstraintBatch:
        """With coefficients up to about one, and without the constraints that have no variable."""
        rows = self.rows
        sizes = self.largest(rows.largest(abs(rows.value)))
        is_used = self.largest(rows.largest(abs(rows.value) * (rows.factors[:, 0] > 0))) > 0
        return replace(self, rows=rows.scaled(np.repeat(1 / power_of_two(sizes), self.width)))[is_used]

    def depths(self, y: np.ndarray) -> np.ndarray:
        """How many identities each multiplier can certainly lose and stay in its dual cone."""
        y = y.reshape(-1, self.width)
        if self.kind is Kind.ZERO:
            return np.full(len(y), np.inf)
        if self.kind is Kind.SEMIDEFINITE:
            W = np.zeros((len(y), self.order, self.order))
            W[:, *np.triu_indices(self.order)] = y / (2 - self.identity)
            least = np.linalg.eigvalsh(W, "U")[:, 0]
        else:
            least = y[:, 0] - np.linalg.norm(y[:, 1:], axis=1)
        return least - EIGENVALUE_ERROR * self.order * EPS * np.linalg.norm(y, axis=1)


def in_triangle(i: np.ndarray, j: np.ndarray, order: int) -> np.ndarray:
    """Which of a matrix's rows in a batch holds its entry (i, j), on either side of the diagonal."""
    i, j = np.minimum(i, j), np.maximum(i, j)
    return i * order - i * (i + 1) // 2 + j


def whole_steps(d: Polynomials, step: Polynomials) -> ConstraintBatch:
    """d(d - step) ≥ 0. With a step of 1, no integer lies between an end of its range and the next number."""
    return ConstraintBatch(Kind.NONNEGATIVE, d * d - d * step)


def objective_of(data: ProblemData) -> Polynomials:
    H, none = sp.coo_array(data.H), np.zeros(data.n + 1, np.int64)
    factors = np.r_[np.c_[np.arange(data.n + 1), none], np.c_[H.row + 1, H.col + 1]]
    return Polynomials.of(1, 0, factors, np.r_[data.constant, data.c, H.data / 2])


def constraints_of(data: ProblemData) -> tuple[list[ConstraintBatch], bool]:
    """The equalities, the scalar inequalities and the other batches, and whether that is all but the bounds.

    A user's own block shows no coefficients, and is left out.
    """
    blocks = list(_blocks(_with_corners(real_form(data))))
    scalars = [*_sides(data), *(block.rows for block in blocks if block and block.order == 1)]
    matrices = [block for block in blocks if block and block.order > 1]
    is_whole = not data.custom and all(block is not None for block in blocks)
    return [*_paired(Polynomials.stack(scalars)), *_cones(data), *matrices], is_whole


def _with_corners(data: ProblemData) -> ProblemData:
    """A block with products implies linear ones, which have degrees to spare for products with bounds."""
    corners = [] if data.custom or data.has_linear_constraints else find_corners(data)
    return Corners(data, corners).reduced if corners else data


def _sides(data: ProblemData) -> Iterator[Polynomials]:
    for sign, side in ((1.0, data.row_lower), (-1.0, data.row_upper)):
        rows = np.flatnonzero(np.isfinite(side))
        yield Polynomials.affine(data.B[rows], -side[rows]).scaled(sign)


def _paired(rows: Polynomials) -> tuple[ConstraintBatch, ConstraintBatch]:
    """Two opposite inequalities make an equality, and one that is repeated counts once."""
    signs: dict[tuple[bytes, bytes], dict[float, int]] = {}
    stops = np.cumsum(rows.lengths)
    for k in np.flatnonzero(rows.lengths):
        terms = slice(stops[k] - rows.lengths[k], stops[k])
        sign = np.sign(rows.value[terms][-1])
        key = rows.factors[terms].tobytes(), (sign * rows.value[terms]).tobytes()
        signs.setdefault(key, {})[sign] = int(k)
    both, one = (np.array([min(s.values()) for s in signs.values() if len(s) == k], int) for k in (2, 1))
    return ConstraintBatch(Kind.ZERO, rows[both]), ConstraintBatch(Kind.NONNEGATIVE, rows[one])


def _cones(data: ProblemData) -> Iterator[ConstraintBatch]:
    """2ab = (a + b/2)² - (a - b/2)² turns a rotated cone into a plain one."""
    cones = data.cones
    rows, first = Polynomials.affine(cones.matrix(data.n), cones.h), cones.offsets[:-1][cones.is_rotated]
    own, other, partner = np.ones(rows.count), np.zeros(rows.count), np.arange(rows.count)
    own[first + 1], other[first], other[first + 1] = -0.5, 0.5, 1.0
    partner[first], partner[first + 1] = first + 1, first
    rows = rows.scaled(own) + rows[partner].scaled(other)
    for size in np.unique(cones.sizes):
        yield ConstraintBatch(
            Kind.SECOND_ORDER, rows[np.flatnonzero(cones.sizes[cones.owner] == size)], int(size)
        )


def _blocks(data: ProblemData) -> Iterator[ConstraintBatch | None]:
    """The independent blocks of the matrix inequalities, by order. None stands for too large ones."""
    e, size = data.entries, int(data.offsets[-1])
    e = replace(e, row=data.offsets[e.block] + e.row, column=data.offsets[e.block] + e.column)
    _, block = connected_components(sp.coo_array((np.ones(len(e)), (e.row, e.column)), (size, size)))
    orders, place = np.bincount(block), np.empty(size, np.int64)
    place[np.argsort(block, kind="stable")] = ranks(orders)
    for order in map(int, np.unique(orders)):
        if order > LARGEST_ORDER:
            yield None
            continue
        own, width = e[orders[block[e.row]] == order], order * (order + 1) // 2
        number = np.cumsum(orders == order)
        row = (number[block[own.row]] - 1) * width + in_triangle(place[own.row], place[own.column], order)
        value = np.where(own.variable == NO_VARIABLE, -own.value, own.value)
        rows = Polynomials.of(number[-1] * width, row, np.c_[own.variable, own.second] + 1, value)
        yield ConstraintBatch(Kind.SEMIDEFINITE, rows, order)
