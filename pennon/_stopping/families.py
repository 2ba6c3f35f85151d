"""Each kind of constraint as a Family."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy.sparse as sp

from pennon._cones.cone import Group
from pennon._linalg.arrays import arrays_like, to_numpy
from pennon._linalg.definite import negative_part
from pennon._linalg.selection import ranks
from pennon._linalg.spectra import Spectra
from pennon._presolve.task import Task
from pennon._problem.data import NO_VARIABLE, ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.packing import Packing
from pennon._problem.wording import Place
from pennon._stopping.family import AffineFamily, Family, Sized, ratio
from pennon._stopping.nonsymmetric import nonsymmetric_families
from pennon.protocols import MatrixBlock


def families_of(task: Task, is_chordal: bool) -> list[Family]:
    """`is_chordal` says that the matrices have factors with little fill."""
    data, found = task.stated, list[Family]()
    if (sides := Sides(data)).norms.any() or sides.constants.any():
        found.append(sides)
    if len(data.entries):
        found.append(Matrices(task, is_chordal))
    found += [UsersBlock(data, first, block) for first, block in data.custom]
    if len(data.cones):
        found.append(NormCones(data))
    return found + nonsymmetric_families(data)


class Sides(Family):
    """The lower and the upper side of each bound, and then of each row. The open ones are left out."""

    def __init__(self, data: ProblemData) -> None:
        n, B = data.n, data.B
        levels = np.stack([np.append(data.lower, data.row_lower), np.append(data.upper, data.row_upper)], 1)
        self._slots = slots = np.flatnonzero(np.isfinite(levels))
        line, sign, every = slots // 2, 1 - 2 * (slots % 2), np.arange(len(slots))
        starts = np.append(np.arange(n), np.int64(n) + B.indptr)  # of the bounds and rows, as one matrix
        lengths = starts[line + 1] - starts[line]
        at = np.repeat(starts[line], lengths) + ranks(lengths)
        row = np.append(np.repeat(every, lengths), every)
        first = np.append(np.append(np.arange(n), B.indices)[at], np.full(len(slots), NO_VARIABLE))
        value = sign[row] * np.append(np.append(np.ones(n), B.data)[at], -levels.ravel()[slots])
        super().__init__(n, every, len(slots), row, first, value)
        self.groups = np.where(levels[:, 0] == levels[:, 1], Group.EQUALITY, Group.SCALAR)[line]

    def multipliers(self, W: Multipliers) -> np.ndarray:
        return np.append(W.bounds, W.rows)[self._slots]

    def depths(self, values: np.ndarray, units: np.ndarray | None, expected: float) -> np.ndarray:
        return ratio(-values, units)

    def extents(self, rows: Sized) -> np.ndarray:
        return rows.sizes

    def totals(self, of_rows: np.ndarray) -> np.ndarray:
        return of_rows

    def place(self, k: int) -> Place:
        line, is_upper = divmod(int(self._slots[k]), 2)
        if line < self._n:
            return Place("variable", line, "upper" if is_upper else "lower")
        return Place("linear constraint", line - self._n)


class Matrices(Family):
    """The independent blocks. The rows are the diagonal, and then the entries above it that have data.

    A block S with the units D on its diagonal is outside by the least e for which S + eD is semidefinite.
    """

    def __init__(self, task: Task, is_chordal: bool) -> None:
        data, at, label = task.stated, task.stated.entries, task.blocks.label
        packing, is_off, self._task = Packing(data.sizes), at.row != at.column, task
        lines = np.arange(len(label))
        positions, number = packing.used(at.where(is_off))
        row = data.offsets[at.block] + at.row
        row[is_off] = len(lines) + number
        self._i, self._j = (np.append(lines, index) for index in packing.lines(positions))
        self._spectra = Spectra(
            label, partial(negative_part, is_chordal=is_chordal, arrays=arrays_like(data.like))
        )
        value, orders = np.where(at.variable == NO_VARIABLE, -at.value, at.value), self._spectra.orders
        super().__init__(data.n, label[self._i], len(orders), row, at.variable, value)
        self.groups = np.where(orders == 1, Group.SCALAR, Group.MATRIX)
        self.is_leading = (self._i == self._j) & (orders > 1)[self.owner]
        if (is_product := at.second != NO_VARIABLE).any():
            self.second = np.where(is_product, at.second, data.n)
            self.groups[self.owner[row[is_product]]] = Group.MATRIX

    def multipliers(self, W: Multipliers) -> np.ndarray:
        return W.matrices.at(self._i, self._j) * np.where(self._i == self._j, 1, 2)

    def depths(self, values: np.ndarray, units: np.ndarray | None, expected: float) -> np.ndarray:
        return self._depths(self._i, self._j, values, units, expected)

    def dual_depths(self, W: Multipliers, units: np.ndarray | None, expected: float) -> np.ndarray:
        at, label = sp.coo_array(W.matrices.entries), self._spectra.label  # its factors need no test
        is_read = (at.row <= at.col) & (label[at.row] == label[at.col])
        return self._depths(at.row[is_read], at.col[is_read], at.data[is_read], units, expected)

    def magnitudes(self, W: Multipliers, y: np.ndarray) -> np.ndarray:
        roots = abs(y[: len(self._spectra.label)]) ** 0.5
        return np.maximum(abs(y), roots[self._i] * roots[self._j] * np.where(self._i == self._j, 1, 2))

    def extents(self, rows: Sized) -> np.ndarray:
        is_scalar = np.equal(self.groups, Group.SCALAR)[self.owner]
        return self.largest(np.where(is_scalar, rows.sizes, abs(rows.values)))

    def needs(self, units: np.ndarray) -> np.ndarray:
        found, at = np.zeros(len(units)), np.flatnonzero(self.anchors * (self._i != self._j))
        for line, other in ((self._i[at], self._j[at]), (self._j[at], self._i[at])):
            np.maximum.at(found, line, self.anchors[at] ** 2 / units[other])
        return found

    def shared(self, units: np.ndarray) -> np.ndarray:
        roots = units[: len(self._spectra.label)] ** 0.5
        return roots[self._i] * roots[self._j]

    def prices(self, y: np.ndarray, values: np.ndarray, units: np.ndarray | float) -> np.ndarray:
        """A line of zeros has no part in a depth."""
        is_used = np.zeros(len(y), bool)
        is_used[self._i[values != 0]] = is_used[self._j[values != 0]] = True
        return self.totals(abs(y) * units * is_used * self.is_leading)

    def place(self, k: int) -> Place:
        return self._task.place(k)

    def _depths(
        self, i: np.ndarray, j: np.ndarray, values: np.ndarray, units: np.ndarray | None, expected: float
    ) -> np.ndarray:
        if units is not None:
            scale = units[: len(self._spectra.label)] ** -0.5
            values = values * scale[i] * scale[j]
        return self._spectra.depths(i, j, values, expected)


class UsersBlock(Family):
    """A MatrixBlock hides its terms, so its rows are whole matrices, and their norms stand in for those."""

    def __init__(self, data: ProblemData, first: int, block: MatrixBlock) -> None:
        none, owner = np.zeros(0, np.int64), np.repeat(np.arange(block.count), block.order**2)
        super().__init__(data.n, owner, block.count, none, none, np.zeros(0))
        self._block, self._number, self._given = block, first, arrays_like(data.like).asarray
        self._members = data.offsets[first : first + block.count, None] + np.arange(block.order)
        self._shape = block.count, block.order, block.order

    def multipliers(self, W: Multipliers) -> np.ndarray:
        return W.matrices.stacks([self._members])[0].ravel()

    def depths(self, values: np.ndarray, units: np.ndarray | None, expected: float) -> np.ndarray:
        stack = values.reshape(self._shape)
        if units is not None:
            scale = units.reshape(self._shape).diagonal(0, 1, 2) ** -0.5
            stack = stack * scale[:, None] * scale[:, :, None]
        if not np.isfinite(stack).all():
            return np.full(self.count, np.inf)
        return np.maximum(-np.linalg.eigvalsh(stack)[:, 0], 0)

    def magnitudes(self, W: Multipliers, y: np.ndarray) -> np.ndarray:
        return y

    def at(self, x: np.ndarray) -> Sized:
        return self._sized(to_numpy(self._block.value(self._given(x))))

    def changes(self, x: np.ndarray, d: np.ndarray) -> list[Sized] | None:
        """No finite number of values tells what a nonlinear one does far away."""
        if not self._block.is_linear:
            return None if d[self._block.variables].any() else []
        return [self._sized(to_numpy(self._block.apply(self._given(d))))]

    def curvature(self, y: np.ndarray) -> sp.csr_array | None:
        return super().curvature(y) if self._block.is_linear or not y.any() else None

    def adjoint(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        return to_numpy(self._block.linearize(self._given(x)).adjoint(self._given(y.reshape(self._shape))))

    def adjoint_sizes(self, magnitudes: np.ndarray, x: np.ndarray) -> np.ndarray:
        W = self._given(magnitudes.reshape(self._shape))
        norms = abs(to_numpy(self._block.linearize(self._given(x)).hessian_diagonal(W, W)) / 2) ** 0.5
        return np.bincount(self._block.variables.ravel(), norms.ravel(), self._n)

    def place(self, k: int) -> Place:
        return Place("matrix inequality", self._number + k)

    def _sized(self, stack: np.ndarray) -> Sized:
        return Sized(stack.ravel(), np.repeat(abs(stack).max(axis=2).ravel(), self._block.order))


class NormCones(AffineFamily):
    """The second-order cones. A rotated (a, b, v) is scaled like the matrix [[a, v'], [v, b]]."""

    def __init__(self, data: ProblemData) -> None:
        super().__init__(data.n, data.cones.G, data.cones.h, data.cones.owner)
        self._cones = cones = data.cones
        self._a, self._b = cones.offsets[:-1], cones.offsets[:-1] + cones.is_rotated  # both t, if it is plain
        self.is_leading = np.zeros(len(cones.h), bool)
        self.is_leading[self._a] = self.is_leading[self._b] = True

    def multipliers(self, W: Multipliers) -> np.ndarray:
        return W.cones.values

    def depths(self, values: np.ndarray, units: np.ndarray | None, expected: float) -> np.ndarray:
        return ratio(
            -self._cones.eigenvalues(values if units is None else values / self.shared(units))[0], None
        )

    def dual_depths(self, W: Multipliers, units: np.ndarray | None, expected: float) -> np.ndarray:
        if units is not None:
            units = self.largest(np.where(np.isfinite(units), units, 0.0))
        return ratio(self.depths(W.cones.values, None, expected), units)

    def magnitudes(self, W: Multipliers, y: np.ndarray) -> np.ndarray:
        return np.maximum(abs(y), self.shared(abs(y)))

    def extents(self, rows: Sized) -> np.ndarray:
        return np.maximum(*map(abs, self._cones.eigenvalues(rows.values)))

    def needs(self, units: np.ndarray) -> np.ndarray:
        found, tail = np.zeros(len(units)), self.largest(self.anchors * ~self.is_leading)
        for head, other in ((self._a, self._b), (self._b, self._a)):
            found[head] = np.where(self._cones.is_rotated, tail**2 / units[other], tail)
        return found

    def shared(self, units: np.ndarray) -> np.ndarray:
        return np.where(self.is_leading, units, (units[self._a] ** 0.5 * units[self._b] ** 0.5)[self.owner])

    def blurring(self, sizes: np.ndarray) -> np.ndarray:
        return np.where(self._cones.is_rotated[self.owner], sizes, self.largest(sizes)[self.owner])

    def prices(self, y: np.ndarray, values: np.ndarray, units: np.ndarray | float) -> np.ndarray:
        return self.totals(abs(y) * units * self.is_leading)

    def place(self, k: int) -> Place:
        return Place("second-order cone", k)
