"""A problem as plain NumPy arrays: what presolve, the writers and the checks read."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import arrays_like
from pennon._linalg.selection import padded
from pennon._linalg.sparse import narrowed
from pennon._problem.nonsymmetric import NO_NONSYMMETRIC, NonsymmetricCones
from pennon._problem.second_order import NO_CONES, SecondOrderCones
from pennon.protocols import MatrixBlock

NO_VARIABLE = -1
NO_INTEGERS = np.zeros(0, np.int64)
# A row with a coefficient beyond this is in huge units, so its side must be larger in step to be open.
LARGE_COEFFICIENT = 1e10


@dataclass(frozen=True)
class Entries:
    """Entries of one triangle of the data matrices, 0-based and without zeros or repeats.

    An entry belongs to A0 if `variable` is NO_VARIABLE, to A[variable] if only `second` is,
    and otherwise to Q[variable, second], with variable <= second.
    Until presolve reorders the rows, row <= column. The user's values may be complex; presolve's are real.
    """

    block: np.ndarray
    variable: np.ndarray
    second: np.ndarray
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, chosen: np.ndarray | slice) -> Entries:
        return Entries(*(getattr(self, own.name)[chosen] for own in fields(self)))

    def where(self, is_chosen: np.ndarray) -> Entries:
        """Like self[is_chosen], but without a copy if all are."""
        return self if is_chosen.all() else self[is_chosen]

    @property
    def places(self) -> tuple[np.ndarray, ...]:
        return self.block, self.variable, self.second, self.row, self.column

    def monomials(self, x: np.ndarray) -> np.ndarray:
        """What each entry is multiplied by in A(x)."""
        factors = np.append(x, 1.0)
        return np.where(self.variable == NO_VARIABLE, -1.0, factors[self.variable] * factors[self.second])

    def as_rows(self, row: np.ndarray, count: int, n: int) -> sp.csr_array:
        """The matrix that takes (1, x) to these linear entries of A(x), each in the given row."""
        values = np.where(self.variable == NO_VARIABLE, -self.value, self.value)
        return narrowed(sp.csr_array((values, (row, self.variable + 1)), shape=(count, 1 + n)))

    @staticmethod
    def join(parts: list[Entries], index_type: type[np.integer] = np.int64) -> Entries:
        if len(parts) == 1:
            return parts[0]
        *indices, values = ([getattr(part, own.name) for part in parts] for own in fields(Entries))
        none, value = np.zeros(0, np.int32), np.concatenate([np.zeros(0), *values])
        block, variable, second, row, column = (
            np.concatenate([none, *own], dtype=index_type) for own in indices
        )
        return Entries(block, variable, second, row, column, value)


@dataclass(frozen=True)
class ProblemData:
    """Optimise c'x + x'Hx/2 + constant within bounds, linear rows, matrix inequalities and cones."""

    c: np.ndarray
    H: sp.csr_array  # whole and symmetric; it has no entries when the objective is linear
    constant: float
    maximize: bool
    lower: np.ndarray
    upper: np.ndarray
    B: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    sizes: np.ndarray  # the order of each matrix inequality
    is_diagonal: np.ndarray  # which of them were declared diagonal
    entries: Entries
    custom: tuple[tuple[int, MatrixBlock], ...]  # a user's block and the number of its first inequality
    like: Any  # an array in the user's namespace and on their device, or None for NumPy
    cones: SecondOrderCones = NO_CONES
    nonsymmetric: NonsymmetricCones = NO_NONSYMMETRIC
    integers: np.ndarray = field(default_factory=NO_INTEGERS.copy)  # their indices; only the tree reads them

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"integers": NO_INTEGERS} | state)  # earlier releases had none

    @property
    def n(self) -> int:
        return len(self.c)

    @property
    def shape(self) -> tuple:
        """The sizes that a point and its multipliers must fit."""
        count, sizes = self.nonsymmetric.exponentials, self.nonsymmetric.sizes
        return self.n, self.B.shape[0], self.sizes, self.cones.sizes, count, sizes[count:]

    @property
    def matrices(self) -> tuple:
        """All but the costs, the sides and the constants, in a form for `is_same`."""
        at, cones, others = self.entries, self.cones, self.nonsymmetric
        rest = (
            self.H,
            self.B,
            self.sizes,
            cones.G,
            cones.sizes,
            cones.is_rotated,
            others.G,
            others.sizes,
            others.weights,
        )
        return at.where(at.variable != NO_VARIABLE), *rest

    @property
    def has_objective(self) -> bool:
        return bool(self.H.nnz or self.c.any())

    @property
    def n_equalities(self) -> int:
        return int((self.row_lower == self.row_upper).sum())

    @cached_property
    def has_linear_constraints(self) -> bool:
        return bool((self.entries.second == NO_VARIABLE).all()) and all(
            getattr(block, "is_linear", True) for _, block in self.custom
        )

    @property
    def is_linear(self) -> bool:
        return self.has_linear_constraints and not self.H.nnz

    def objective(self, x: np.ndarray) -> float:
        return float(x @ (self.c + self.H @ x / 2 if self.H.nnz else self.c) + self.constant)

    def opened(self, infinity: float) -> ProblemData:
        """With the sides that stand for infinity made infinite."""
        units: np.ndarray | float = 1.0
        if abs(self.B.data).max(initial=0) > LARGE_COEFFICIENT:
            units = np.maximum(abs(self.B).max(axis=1).toarray().ravel() / LARGE_COEFFICIENT, 1.0)
        lower, upper = _opened(self.lower, self.upper, infinity, 1.0)
        row_lower, row_upper = _opened(self.row_lower, self.row_upper, infinity, units)
        return replace(self, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)

    def by_side(self, signed: np.ndarray) -> np.ndarray:
        """The rows' multipliers in a column for each side. An open side gets none."""
        sides = np.stack([self.row_lower, self.row_upper], axis=1)
        return np.maximum(signed[:, None] * [1, -1], 0) * np.isfinite(sides)

    def widened(self, added: int) -> ProblemData:
        """With so many further variables, which are free and occur nowhere."""
        n, ones = self.n + added, np.ones(added)
        return replace(
            self,
            c=np.append(self.c, 0 * ones),
            H=padded(self.H, n, n),
            lower=np.append(self.lower, -np.inf * ones),
            upper=np.append(self.upper, np.inf * ones),
            B=padded(self.B, self.B.shape[0], n),
        )

    def largest_constant(self) -> float:
        """Of any finite side, A₀ or h."""
        arrays = arrays_like(self.like)
        sides = np.concatenate([self.lower, self.upper, self.row_lower, self.row_upper])
        own = [arrays.largest(abs(block.value(arrays.zeros(self.n)))) for _, block in self.custom]
        constants = self.entries.value[self.entries.variable == NO_VARIABLE]
        every = np.concatenate([sides[np.isfinite(sides)], constants, own, self.cones.h, self.nonsymmetric.h])
        return float(abs(every).max(initial=0))

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each matrix inequality starts, and the last ends, if all their rows are counted through."""
        return np.append(0, self.sizes.cumsum())


def _opened(
    lower: np.ndarray, upper: np.ndarray, infinity: float, units: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """A side is meant as it stands if the other lies as far out, as in an equality."""
    low, high = lower / units, upper / units
    return (
        np.where((low <= -infinity) & (high > -infinity), -np.inf, lower),
        np.where((high >= infinity) & (low < infinity), np.inf, upper),
    )
