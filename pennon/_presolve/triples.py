"""Exponential and power cones as the methods take them: of order 3, with no row that fills the Hessian."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pennon._lagrangian.sparsity import LONG_ROW
from pennon._linalg.selection import ranks, selection
from pennon._presolve.reduction import Reduction
from pennon._presolve.widened_block import widened
from pennon._problem.data import ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.nonsymmetric import NonsymmetricCones
from pennon._problem.progress import Solution
from pennon._problem.second_order import ConeVectors, SecondOrderCones

# Long rows stand beside a sparse factor for less than their clique costs while they are this share of it.
FEW = 1 / 8


def are_few_and_long(G: sp.csr_array) -> np.ndarray:
    lengths = np.diff(G.indptr)
    return (lengths > LONG_ROW) & (FEW * lengths > np.count_nonzero(lengths > LONG_ROW))


class LiftedRows(Reduction):
    """A long row of a cone becomes an unknown, and an equality that a sparse backend can keep apart."""

    def __init__(self, data: ProblemData, rows: np.ndarray) -> None:
        cones, wide, count = data.nonsymmetric, widened(data, len(rows)), len(rows)
        self._data, self._rows, self._G = data, rows, cones.matrix(data.n)[rows]
        is_kept = np.isin(np.arange(len(cones.h)), rows, invert=True)
        kept = sp.diags_array(is_kept, dtype=float) @ cones.matrix(data.n)
        self.reduced = replace(
            wide,
            B=sp.vstack([wide.B, sp.hstack([self._G, -sp.eye_array(count)])], "csr"),
            row_lower=np.append(data.row_lower, -cones.h[rows]),
            row_upper=np.append(data.row_upper, -cones.h[rows]),
            nonsymmetric=replace(
                cones, G=sp.hstack([kept, selection(rows, len(is_kept)).T], "csr"), h=cones.h * is_kept
            ),
        )

    def forward(self, solution: Solution) -> Solution:
        x, W = solution.x, solution.multipliers
        if W:
            own = np.maximum(np.asarray(W.nonsymmetric)[self._rows, None] * [1, -1], 0)
            W = replace(W, bounds=np.r_[W.bounds, 0 * own], rows=np.r_[W.rows, own])
        return Solution(None if x is None else np.append(x, self._data.nonsymmetric.value(x)[self._rows]), W)

    def back(self, solution: Solution) -> Solution:
        x, W, n = solution.x, solution.multipliers, self._data.n
        W = W and replace(W, bounds=W.bounds[:n], rows=W.rows[: -len(self._rows)])
        return replace(solution, x=None if x is None else x[:n], multipliers=W)


class PowerTrees(Reduction):
    """A geometric mean of k rows is a tree of k - 1 means of two, and a norm of several rows is a cone.

    In each tree, node 1 is the root, node i has the children 2i and 2i + 1, and the k leaves come last.
    The new unknowns are the inner nodes but the roots, and then the norms.
    """

    def __init__(self, data: ProblemData) -> None:
        self._data, cones = data, data.nonsymmetric
        m, skipped, first = len(cones.h), 3 * cones.exponentials, cones.offsets[cones.exponentials : -1]
        means = cones.sums(cones.weights > 0).astype(np.int64)[cones.exponentials :]
        tails, leaves = (
            cones.sizes[cones.exponentials :] - means,
            np.maximum(means, 2),
        )  # one row counts twice

        tree, node = np.repeat(np.arange(len(leaves)), 2 * leaves - 1), 1 + ranks(2 * leaves - 1)
        is_leaf, is_root, self._has_norm = node >= leaves[tree], node == 1, tails > 1
        self._is_new, self._is_root = ~is_leaf & ~is_root, is_root
        inner, added = int(self._is_new.sum()), int(self._is_new.sum() + self._has_norm.sum())
        # Where each node's value lies among the old rows, the new unknowns and a zero.
        source = np.where(
            is_leaf, first[tree] + (node - leaves[tree]) % means[tree], m + np.cumsum(self._is_new) - 1
        )
        norms = m + inner + np.cumsum(self._has_norm) - 1
        source[is_root] = np.select([self._has_norm, tails == 1], [norms, first + means], m + added)
        self._under = sp.diags_array((means / leaves)[tree]) @ _under(
            node, np.flatnonzero(is_leaf), source, m
        )
        self._weights = self._under @ cones.exponents

        parents = np.flatnonzero(~is_leaf)
        self._nodes = np.stack(
            [parents + node[parents], parents + node[parents] + 1, parents], axis=1
        ).ravel()
        self._is_child = np.tile([True, True, False], len(parents))
        sizes = 1 + tails[self._has_norm]
        in_norms = np.repeat((first + means)[self._has_norm] - 1, sizes) + ranks(sizes)
        in_norms[np.cumsum(sizes) - sizes] = norms[self._has_norm]
        self._triples, self._norms = (
            selection(rows, m + added + 1) for rows in (np.r_[:skipped, source[self._nodes]], in_norms)
        )

        G = sp.block_diag([cones.matrix(data.n), sp.eye_array(added + 1, added)], "csr")
        h, weights = (
            np.pad(cones.h, (0, added + 1)),
            np.pad(self._weights[self._nodes] * self._is_child, (skipped, 0)),
        )
        of_norms = SecondOrderCones(self._norms @ G, self._norms @ h, sizes, np.zeros(len(sizes), bool))
        self.reduced = replace(
            widened(data, added),
            cones=data.cones.followed_by(of_norms),
            nonsymmetric=NonsymmetricCones(
                self._triples @ G, self._triples @ h, np.full(len(weights) // 3, 3), weights
            ),
        )

    def forward(self, solution: Solution) -> Solution:
        x, cones = solution.x, self._data.nonsymmetric
        if x is not None:
            A = cones.value(x)
            x = np.r_[x, self._means(A)[self._is_new], cones.norms(A)[cones.exponentials :][self._has_norm]]
        return Solution(x, solution.multipliers and self._given(solution.multipliers))

    def back(self, solution: Solution) -> Solution:
        x, W = solution.x, solution.multipliers
        return replace(
            solution, x=None if x is None else x[: self._data.n], multipliers=W and self._restored(W)
        )

    def _means(self, A: np.ndarray) -> np.ndarray:
        """The geometric mean of the leaves under each node."""
        logarithms = self._data.nonsymmetric.exponents * np.log(np.maximum(A, np.finfo(float).tiny))
        return np.exp(self._under @ logarithms / self._weights)

    def _given(self, W: Multipliers) -> Multipliers:
        """A node's multiplier as a child is minus that as a parent."""
        cones, y, skipped = (
            self._data.nonsymmetric,
            np.asarray(W.nonsymmetric),
            self._data.nonsymmetric.exponentials,
        )
        of_nodes = self._weights * self._means(cones.from_dual @ y)
        norms = cones.norms(y)[skipped:][self._has_norm]
        new = np.r_[y, -of_nodes[self._is_new], -norms, 0.0]
        triples = self._triples @ new
        triples[3 * skipped :][self._is_child] = of_nodes[self._nodes[self._is_child]]
        new[len(y) :] *= -1
        vectors = ConeVectors(np.append(W.cones.values, self._norms @ new), self.reduced.cones.offsets)
        bounds = np.pad(W.bounds, ((0, self.reduced.n - self._data.n), (0, 0)))
        return replace(W, bounds=bounds, cones=vectors, nonsymmetric=triples)

    def _restored(self, found: Multipliers) -> Multipliers:
        """The new unknowns are only nearly stationary, so a norm may have to shrink into the dual cone."""
        data, cones = self._data, self._data.nonsymmetric
        own, of_norms = np.split(found.cones.values, [len(data.cones.h)])
        y = (np.asarray(found.nonsymmetric) @ self._triples + of_norms @ self._norms)[: len(cones.h)]
        with np.errstate(all="ignore"):
            shares = np.fmin(cones.means(cones.from_dual @ y) / cones.norms(y), 1.0)
        shares[: cones.exponentials] = 1.0
        return replace(
            found,
            bounds=found.bounds[: data.n],
            cones=ConeVectors(own, data.cones.offsets),
            nonsymmetric=np.where(cones.weights > 0, y, shares[cones.owner] * y),
        )


def _under(node: np.ndarray, leaves: np.ndarray, source: np.ndarray, m: int) -> sp.csr_array:
    """For each node, the rows at its leaves."""
    levels = np.arange(int(node.max()).bit_length())[:, None]
    level, leaf = np.nonzero(above := node[leaves] >> levels)
    places = (leaves - node[leaves])[leaf] + above[level, leaf], source[leaves[leaf]]
    return sp.csr_array((np.ones(len(leaf)), places), shape=(len(node), m))
