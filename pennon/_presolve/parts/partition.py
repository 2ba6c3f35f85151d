"""Which unknowns and rows make a part, and what becomes of their exponents when it is shifted.

A shift is in bits. It makes the unknowns of a part larger and its rows smaller, which keeps its entries.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pennon._presolve.balance import felt_entries
from pennon._presolve.exponents import Magnitudes
from pennon._problem.data import ProblemData

# The method copes with a part that is so many bits off its scale, so a rough estimate does not move that.
HARMLESS = 12.0
# A part moves by at most so many bits, lest its scales overflow.
FURTHEST = 900.0


class Parts:
    """The components of the graph in which an entry joins its row and its unknown. Costs join nothing.

    Its nodes are those of `sizes`, where each cone has its scales s and t, and one for each power cone's z.
    So an exponential cone's x and y are in one part, as they share s.
    """

    def __init__(self, data: ProblemData, sizes: Magnitudes, exponents: np.ndarray) -> None:
        self.data, self.cones, self.exponents = data, data.nonsymmetric, exponents
        self._sizes, self._first_scale = sizes, sizes.objective - 2 * len(self.cones)
        self._objective = sizes[sizes.nodes[0] == sizes.objective]
        self._constraints = sizes[sizes.nodes[0] < self._first_scale]  # all but these cones
        nodes = self._nodes_of_cone_rows()
        self.count, self._of_nodes = connected_components(self._graph(nodes), directed=False)
        self.of_cone_rows = self._of_nodes[nodes]

    @property
    def of_linear_rows(self) -> np.ndarray:
        return self._of_nodes[self.data.n :][: self.data.B.shape[0]]

    @property
    def of_z(self) -> np.ndarray:
        """The part of each exponential cone's z."""
        return self.of_cone_rows[2 : 3 * self.cones.exponentials : 3]

    @property
    def scale_exponents(self) -> np.ndarray:
        """Those of √s and √t, in a row for each cone."""
        return self.exponents[self._first_scale : self._sizes.objective].reshape(-1, 2)

    @property
    def objective_exponent(self) -> float:
        return float(self.exponents[self._sizes.objective])

    @cached_property
    def constants(self) -> tuple[np.ndarray, np.ndarray]:
        """The part and the bits of each constant outside the cones, though it may stand for infinity."""
        data, rest = self.data, self._constraints
        sides, linear = rest[rest.nodes[2] == rest.nothing], np.flatnonzero(data.row_lower)
        # `sizes` leaves out the far limits of linear rows, so these are read again.
        of_linear = np.log2(abs(data.row_lower[linear])) + 2 * self.exponents[data.n + linear]
        owners = self._of_nodes[np.append(sides.nodes[0], data.n + linear)]
        return owners, np.append(sides.scaled(self.exponents), of_linear)

    @cached_property
    def costs(self) -> np.ndarray:
        """The bits of the largest cost in each part."""
        costs, bits = np.full(self.count, -np.inf), self._objective.scaled(self.exponents)
        for variables in self._objective.nodes[2:]:
            np.maximum.at(costs, self._of_nodes[variables], bits)
        costs[self._of_nodes[self._sizes.nothing]] = -np.inf
        return costs

    @property
    def has_cost(self) -> np.ndarray:
        return np.isfinite(self.costs)

    @property
    def has_constant(self) -> np.ndarray:
        return self.are_among(self.constants[0])

    @cached_property
    def is_argument(self) -> np.ndarray:
        """Which have a row of a cone that would not always rather be larger, such as the x of exp(x)."""
        return self.are_among(self.of_cone_rows[self.cones.loosening <= 0])

    def are_among(self, chosen: np.ndarray) -> np.ndarray:
        return np.bincount(chosen, minlength=self.count) > 0

    def cone_row_sizes(self, shifts: np.ndarray) -> np.ndarray:
        """The bits of the largest term in each row of the cones, or 0 if it has none."""
        at, bits = self.cones.G.tocoo(), np.log2(abs(self.cones.h))
        terms = np.log2(abs(at.data)) + self.exponents[at.col] + shifts[self._of_nodes[at.col]]
        np.maximum.at(bits, at.row, terms)
        return np.where(np.isfinite(bits), bits, 0.0)

    def moved(self, shifts: np.ndarray) -> np.ndarray:
        """The exponents after these shifts. A power cone that they touch gets its x and y near 1."""
        size, objective = len(self.exponents), self._sizes.objective
        own = shifts[self._of_nodes[:size]]
        exponents = self.exponents + np.where(np.arange(size) < self.data.n, own, -own / 2)
        is_touched = shifts[self.of_cone_rows].reshape(-1, 3).any(axis=1)
        is_touched[: self.cones.exponentials] = False
        if is_touched.any():
            scales = exponents[self._first_scale : objective].reshape(-1, 2)  # a view
            scales[is_touched] = -self.cone_row_sizes(shifts).reshape(-1, 3)[is_touched, :2] / 2
        if shifts[self.has_cost].any():
            exponents[objective] -= self._objective.scaled(exponents).max() / 2
        return exponents

    def _nodes_of_cone_rows(self) -> np.ndarray:
        s, count = self._first_scale + 2 * np.arange(len(self.cones)), self.cones.exponentials
        t, z = s + 1, len(self.exponents) + np.arange(len(self.cones))
        return np.r_[np.c_[s, s, t][:count], np.c_[s, t, z][count:]].ravel()

    def _graph(self, cone_rows: np.ndarray) -> sp.coo_array:
        (row, column, variable, _), felt = self._constraints.nodes, felt_entries(self.cones)
        one = np.concatenate([row, row, cone_rows[felt.row]])
        other = np.concatenate([column, variable, felt.col])
        is_link, size = other != self._sizes.nothing, len(self.exponents) + len(self.cones)
        return sp.coo_array((np.ones(is_link.sum()), (one[is_link], other[is_link])), (size, size))
