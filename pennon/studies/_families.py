"""Seeded generators. Each takes a size, and comes as near to it as its shape allows.

The size n is a number of variables, and d is the order of a block.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from pennon.studies._model import NONE, Instance, entries, join


def theta(n: int, rng: np.random.Generator) -> Instance:
    """The Lovász number of a graph with half of all edges: minimise t with tI + Σ x[e] E[e] - 11' ⪰ 0."""
    order = round(2 * n**0.5) + 1
    pairs = np.transpose(np.triu_indices(order, 1))
    i, j = pairs[np.sort(rng.choice(len(pairs), n - 1, replace=False))].T
    vertices = np.arange(order)
    data = join(
        entries(0, NONE, *np.triu_indices(order), 1.0),
        entries(0, 0, vertices, vertices, 1.0),
        entries(0, np.arange(1, n), i, j, 1.0),
    )
    return Instance(np.r_[1.0, np.zeros(n - 1)], np.array([order]), data)


def maxcut(n: int, rng: np.random.Generator, degree: int = 6) -> Instance:
    """The max-cut bound of a ring with random chords: minimise Σ x with Diag(x) - Laplacian/4 ⪰ 0."""
    vertices = np.arange(n)
    chords = rng.integers(n, size=(2, (degree - 2) * n // 2))
    ends = np.sort(np.c_[[vertices, np.roll(vertices, 1)], chords], axis=0)
    edges = np.unique(ends[:, ends[0] != ends[1]], axis=1)
    data = join(
        entries(0, NONE, edges[0], edges[1], -0.25),
        entries(0, NONE, vertices, vertices, np.bincount(edges.ravel()) / 4),
        entries(0, vertices, vertices, vertices, 1.0),
    )
    return Instance(np.ones(n), np.array([n]), data)


def largecut(d: int, rng: np.random.Generator) -> Instance:
    """Max-cut again. The treewidth of a random graph grows like d, but the multiplier has low rank."""
    return maxcut(d, rng, degree=5)


def band(d: int, rng: np.random.Generator) -> Instance:
    """The least top eigenvalue of a random band matrix F(x), which is affine in ten variables with |x| ≤ 1.

    Minimise t with tI - F(x) ⪰ 0. Every variable touches every entry, and a permutation hides the band.
    """
    count, width = 10, 3
    shuffled, box, diagonal = rng.permutation(d), np.arange(count), np.arange(d)
    places = np.sort(np.hstack([(shuffled[k:], shuffled[: max(d - k, 0)]) for k in range(width + 1)]), axis=0)
    values = rng.standard_normal((1 + count, places.shape[1]))
    data = join(
        entries(0, NONE, places[0], places[1], values[0]),
        entries(0, box[:, None], places[0], places[1], values[1:] / count**0.5),
        entries(0, count, diagonal, diagonal, 1.0),
        entries([[1], [2]], box, box, box, [[1.0], [-1.0]]),
        entries([[1], [2]], NONE, box, box, -1.0),
    )
    return Instance(np.r_[np.zeros(count), 1.0], np.array([d, -count, -count]), data)


def chain(n: int, rng: np.random.Generator) -> Instance:
    """Random blocks of order 4 in 4 variables, each of which shares two of them with the next block.

    The slack I at x = 0 and the multipliers I are strictly feasible, so there is an optimum.
    """
    order, width, stride = 4, 4, 2
    count = (n - width) // stride + 1
    block = np.arange(count)[:, None, None]
    variable = stride * block + np.arange(width)[:, None]
    row, column = np.triu_indices(order)
    A = entries(block, variable, row, column, rng.standard_normal((count, width, len(row))))
    A0 = entries(block, NONE, np.arange(order), np.arange(order), -1.0)
    traces = np.bincount(A.variable, A.value * (A.row == A.column))
    return Instance(traces, np.full(count, order), join(A0, A))


def truss(n: int, rng: np.random.Generator) -> Instance:
    """The lightest cantilever on a square grid, with a possible bar between any two nodes.

    Minimise the sum of the volumes x ≥ 0, with compliance at most 1: [[1, f'], [f, K(x)]] ⪰ 0.
    """
    side = max(2, round((2 * n) ** 0.25))
    nodes = np.indices((side, side)).reshape(2, -1).T / (side - 1)
    pairs = np.transpose(np.triu_indices(side**2, 1))
    bars = pairs[pairs[:, 1] >= side]  # the first column of nodes is fixed to a wall
    span = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    # K(x) = Σ x[b] s s', where s turns the displacements of a bar's ends into its strain.
    strain = np.c_[-span, span] / (span**2).sum(axis=1, keepdims=True)
    rows = 1 + (2 * (bars[:, :, None] - side) + [0, 1]).reshape(-1, 4)  # below 1 for a fixed node
    i, j = np.triu_indices(4)
    bar = np.arange(len(bars))
    products = np.where(rows[:, i] >= 1, strain[:, i] * strain[:, j], 0.0)
    K = entries(0, bar[:, None], rows[:, i], rows[:, j], products)
    tip, tilt = 1 + 2 * (side * (side - 2) + side // 2), rng.uniform(-0.2, 0.2)
    data = join(
        entries(0, NONE, 0, [0, tip, tip + 1], [-1.0, np.sin(tilt), np.cos(tilt)]),
        entries(*(part[K.value != 0] for part in K)),
        entries(1, bar, bar, bar, 1.0),
    )
    return Instance(np.ones(len(bars)), np.array([1 + 2 * side * (side - 1), -len(bars)]), data)


def mesh(d: int, rng: np.random.Generator) -> Instance:
    """The cheapest elastic sheet of 2k by k square elements, clamped at one end and loaded at the other.

    The thicknesses have 0.001 ≤ x ≤ 10, and the compliance is at most 60: [[60, f'], [f, K(x)]] ⪰ 0.
    """
    k = max(1, round((d**0.5 - 1) / 2))
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    signs, stiffness = (2 * corners - 1).T, np.zeros((8, 8))
    for point in signs.T / 3**0.5:  # Gauss's
        dx, dy = signs * (1 + signs * point[:, None])[::-1] / 4
        strain = np.stack([[dx, 0 * dx, dy], [0 * dy, dy, dx]], axis=2).reshape(3, 8)
        stiffness += strain.T @ np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]) @ strain

    nodes = (np.indices((2 * k, k)).reshape(2, -1).T[:, None] + corners - [1, 0]) @ [k + 1, 1]
    rows = 1 + (2 * nodes[:, :, None] + [0, 1]).reshape(-1, 8)  # below 1 for a clamped node
    element, order = np.arange(len(rows)), 1 + 4 * k * (k + 1)
    K = entries(0, element[:, None, None], rows[:, :, None], rows[:, None], stiffness)
    data = join(
        entries(0, NONE, 0, [0, order - 1 - 2 * (k // 2)], [-60.0, 1.0]),
        entries(*(part[(K.row >= 1) & (K.row <= K.column)] for part in K)),
        entries([[1], [2]], element, element, element, [[1.0], [-1.0]]),
        entries([[1], [2]], NONE, element, element, [[1e-3], [-10.0]]),
    )
    costs = rng.uniform(1, 1.3, len(rows)) / len(rows)
    return Instance(costs, np.array([order, -len(rows), -len(rows)]), data)


def feedback(n: int, rng: np.random.Generator) -> Instance:
    """Static output feedback for a lightly damped plant with two inputs and two outputs: a BMI.

    Minimise trace P + |K|²/2 with P ⪰ 0 and -F'P - PF - I ⪰ 0, where F = A + BKC, from the open loop.
    """
    states, ports, decay = max(2, round((2 * n) ** 0.5) - 1), 2, 0.2
    A = rng.standard_normal((states, states)) / states**0.5
    A -= (np.linalg.eigvals(A).real.max() + decay) * np.eye(states)
    B, Ct = rng.standard_normal((2, states, ports)) / states**0.5
    i, j = np.triu_indices(states)
    P, K, diagonal = np.arange(len(i)), len(i) + np.arange(ports**2), np.arange(states)
    basis = np.zeros((len(P), states, states))
    basis[P, i, j] = basis[P, j, i] = 1

    parts = [entries(0, P, i, j, 1.0), entries(1, NONE, diagonal, diagonal, 1.0)]
    terms_of_F = [A, *(np.outer(b, c) for b in B.T for c in Ct.T)]
    for gain, term in zip([NONE, *K], terms_of_F, strict=True):
        product = basis @ term
        values = -(product[:, i, j] + product[:, j, i])
        variable, place = np.nonzero(values)
        parts.append(entries(1, variable, i[place], j[place], values[variable, place], gain))
    c, H = np.r_[i == j, np.zeros(len(K))], sp.diags_array(np.r_[np.zeros(len(P)), np.ones(len(K))])
    open_loop = scipy.linalg.solve_continuous_lyapunov(A.T, -2 * np.eye(states))
    return Instance(c, np.array([states, states]), join(*parts), H, np.r_[open_loop[i, j], np.zeros(len(K))])


def qp(n: int, rng: np.random.Generator) -> Instance:
    """A membrane on a square grid under random loads, with |x| ≤ 1 and a limit on each rise along a row."""
    side = max(2, round(n**0.5))
    line = sp.diags_array([-1.0, 2.05, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    node = np.arange(side**2)
    left = node[node % side < side - 1]
    rise = np.arange(len(left))
    data = join(
        entries([[0], [1]], node, node, node, [[1.0], [-1.0]]),
        entries([[0], [1]], NONE, node, node, -1.0),
        entries(2, [left, left + 1], rise, rise, [[1.0], [-1.0]]),
        entries(2, NONE, rise, rise, -0.5),
    )
    sizes = -np.array([len(node), len(node), len(rise)])
    return Instance(2 * rng.standard_normal(len(node)), sizes, data, sp.kronsum(line, line))


FAMILIES: dict[str, Callable[[int, np.random.Generator], Instance]] = {
    family.__name__: family for family in (theta, maxcut, largecut, band, chain, truss, mesh, feedback, qp)
}


def generate(family: str, n: int, seed: int = 0) -> Instance:
    return FAMILIES[family](n, np.random.default_rng(seed))
