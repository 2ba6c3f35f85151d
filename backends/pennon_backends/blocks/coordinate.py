"""Linear and bilinear matrix inequalities from coordinates."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import LARGE, Array, Arrays, to_numpy
from pennon._linalg.sparse import Sparse, narrow, sums
from pennon._problem.data import NO_VARIABLE, Entries
from pennon.protocols import MatrixBlock
from pennon_backends.blocks.assembly import BlockAssembler, choose_assembler
from pennon_backends.blocks.columns import hessian_columns
from pennon_backends.blocks.formulas import Stacked
from pennon_backends.blocks.layout import SPARSE_SPEED, BatchLayout, Template

# One triangle of the Aᵢ is kept apart if they have this many entries, and two for each place of the stack.
MANY_ENTRIES = 2e4


class CoordinateBlock(MatrixBlock):
    """Linear and bilinear inequalities, stored by their entries.

    ∂A/∂xᵢ has the same pattern at every x, so one layout serves all linearisations.
    Complex entries make it Hermitian, with ⟨A, W⟩ = Re tr AW.
    """

    def __init__(self, arrays: Arrays, n: int, count: int, order: int, entries: Entries, chunk: int) -> None:
        self.count, self.order, self._arrays = count, order, arrays
        self.is_linear = bool((entries.second == NO_VARIABLE).all())
        place, value = self._in_both_triangles(entries[entries.variable == NO_VARIABLE])[::3]
        self._A0 = self._stack(arrays.asarray(sums(place, value, self._size)))

        is_linear = (entries.variable != NO_VARIABLE) & (entries.second == NO_VARIABLE)
        place, variable, _, value = self._in_both_triangles(entries[is_linear])
        if self.is_linear:
            derivative = sp.csr_array((value, (variable, place)), shape=(n, self._size))
        else:
            derivative = self._with_products(
                n, place, variable, value, entries[entries.second != NO_VARIABLE]
            )
        self._shared = _Shared(arrays, count, order, derivative, self.is_linear, chunk)
        self.variables = self._shared.variables
        self._values = self._values_at_zero = arrays.asarray(derivative.data)

    def _in_both_triangles(self, at: Entries) -> tuple[np.ndarray, ...]:
        """Each entry's place in the flat stack, its two variables and its value."""
        below, first = at.row != at.column, narrow(at.block, self._size) * self.order
        place = np.r_[
            (first + at.row) * self.order + at.column, ((first + at.column) * self.order + at.row)[below]
        ]
        return narrow(place, self._size), *(
            np.r_[part, part[below].conj()] for part in (at.variable, at.second, at.value)
        )

    def _with_products(
        self, n: int, place: np.ndarray, variable: np.ndarray, value: np.ndarray, Q: Entries
    ) -> sp.csr_array:
        """An entry of Q[i, j] adds to ∂A/∂xᵢ in proportion to xⱼ, and to ∂A/∂xⱼ in proportion to xᵢ."""
        arrays, size, (Q_place, i, j, q) = self._arrays, np.int64(self._size), self._in_both_triangles(Q)
        keys, entry = np.unique(
            np.r_[variable, i, j] * size + np.r_[place, Q_place, Q_place], return_inverse=True
        )
        slopes = np.r_[q, q], (entry[len(value) :], np.r_[j, i])
        self._slopes = Sparse(arrays, sp.csr_array(slopes, shape=(len(keys), n)))
        pairs, pair = np.unique(j * np.int64(n) + i, return_inverse=True)
        second_order = np.where(i == j, 2, 1) * q, (pair, Q_place)
        self._pairs = np.divmod(pairs, n)
        self._curvature = Sparse(arrays, sp.csr_array(second_order, shape=(len(pairs), size)))
        at_zero = sums(entry[: len(value)], value, len(keys))
        return sp.csr_array((at_zero, np.divmod(keys, size)), shape=(n, size))

    @property
    def _size(self) -> int:
        return self.count * self.order**2

    def _stack(self, flat: Array) -> Array:
        return self._arrays.xp.reshape(flat, (self.count, self.order, self.order))

    @property
    def coefficients(self) -> sp.sparray:
        """𝒜 of a linear block, with a row for each entry of the stack."""
        return self._shared.derivative.T

    def value(self, x: Array) -> Array:
        if self.is_linear:
            return self.apply(x) - self._A0
        return self.linearize(x / 2).apply(x) - self._A0  # exact, since A is quadratic

    def apply(self, v: Array) -> Array:
        if halves := self._shared.halves:
            return self._arrays.plus_transpose(self._stack(halves[0] @ v))
        return self._stack(self._forward @ v)

    def adjoint(self, W: Array) -> Array:
        if halves := self._shared.halves:
            return 2 * self._products(halves[1], W)
        return self._products(self._backward, W)

    def multiply(self, v: Array, Y: Array) -> Array:
        if self._compact is None or Y.dtype != self._A0.dtype:
            return super().multiply(v, Y)
        coefficients, pattern = self._compact
        return (pattern.with_values(coefficients @ v) @ Y[0, ...])[None, ...]

    def hessian_product(self, v: Array, M: Array, Z: Array) -> Array:
        # Both triangles are stored, so the inner products symmetrise by themselves.
        matmul, xp = self._arrays.matmul, self._arrays.xp
        if M.dtype == self._A0.dtype or xp is not np:
            product = xp.astype(matmul(Z, self.multiply(v, M)), self._A0.dtype, copy=False)
            return 2 * self._products(self._backward, product)
        forward, backward = self._in_single_precision
        product = matmul(Z, matmul(self._stack(forward @ v.astype(M.dtype)), M))
        return 2 * self._products(backward, product).astype(v.dtype)

    def hessian(self, M: Array, Z: Array) -> Array:
        return self._assemble(M, Z)

    def hessian_sum(self, M: Array, Z: Array) -> Array:
        """For a batch of several: the lower triangle of `hessian` summed, over the distinct `variables`."""
        return self._assemble_sum(M, Z)

    def hessian_columns(self, M: Array, Z: Array, rows: slice, columns: slice) -> Array:
        pattern = self._shared.derivative
        A = sp.csr_array((self._values, pattern.indices, pattern.indptr), pattern.shape)
        return hessian_columns(A[rows], A[columns], M, Z, self._shared.chunk)

    def hessian_diagonal(self, M: Array, Z: Array) -> Array:
        return self._diagonal(M, Z)

    def norms(self) -> np.ndarray:
        """‖Aᵢ‖ in the shape of `variables`. It spares the index work of `hessian_diagonal`."""
        at, squares = self._shared.layout, abs(to_numpy(self._values)) ** 2
        return np.sqrt(sums(at.slot * at.width + at.local, squares, at.count * at.width)).reshape(
            at.count, -1
        )

    def images(self, L: Array) -> Array:
        return self._arrays.xp.reshape(self._rows @ L, (-1, self.order, L.shape[1]))

    def linearize(self, x: Array) -> MatrixBlock:
        if self.is_linear:
            return self
        other = object.__new__(CoordinateBlock)
        other.__dict__.update(_without_caches(self))
        other._values = self._values_at_zero + self._slopes @ x
        return other

    def curvature_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return super().curvature_pattern() if self.is_linear else self._pairs

    def curvature(self, W: Array) -> Array:
        return super().curvature(W) if self.is_linear else self._products(self._curvature, W)

    def _products(self, matrices: Sparse, W: Array) -> Array:
        """⟨A, W⟩ for each A that is a row of `matrices`."""
        arrays = self._arrays
        return arrays.real(matrices @ arrays.xp.reshape(arrays.conj(W), (-1,)))

    def __getstate__(self) -> dict[str, Any]:
        return _without_caches(self)

    # What follows depends on the values, so `linearize` leaves it behind.

    @cached_property
    def _forward(self) -> Sparse:
        return self._shared.forward(self._values)

    @cached_property
    def _backward(self) -> Sparse:
        return self._shared.backward(self._values)

    @cached_property
    def _in_single_precision(self) -> tuple[Sparse, Sparse]:
        values = self._arrays.in_single_precision(self._values)
        return self._shared.forward(values), self._shared.backward(values)

    @cached_property
    def _rows(self) -> Sparse:
        return self._shared.rows.fill(self._values)

    @cached_property
    def _compact(self) -> tuple[Sparse, Sparse] | None:
        compact = self._shared.compact
        return compact and (compact[0].fill(self._values), compact[1])

    @cached_property
    def _assemble(self) -> Callable[[Array, Array], Array]:
        return self._shared.assembler.hessian(self._values)

    @cached_property
    def _assemble_sum(self) -> Callable[[Array, Array], Array]:
        assembler, shared = self._shared.assembler, np.searchsorted(np.unique(self.variables), self.variables)
        assert isinstance(assembler, Stacked)
        return assembler.hessian_sum(self._values, shared)

    @cached_property
    def _diagonal(self) -> Callable[[Array, Array], Array]:
        return self._shared.assembler.diagonal(self._values)


