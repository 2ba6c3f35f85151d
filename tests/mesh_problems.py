"""Seeded problems on a grid of bars, with every kind of constraint beside the large blocks."""

import numpy as np
import scipy.sparse as sp

import pennon


class Truss:
    """2k by k nodes, each joined to its neighbours, with the first column fixed. x has the bars' volumes."""

    def __init__(self, k, seed=0):
        self.rng, index = np.random.default_rng(seed), np.arange(2 * k * k).reshape(2 * k, k)
        pairs = [
            (index[:-1], index[1:]),
            (index[1:, :-1], index[1:, 1:]),
            (index[:-1, :-1], index[1:, 1:]),
            (index[:-1, 1:], index[1:, :-1]),
        ]
        a, b = (np.concatenate([pair[end].ravel() for pair in pairs]) for end in (0, 1))
        span = np.c_[b // k - a // k, b % k - a % k]
        strain = np.c_[-span, span] / (span**2).sum(axis=1, keepdims=True)
        self.dofs, self.K = (
            np.c_[2 * a, 2 * a + 1, 2 * b, 2 * b + 1] - 2 * k,
            strain[:, None] * strain[:, :, None],
        )
        self.k, self.n, self.order = k, len(a), 2 * k * (2 * k - 1)
        self.tip, self.costs = self.order - 2 * (k - k // 2) + 1, self.rng.uniform(1, 1.3, len(a))

    def add(self, problem, *parts, mass=0.0, border=0):
        """K(x) - mass·M(x) after a `border`, plus parts (variable, row, column, value)."""
        dofs = np.where(self.dofs >= 0, self.dofs + border, -1)
        bars = np.arange(self.n)[:, None, None], dofs[:, :, None], dofs[:, None], self.K - mass * np.eye(4)
        flat = ([array.ravel() for array in np.broadcast_arrays(*part)] for part in (bars, *parts))
        variable, row, column, value = map(np.concatenate, zip(*flat, strict=True))
        kept = (row >= 0) & (row <= column)
        at = {"variable": variable[kept], "row": row[kept], "column": column[kept], "value": value[kept]}
        problem.add_matrix_inequalities([self.order + border], block=0, **at)
        return problem

    def stiff(self, c=None, bounds=(0, None)):
        """The cheapest whose compliance under a load at the tip is at most k²."""
        problem = pennon.Problem(self.costs if c is None else c, bounds=bounds)
        return self.add(problem, (-1, 0, 0, -(self.k**2)), (-1, 0, 1 + self.tip, 1.0), border=1)

    def differences(self, count):
        """Of so many pairs of neighbouring bars."""
        return sp.csr_array(sp.eye_array(self.n - 1, self.n) - sp.eye_array(self.n - 1, self.n, k=1))[:count]


def compliance(truss):
    return truss.stiff()


def vibration(truss):
    tip, k = [truss.tip - 1, truss.tip], truss.k
    return truss.add(truss.stiff(), (-1, tip, tip, 1 / k**2), mass=0.005 / k**2)


def volume(truss):
    """The least compliance, a free variable, for a volume that an equality fixes."""
    problem = pennon.Problem(np.eye(truss.n + 1)[-1], bounds=(np.r_[np.zeros(truss.n), -np.inf], None))
    problem.add_linear([np.r_[truss.costs, 0]], 50, 50)
    return truss.add(problem, (truss.n, 0, 0, 1.0), (-1, 0, 1 + truss.tip, 1.0), border=1)


def eigenvalue(truss):
    """The largest least eigenvalue, whose variable is in every row."""
    problem, line = (
        pennon.Problem(np.eye(truss.n + 1)[-1], bounds=(0, 10), maximize=True),
        np.arange(truss.order),
    )
    problem.add_linear([np.r_[truss.costs, 0]], upper=truss.n)
    return truss.add(problem, (truss.n, line, line, -1.0))


def slopes(truss):
    problem = truss.stiff()
    problem.add_linear(truss.differences(truss.n), -0.5, 0.5)
    return problem


def ties(truss):
    """Equalities, each of them twice over."""
    problem, rows = truss.stiff(), truss.differences(truss.n // 4)
    problem.add_linear(sp.vstack([rows[::2], rows[:-2:2] + rows[2::2]]), 0, 0)
    return problem


def short_cones(truss):
    """‖(x₁, x₂)‖ ≤ 2x₀ + 1 for each three bars, and a chain of cones that overlap."""
    problem, count = truss.stiff(), truss.n // 3
    G = sp.diags_array(np.tile([2.0, 1, 1], count), shape=(3 * count, truss.n)).tocsr()
    problem.add_second_order_cones(G, np.tile([1.0, 0, 0], count), 3)
    chain = sp.eye_array(truss.n, format="csr")[(np.arange(30)[:, None] + np.arange(3)).ravel()]
    problem.add_second_order_cones(chain, np.tile([2.0, 0, 0], 30), 3)
    return problem


def long_cone(truss):
    """The least cost plus ‖x‖."""
    problem = truss.stiff(np.r_[truss.costs, 3.0])
    problem.add_second_order_cones(sp.eye_array(truss.n + 1, format="csr")[np.r_[truss.n, : truss.n]])
    return problem


def small_blocks(truss):
    """[[x₀ + 1, x₁], [x₁, x₀ + 1]] ⪰ 0 for each two bars."""
    problem, pair = truss.stiff(), np.arange(truss.n // 2)[:, None]
    variable = np.c_[2 * pair, 2 * pair, 2 * pair + 1, 0 * pair - 1, 0 * pair - 1]
    at = np.broadcast_arrays(pair, variable, [0, 1, 0, 0, 1], [0, 1, 1, 0, 1], [1.0, 1, 1, -1, -1])
    names = "block", "variable", "row", "column", "value"
    problem.add_matrix_inequalities([2] * len(pair), **dict(zip(names, map(np.ravel, at), strict=True)))
    return problem


def feasibility(truss):
    return truss.stiff(0 * truss.costs, (0, 10))


def lyapunov(truss, decay=0.1, sign=1.0):
    """The diagonal P of least trace with A'P + PA + I ⪯ 0, for convection on a grid. P is free."""
    side, line = 2 * truss.k, np.arange(4 * truss.k**2)
    path = sp.eye_array(side, k=1) + sp.eye_array(side, k=-1)
    A = sp.csr_array(sp.kronsum(path, path))
    A.data = truss.rng.uniform(0.6, 1.4, A.nnz)
    A, problem = (A - sp.diags_array(A.sum(axis=1) + decay)).tocoo(), pennon.Problem(np.full(len(line), sign))
    problem.add_matrix_inequalities(
        [len(line)],
        block=0,
        variable=np.r_[A.row, 0 * line - 1],
        row=np.r_[np.minimum(A.row, A.col), line],
        column=np.r_[np.maximum(A.row, A.col), line],
        value=np.r_[-A.data * (1 + (A.row == A.col)), np.ones(len(line))],
    )
    return problem


def thin_bars(truss):
    return truss.stiff(bounds=(0, 0.3 / truss.k))


def small_budget(truss):
    problem = vibration(truss)
    problem.add_linear([truss.costs], upper=30)
    return problem


def unstable(truss):
    problem = lyapunov(truss, decay=-0.1)
    problem.add_linear(sp.eye_array(problem.n_variables), lower=0)
    return problem


def marginal(truss):
    """No P, of any sign, does it for a conserved quantity."""
    return lyapunov(truss, decay=0.0)


def crossed_rows(truss):
    """The blocks are innocent."""
    problem, rows = vibration(truss), truss.differences(2)
    problem.add_linear(sp.vstack([rows, -rows[[0]] - rows[[1]]]), lower=1)
    return problem


def subsidy(truss):
    return truss.stiff(np.where(np.arange(truss.n) == truss.n // 2, -1.0, truss.costs))


def largest_trace(truss):
    return lyapunov(truss, sign=-1.0)


SOLVABLE = (
    compliance, vibration, volume, eigenvalue, slopes, ties, short_cones, long_cone, small_blocks,
    feasibility, lyapunov,
)  # fmt: skip
INFEASIBLE = thin_bars, small_budget, unstable, marginal, crossed_rows
UNBOUNDED = subsidy, largest_trace
