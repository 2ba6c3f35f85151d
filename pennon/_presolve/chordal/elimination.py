"""The cliques that Gaussian elimination by minimum degree leaves in a graph."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
import scipy.sparse as sp

# The time limit is tested after so many vertices.
CHECK_EVERY = 8192


@dataclass(frozen=True)
class CliqueTree:
    """A clique is its own vertices and its separator, which it shares with its parent.

    Parents come before their children, and a root's parent is -1.
    """

    owner: np.ndarray  # the clique of each vertex: the highest that holds it
    parent: np.ndarray
    separators: sp.csr_array  # a row for each clique, with entries in the columns of its separator

    @property
    def orders(self) -> np.ndarray:
        return np.bincount(self.owner) + np.diff(self.separators.indptr)


def eliminate(
    graph: sp.csr_array, block: np.ndarray, widest: int, checkpoint: Callable[[], None]
) -> CliqueTree:
    """The graph has no loops. What is left of a `block` once all degrees exceed `widest` is one clique."""
    indices = graph.indices.tolist()
    neighbours: list[set[int] | None] = [set(indices[a:b]) for a, b in pairwise(graph.indptr.tolist())]
    # A vertex is listed again when its degree changes. Stale entries are skipped when they come up.
    by_degree: list[list[int]] = [[] for _ in range(widest + 1)]
    for vertex, degree in enumerate(np.diff(graph.indptr).tolist()):
        if degree <= widest:
            by_degree[degree].append(vertex)

    order, later, degree = [], [], 0
    while degree <= widest:
        if not by_degree[degree]:
            degree += 1
            continue
        vertex = by_degree[degree].pop()
        if (around := neighbours[vertex]) is None or len(around) != degree:
            continue
        neighbours[vertex] = None
        for other in around:
            theirs: set[int] = neighbours[other]  # type: ignore[assignment]
            theirs |= around
            theirs.discard(other)
            theirs.discard(vertex)
            if len(theirs) <= widest:
                by_degree[len(theirs)].append(other)
        order.append(vertex)
        later.append(tuple(around))
        degree = max(degree - 1, 0)
        if not len(order) % CHECK_EVERY:
            checkpoint()
    return _tree(block, order[::-1], later[::-1])


def _tree(block: np.ndarray, order: list[int], later: list[tuple[int, ...]]) -> CliqueTree:
    """From the vertices, last eliminated first, and the neighbours that each had left."""
    n, rest = len(block), np.delete(np.arange(len(block)), order)
    roots = np.zeros(n, np.int64)
    _, roots[rest], counts = np.unique(block[rest], return_inverse=True, return_counts=True)
    owner, sizes, parent = roots.tolist(), counts.tolist(), [-1] * len(counts)
    separators: list[tuple[int, ...]] = [()] * len(counts)
    youngest: dict[frozenset[int], int] = {}  # of the cliques that have this separator
    for vertex, around in zip(order, later, strict=True):
        above = max(map(owner.__getitem__, around), default=-1)
        if around and len(around) == sizes[above]:  # it extends that clique
            owner[vertex], sizes[above] = above, sizes[above] + 1
            continue
        # Siblings with one separator form a chain, along which they can be merged.
        owner[vertex], key = len(parent), frozenset(around)
        parent.append(youngest.get(key, above) if around else -1)
        youngest[key] = owner[vertex]
        separators.append(around)
        sizes.append(len(around) + 1)
    columns = np.fromiter(chain.from_iterable(separators), np.int64)
    starts = np.cumsum([0, *map(len, separators)])
    table = sp.csr_array((np.ones(len(columns), bool), columns, starts), shape=(len(parent), n))
    return CliqueTree(np.array(owner), np.array(parent), table)