class _Shared:
    """The index work that all linearisations of a block share. Each piece is done on first use.

    Row i of `derivative` is ∂A/∂xᵢ, flattened. The entries are numbered as it stores them.
    """

    def __init__(
        self, arrays: Arrays, count: int, order: int, derivative: sp.csr_array, is_fixed: bool, chunk: int
    ) -> None:
        self.derivative, self._fixed_values = derivative, derivative.data if is_fixed else None
        slot, within = np.divmod(derivative.indices, order * order)
        self.variables, local = _number_locally(slot, self._variable, count, derivative.shape[0])
        width = self.variables.shape[1]
        indices = slot, local, *np.divmod(within, order)
        slot, local, row, column = (narrow(part, count * width * order**2) for part in indices)
        self.layout = BatchLayout(arrays, count, order, width, slot, local, row, column, chunk)
        self.chunk = chunk
        self.backward = Sparse(arrays, derivative).with_values
        self.forward: Callable[[Array], Sparse] = (
            Sparse(arrays, derivative.T).with_values  # by columns, on the same arrays
            if arrays.xp is np
            else Template(arrays, self._entry, derivative.indices, self._variable, derivative.T.shape).fill
        )

    def __getstate__(self) -> dict[str, Any]:
        return _without_caches(self)

    @property
    def _entry(self) -> np.ndarray:
        return np.arange(self.derivative.nnz)

    @property
    def _variable(self) -> np.ndarray:
        return np.repeat(np.arange(self.derivative.shape[0]), np.diff(self.derivative.indptr))

    @cached_property
    def assembler(self) -> BlockAssembler:
        return choose_assembler(self.layout, self._fixed_values)

    @cached_property
    def halves(self) -> tuple[Sparse, Sparse] | None:
        """𝒜 and 𝒜* for the upper triangles Uᵢ with Aᵢ = Uᵢ + Uᵢ', which take half the arithmetic."""
        at, whole = self.layout, self.derivative
        if self._fixed_values is None or whole.nnz < max(MANY_ENTRIES, 2 * whole.shape[1]):
            return None
        entry = np.flatnonzero(at.row <= at.column)
        values = whole.data[entry] * np.where(at.row[entry] == at.column[entry], 0.5, 1.0)
        starts = np.searchsorted(entry, whole.indptr).astype(whole.indptr.dtype)
        upper = sp.csr_array((values, whole.indices[entry], starts), whole.shape)
        return Sparse(at.arrays, upper.T), Sparse(at.arrays, upper)

    @cached_property
    def rows(self) -> Template:
        """All Aᵢ, one below the other."""
        at, d = self.layout, self.layout.order
        return Template(at.arrays, self._entry, at.local * d + at.row, at.column, (at.width * d, d))

    @cached_property
    def compact(self) -> tuple[Template, Sparse] | None:
        """For a sparse 𝒜(v): the map from v to its nonzeros, and its pattern."""
        arrays, d = self.layout.arrays, self.layout.order
        if self.layout.count > 1 or d < LARGE or arrays.xp is not np:
            return None
        is_used = np.zeros(d * d, bool)
        is_used[self.derivative.indices] = True
        places = np.flatnonzero(is_used)
        if len(places) > SPARSE_SPEED * d * d:
            return None
        nonzero = np.searchsorted(places, self.derivative.indices)
        pattern = sp.csr_array((np.ones(len(places)), np.divmod(places, d)), shape=(d, d))
        coefficients = Template(
            arrays, self._entry, nonzero, self._variable, (len(places), self.derivative.shape[0])
        )
        return coefficients, Sparse(arrays, pattern)


def _without_caches(owner: object) -> dict[str, Any]:
    return {name: value for name, value in vars(owner).items() if name not in vars(type(owner))}


def _number_locally(
    slot: np.ndarray, variable: np.ndarray, count: int, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """The padded table of each inequality's variables, and each entry's column in it."""
    pairs = slot * np.int64(n) + variable
    runs = np.flatnonzero(np.diff(pairs, prepend=-1))  # the entries of one matrix lie together
    keys, key = np.unique(pairs[runs], return_inverse=True)
    starts = np.searchsorted(keys, np.arange(count + 1) * n)
    columns = np.minimum(starts[:-1, None] + np.arange(np.diff(starts).max()), starts[1:, None] - 1)
    return keys[columns] % n, np.repeat(key - starts[slot[runs]], np.diff(runs, append=len(pairs)))
