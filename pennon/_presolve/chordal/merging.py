"""Which cliques are merged with their parents. A separator of length s costs s(s + 1)/2 variables."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from pennon._presolve.chordal.elimination import CliqueTree
from pennon._presolve.prices import block_seconds

# Each round may double a clique, and no clique gains from growing a thousandfold.
ROUNDS = 10
# But a parent takes only one child in each. A further round pays if it saves a Newton step so many seconds.
WORTH_A_ROUND = 1e-4


def merged(
    tree: CliqueTree, load: np.ndarray, shared: np.ndarray, is_forced: bool, checkpoint: Callable[[], None]
) -> tuple[CliqueTree, np.ndarray]:
    """The tree of least predicted cost, and the seconds of each of its cliques in a Newton step.

    Each vertex brings `load` of the problem's variables into a clique, beside `shared` that all cliques have.
    Cliques merge in pairs, round by round. One that kept on growing would stop far past the best size.
    A parent of very many children needs further rounds, but such a tree is used only if it `is_forced`.
    """
    for number in itertools.count() if is_forced else range(ROUNDS):
        order, width, links, border = _sizes(tree, load, shared)
        child = np.flatnonzero(tree.parent >= 0)
        parent, seconds = tree.parent[child], block_seconds(order, width)
        own_order = order[child] - np.diff(tree.separators.indptr)[child]
        added = np.maximum(width[child] - border[child] - links[child], 0) - links[child]
        together = block_seconds(order[parent] + own_order, np.maximum(width[parent] + added, links[parent]))
        gain = seconds[child] + seconds[parent] - together
        # The greatest gains go first. Rounding them keeps the pairs along a chain in step.
        by_gain = np.flatnonzero(gain > 0)
        by_gain = by_gain[np.argsort(-np.round(4 * np.log2(gain[by_gain])), kind="stable")]
        if not len(by_gain):
            break
        chosen = _matching(child[by_gain], parent[by_gain], len(order))
        if number >= ROUNDS:
            checkpoint()
            leaves_no_split = len(chosen) == len(child)
            if gain.max() < WORTH_A_ROUND or leaves_no_split:
                break
        tree = _contracted(tree, chosen)
    return tree, block_seconds(*_sizes(tree, load, shared)[:2])


def _sizes(tree: CliqueTree, load: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each clique: its order, its variables, its links upwards, and the others that its parent has."""
    order, length, count = tree.orders.astype(float), np.diff(tree.separators.indptr), len(tree.parent)
    links, common = length * (length + 1) / 2, np.zeros(count)
    common[tree.owner] = shared
    # Children that share an entry are chained, so that it brings their parent only one variable.
    below = np.minimum(np.bincount(tree.parent + 1, links, count + 1)[1:], order * (order + 1) / 2)
    border = common + tree.separators @ load / 2
    return order, np.bincount(tree.owner, load) + border + links + below, links, border


def _matching(child: np.ndarray, parent: np.ndarray, count: int) -> list[int]:
    """The children of the pairs that share no clique with an earlier pair."""
    is_taken, chosen = [False] * count, []
    for one, other in zip(child.tolist(), parent.tolist(), strict=True):
        if not (is_taken[one] or is_taken[other]):
            is_taken[one] = is_taken[other] = True
            chosen.append(one)
    return chosen


def _contracted(tree: CliqueTree, children: list[int]) -> CliqueTree:
    is_kept = np.ones(len(tree.parent), bool)
    is_kept[children] = False
    number = np.r_[np.cumsum(is_kept) - 1, -1]
    number[children] = number[tree.parent[children]]
    return CliqueTree(number[tree.owner], number[tree.parent[is_kept]], tree.separators[is_kept])
