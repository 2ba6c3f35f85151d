"""Second-order cones as matrix inequalities, whose multipliers need one column however long they are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pennon._linalg.selection import ranks
from pennon._presolve.reduction import SameVariables
from pennon._problem.data import NO_VARIABLE, Entries, ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.second_order import NO_CONES, NO_VECTORS, ConeVectors


class ConesAsArrows(SameVariables):
    """A rotated cone (a, b, v) becomes [[2a, v'], [v, bI]] ⪰ 0, after the other inequalities."""

    def __init__(self, data: ProblemData) -> None:
        self._data, cones = data, data.cones
        orders = np.maximum(cones.sizes - 1, 2)
        cone, line, rank = np.repeat(np.arange(len(cones)), orders), ranks(orders), ranks(cones.sizes)
        tail = np.flatnonzero(rank > 1)
        # Each place of the upper triangles, with the row of the cone that it holds.
        block = len(data.sizes) + np.r_[cone, cones.owner[tail]]
        row, column = np.r_[line, 0 * tail], np.r_[line, rank[tail] - 1]
        self._source = np.r_[cones.offsets[cone] + (line > 0), tail]
        factor = np.where(column == 0, 2.0, 1.0)

        G, h = cones.G[self._source].tocoo(), cones.h[self._source]
        place = np.r_[G.row, constant := np.flatnonzero(h)]
        variable, none = np.r_[G.col, np.full(len(constant), NO_VARIABLE)], np.full(len(place), NO_VARIABLE)
        value = factor[place] * np.r_[G.data, -h[constant]]
        arrows = Entries(block[place], variable, none, row[place], column[place], value)
        self.reduced = replace(
            data,
            sizes=np.r_[data.sizes, orders],
            is_diagonal=np.r_[data.is_diagonal, np.zeros(len(cones), bool)],
            entries=Entries.join([data.entries, arrows]) if len(cones) else data.entries,
            cones=NO_CONES,
        )
        self._places = self.reduced.offsets[block] + row, self.reduced.offsets[block] + column
        self._weights = np.where(row == column, factor, 2.0)

    def _forward(self, given: Multipliers) -> Multipliers:
        """Those of the cones are left out."""
        matrices = given.matrices.moved(np.arange(self._data.offsets[-1]), self.reduced.sizes)
        return replace(given, matrices=matrices, cones=NO_VECTORS)

    def _back(self, found: Multipliers) -> Multipliers:
        data, lines = self._data, np.arange(self.reduced.offsets[-1])
        if not len(data.cones):
            return found
        values = np.bincount(self._source, self._weights * found.matrices.at(*self._places))
        matrices = found.matrices.moved(np.where(lines < data.offsets[-1], lines, -1), data.sizes)
        return replace(found, matrices=matrices, cones=ConeVectors(values, data.cones.offsets))
