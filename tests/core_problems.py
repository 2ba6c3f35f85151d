"""Seeded problems whose answers are known by construction."""

from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import pennon
from core_checks import Block, Statement

SWAP = np.array([[0.0, 1.0], [1.0, 0.0]])
FIRST, SECOND = np.diag([1.0, 0.0]), np.diag([0.0, 1.0])


def symmetric(rng, *shape):
    matrices = rng.standard_normal((*shape, shape[-1]))
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def gram(rng, order, rank):
    factor = rng.standard_normal((order, rank))
    return factor @ factor.T / rank


def hyperbola():
    """Minimise x + 4y with xy >= 1 and x, y >= 0: the optimum is 4, at (2, 1/2)."""
    return Statement([1, 4], blocks=[(-SWAP, [FIRST, SECOND])])


def planted_optimum(seed, kind="sdp", n=8):
    """A statement with its optimal value, from a point and multipliers that satisfy the KKT conditions.

    An "sdp" has matrix inequalities alone, an "lp" and a "qp" have none, and "mixed" has everything.
    """
    rng = np.random.default_rng(seed)
    x, m = rng.standard_normal(n), 0 if kind == "sdp" else 6
    H = gram(rng, n, n // 2) if kind in ("qp", "mixed") else np.zeros((n, n))
    rows = np.vstack([np.eye(n), rng.standard_normal((m, n))])
    lower, upper = rows @ x - rng.uniform(0.5, 2, n + m), rows @ x + rng.uniform(0.5, 2, n + m)
    u = np.zeros(n + m)
    if m:
        at_lower, at_upper, equal, open_above = [0, n], [1, n + 1], [n + 2], [2, n, n + 3]
        lower[at_lower + equal], upper[at_upper + equal] = (
            rows[at_lower + equal] @ x,
            rows[at_upper + equal] @ x,
        )
        upper[equal], upper[open_above] = lower[equal], np.inf
        u[at_lower], u[at_upper], u[equal] = rng.uniform(0.5, 2, 2), -rng.uniform(0.5, 2, 2), rng.normal()
    else:
        lower, upper = lower - np.inf, upper + np.inf
    c, blocks = rows.T @ u - H @ x, []
    for order, rank in {"sdp": [(5, 2), (4, 1), (3, 1)], "mixed": [(4, 1), (3, 1)]}.get(kind, []):
        A, basis = symmetric(rng, n, order), np.linalg.qr(rng.standard_normal((order, order)))[0]
        weighted = basis * rng.uniform(0.7, 1.5, order)
        U, slack = (part @ part.T for part in (weighted[:, :rank], weighted[:, rank:]))
        blocks.append((np.tensordot(x, A, 1) - slack, A))
        c = c + np.tensordot(A, U, 2)
    statement = Statement(c, H, lower[:n], upper[:n], rows[n:], lower[n:], upper[n:], blocks)
    return statement, statement.objective(x)


def planted_infeasibility(seed, kind="sdp", n=6):
    """The last constraint is changed so that positive multipliers add the constraints up to 0 >= 1."""
    rng = np.random.default_rng(seed)
    m = {"sdp": 0, "mixed": 4}.get(kind, n + 2)
    B, lower, u = rng.standard_normal((m, n)), rng.standard_normal(m), rng.uniform(0.5, 2, m)
    upper, blocks = np.where(np.arange(m) < 2, lower, np.inf), []
    if kind in ("lp", "qp"):
        B[-1], lower[-1] = B[-1] - u @ B / u[-1], lower[-1] + (1 - u @ lower) / u[-1]
    else:
        A0, A, U = symmetric(rng, 5), symmetric(rng, n, 5), gram(rng, 5, 6)
        dual = U / np.vdot(U, U)
        A = A - (np.tensordot(A, U, 2) + u @ B)[:, None, None] * dual
        blocks = [(A0 + (1 - np.vdot(A0, U) - u @ lower) * dual, A), (-np.eye(3), symmetric(rng, n, 3))]
    H = gram(rng, n, n // 2) if kind in ("qp", "mixed") else None
    return Statement(rng.standard_normal(n), H, B=B, row_lower=lower, row_upper=upper, blocks=blocks)


def planted_ray(seed, kind="sdp", n=6):
    """A feasible problem with a direction that loosens every inequality and lowers the cost."""
    rng = np.random.default_rng(seed)
    x, d = rng.standard_normal((2, n))
    d /= np.linalg.norm(d)
    across, m = np.eye(n) - np.outer(d, d), 0 if kind == "sdp" else 5
    is_equality = np.arange(m) < 2
    B = rng.standard_normal((m, n)) @ across + np.outer(rng.uniform(0.2, 1, m) * ~is_equality, d)
    lower, blocks = B @ x - 1.0 * ~is_equality, []
    for order in (4, 3) if kind in ("sdp", "mixed") else ():
        A = np.tensordot(across, symmetric(rng, n, order), 1) + d[:, None, None] * gram(rng, order, 5)
        blocks.append((np.tensordot(x, A, 1) - np.eye(order), A))
    H = across @ gram(rng, n, n // 2) @ across if kind in ("qp", "mixed") else None
    c, upper = across @ rng.standard_normal(n) - d, np.where(is_equality, lower, np.inf)
    return Statement(c, H, B=B, row_lower=lower, row_upper=upper, blocks=blocks)


def random_bmi(seed, n=6, order=5):
    """A bilinear inequality that holds strictly at 0, in a box."""
    rng = np.random.default_rng(seed)
    Q = {(i, j): 0.3 * symmetric(rng, order) for i in range(n // 2) for j in range(n // 2, n)}
    block = Block(-np.eye(order), symmetric(rng, n, order), Q)
    return Statement(rng.standard_normal(n), lower=-2, upper=2, blocks=[block])


def lq_feedback(seed, states):
    """Minimise tr P with P ⪰ 0 and F'P + PF + k'k + I ⪯ 0, where F = A + bk. Return it with its optimum.

    The variables are the upper triangle of P, and then k.
    """
    rng, eye = np.random.default_rng(seed), np.eye(states)
    A, b = rng.normal(size=(states, states)), rng.normal(size=(states, 1))
    i, j = np.triu_indices(states)
    E = np.zeros((len(i) + states, states, states))
    E[np.arange(len(i)), i, j] = E[np.arange(len(i)), j, i] = 1
    halves = {(p, len(i) + g): E[p] @ b * eye[g] for p in range(len(i)) for g in range(states)}
    halves |= {
        (len(i) + g, len(i) + h): np.outer(eye[g], eye[h]) / (1 + (g == h)) for g, h in zip(i, j, strict=True)
    }
    decay = eye, -(E @ A + A.T @ E), {pair: -(half + half.T) for pair, half in halves.items()}
    statement = Statement(np.trace(E, axis1=1, axis2=2), blocks=[(0 * eye, E), decay])
    return statement, np.trace(scipy.linalg.solve_continuous_are(A, b, eye, np.eye(1)))


def box_qp(seed, n=12):
    """An indefinite objective on the unit box, which has many local minima."""
    rng = np.random.default_rng(seed)
    H = 4 * symmetric(rng, n)
    return Statement(0.3 * rng.standard_normal(n) - H.sum(axis=1) / 2, H, lower=0, upper=1)


def in_other_units(statement, x):
    """The same problem in the variables y, where the old ones are x * y."""
    blocks = [(A0, A * x[:, None, None]) for A0, A, _ in statement.blocks]
    bounds = {"lower": statement.lower / x, "upper": statement.upper / x}
    H = statement.H * np.outer(x, x)
    return replace(statement, c=statement.c * x, H=H, B=statement.B * x, blocks=blocks, **bounds)


def chain(n):
    """Minimise the sum of x with x[k] x[k + 1] >= 1 and x >= 0. For an even n the optimum is n."""
    problem, k = pennon.Problem(np.ones(n)), np.arange(n - 1)
    problem.add_matrix_inequalities(
        np.full(n - 1, 2),
        block=np.tile(k, 3),
        variable=np.r_[k, k + 1, np.full(n - 1, -1)],
        row=np.repeat([0, 1, 0], n - 1),
        column=np.repeat([0, 1, 1], n - 1),
        value=np.ones(3 * n - 3),
    )
    return problem


def theta(adjacency):
    """Lovász's number of a graph: the least t with tI + Σ y[e] E[e] - 11' ⪰ 0, over the edges e."""
    order, (i, j) = adjacency.shape[0], sp.triu(sp.coo_array(adjacency), 1).coords
    (row, column), diagonal = np.triu_indices(order), np.arange(order)
    problem = pennon.Problem(np.arange(len(i) + 1) == 0)
    problem.add_matrix_inequalities(
        [order],
        block=0,
        variable=np.r_[0 * diagonal, 1 + np.arange(len(i)), np.full(len(row), -1)],
        row=np.r_[diagonal, i, row],
        column=np.r_[diagonal, j, column],
        value=np.ones(order + len(i) + len(row)),
    )
    return problem


def paley(q):
    """The Paley graph of a prime q = 4k + 1, whose Lovász number is √q."""
    return np.isin(np.subtract.outer(np.arange(q), np.arange(q)) % q, np.arange(1, q) ** 2 % q)
