"""The cones of a presolved problem, and where each of its constraints lies in them."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from typing import cast

import numpy as np

from pennon._cones.cone import Cone
from pennon._cones.exponential import Exponential
from pennon._cones.nonnegative import Nonnegative
from pennon._cones.power import Power
from pennon._cones.rows import RowCone
from pennon._cones.second_order import LongSecondOrder, SecondOrder, are_long
from pennon._cones.semidefinite import Semidefinite
from pennon._cones.zero import Zero
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import arrays_like, to_numpy
from pennon._linalg.sameness import is_same
from pennon._presolve.batches import batches
from pennon._presolve.hermitian import are_embedded, folded
from pennon._presolve.reduction import Units
from pennon._problem.block_diagonal import BlockDiagonal
from pennon._problem.data import ProblemData
from pennon._problem.embedding import embedded_multiplier, folded_multiplier
from pennon._problem.multipliers import Multipliers
from pennon._problem.second_order import ConeVectors
from pennon._runtime import memory, registry
from pennon._runtime.options import Options

# Numbers in a temporary array of the assembly. Even the larger stays within the processor's cache.
CHUNK = {"speed": 2**17, "memory": 2**14}


class Placement:
    """`cones` has the equalities, the scalar inequalities, the second-order cones, the nonsymmetric ones,
    and then the matrices. Of those the batches come first, and the user's own blocks last.
    """

    _data: ProblemData
    _units: Units
    _chunk: int
    _memory_limit: float | None

    def __init__(
        self, data: ProblemData, units: Units, options: Options, earlier: Placement | None = None
    ) -> None:
        """It takes those of the `earlier` cones whose data has not changed."""
        self._data, self._units, self._arrays = data, units, arrays_like(data.like)
        self._chunk = CHUNK[options.preference] * self._arrays.chunk_scale
        self._memory_limit = options.memory_limit
        self.cones: list[Cone] = []
        self._rows: list[np.ndarray] = []
        self._cone_rows: list[np.ndarray] = []
        self._triple_rows: list[np.ndarray] = []
        self._members: list[np.ndarray] = []
        self._is_folded: list[bool] = []
        if earlier and not is_same(earlier._frame, self._frame):
            earlier = None
        self._add_rows(earlier)
        if len(data.cones):
            self._add_second_order_cones(earlier)
        if len(data.nonsymmetric):
            self._add_nonsymmetric_cones(earlier)
        if len(data.entries):
            self._add_batches(earlier)
        for first, block in data.custom:
            self._members.append(data.offsets[first : first + block.count, None] + np.arange(block.order))
            self._is_folded.append(False)
            self.cones.append(
                Semidefinite(self._arrays, data.n, block, units.D[self._members[-1]], block.is_linear)
            )

    @property
    def _frame(self) -> tuple:
        arrays = self._arrays
        return (
            self._data.shape,
            self._units,
            self._chunk,
            self._memory_limit,
            id(arrays.xp),
            str(arrays.device),
        )

    def _add_rows(self, earlier: Placement | None) -> None:
        data, is_equality = self._data, self._data.row_lower == self._data.row_upper
        known = (
            dict(zip(earlier.cones, earlier._rows, strict=False))
            if earlier and is_same(earlier._data.B, data.B)
            else {}
        )
        for kind, rows in ((Zero, np.flatnonzero(is_equality)), (Nonnegative, np.flatnonzero(~is_equality))):
            if len(rows):
                h = data.row_lower[rows]
                kept = (
                    cone.with_sides(h)
                    for cone in known
                    if isinstance(cone, kind) and is_same(known[cone], rows)
                )
                self._rows.append(rows)
                self.cones.append(
                    next(kept, None) or kind(self._arrays, data.B[rows], h, self._units.rows[rows])
                )

    def _add_second_order_cones(self, earlier: Placement | None) -> None:
        cones, units = self._data.cones, self._units.cones
        if earlier and is_same(earlier._data.cones, cones):
            self._cone_rows = earlier._cone_rows
            self.cones += earlier.cones[len(earlier._rows) :][: len(self._cone_rows)]
            return
        G = cones.matrix(self._data.n)
        is_long = are_long(G, cones.sizes, memory.available_bytes(self._memory_limit))
        for family, is_own in ((SecondOrder, ~is_long), (LongSecondOrder, is_long)):
            if len(rows := np.flatnonzero(is_own[cones.owner])):
                self._cone_rows.append(rows)
                self.cones.append(
                    family(self._arrays, G[rows], cones.h[rows], cones.sizes[is_own], units[rows])
                )

    def _add_nonsymmetric_cones(self, earlier: Placement | None) -> None:
        cones, first = (
            self._data.nonsymmetric,
            0 if earlier is None else len(earlier._rows + earlier._cone_rows),
        )
        if earlier and is_same(replace(earlier._data.nonsymmetric, h=cones.h), cones):
            self._triple_rows = earlier._triple_rows
            known = zip(cast(list[RowCone], earlier.cones[first:]), self._triple_rows, strict=False)
            self.cones += [cone.with_sides(-cones.h[rows]) for cone, rows in known]
            return
        exponential, power = np.split(np.arange(len(cones.h)).reshape(-1, 3).T, [cones.exponentials], axis=1)
        G, units = cones.matrix(self._data.n), self._units.nonsymmetric
        for kind, stack, *own in ((Exponential, exponential), (Power, power, cones.exponents[power[:2]])):
            if len(rows := stack.ravel()):
                self._triple_rows.append(rows)
                self.cones.append(kind(self._arrays, G[rows], cones.h[rows], units[rows], *own))

    def _add_batches(self, earlier: Placement | None) -> None:
        data, arrays, known = self._data, self._arrays, earlier._unchanged(self._data) if earlier else {}
        build = registry.load("coordinate", registry.MATRIX_BLOCK)
        for batch in batches(data, are_embedded(data, self._units.D)):
            if (cone := known.get(batch.members.tobytes())) is None:
                D, entries = self._units.D[batch.members], batch.entries
                if batch.is_embedded:
                    D, entries = D[:, : D.shape[1] // 2], folded(entries, D.shape[1] // 2)
                block = build(arrays, data.n, *D.shape, entries, self._chunk)
                cone = Semidefinite(arrays, data.n, block, D, is_complex=batch.is_embedded)
            self._members.append(batch.members)
            self._is_folded.append(batch.is_embedded)
            self.cones.append(cone)

    def _unchanged(self, data: ProblemData) -> dict[bytes, Cone]:
        """The batches that have the same entries in other data, by their rows."""
        old, new = self._data.entries, data.entries
        if not is_same(old.places, new.places):
            return {}
        is_changed = np.zeros(data.offsets[-1], bool)
        is_changed[data.offsets[new.block[old.value != new.value]]] = True
        pairs = zip(
            self._members, self.cones[len(self._rows + self._cone_rows + self._triple_rows) :], strict=True
        )
        return {members.tobytes(): cone for members, cone in pairs if not is_changed[members].any()}

    @property
    def orders(self) -> np.ndarray:
        """Of each matrix inequality, as the method holds it."""
        orders = self._data.sizes.copy()
        for members in compress(self._members, self._is_folded):
            orders[np.searchsorted(self._data.offsets, members[:, 0])] //= 2
        return orders

    def to_cones(self, given: Multipliers) -> ConeVector:
        signed = given.signed_rows(None)
        parts = [*(signed[rows] for rows in self._rows), *(given.cones.values[r] for r in self._cone_rows)]
        parts += [np.asarray(given.nonsymmetric)[rows] for rows in self._triple_rows]
        stacks = zip(given.matrices.stacks(self._members), self._is_folded, strict=True)
        parts += [folded_multiplier(W) if is_folded else W for W, is_folded in stacks]
        return ConeVector(map(self._arrays.asarray, parts))

    def from_cones(self, W: ConeVector) -> Multipliers:
        data, parts = self._data, map(to_numpy, W)
        signed, vectors, triples = (
            np.zeros(len(h)) for h in (data.row_lower, data.cones.h, data.nonsymmetric.h)
        )
        for values, places in (
            (signed, self._rows),
            (vectors, self._cone_rows),
            (triples, self._triple_rows),
        ):
            for rows in places:
                values[rows] = next(parts)
        stacks = (embedded_multiplier(part) if np.iscomplexobj(part) else part for part in parts)
        matrices = BlockDiagonal.of_stacks(data.sizes, zip(self._members, stacks, strict=True))
        sides, cones = np.maximum(np.c_[signed, -signed], 0), ConeVectors(vectors, data.cones.offsets)
        return Multipliers(np.zeros((data.n, 2)), sides, matrices, cones, triples)


def bounds(data: ProblemData) -> tuple[np.ndarray, np.ndarray]:
    """Those that the rows of a single entry give."""
    row = np.flatnonzero(np.diff(data.B.indptr) == 1)
    variable, entry = data.B.indices[data.B.indptr[row]], data.B.data[data.B.indptr[row]]
    sides = np.sort(np.c_[data.row_lower[row], data.row_upper[row]] / entry[:, None], axis=1)
    lower, upper = np.full(data.n, -np.inf), np.full(data.n, np.inf)
    np.maximum.at(lower, variable, sides[:, 0])
    np.minimum.at(upper, variable, sides[:, 1])
    return lower, upper
