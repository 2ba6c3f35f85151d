"""What a Newton step on a conic program would cost, in the cost model's seconds.

The fill of a sparse factor is not foreseen. Only the cliques that the constraints make are counted.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._conic.program import ConicProgram
from pennon._presolve.prices import block_seconds
from pennon._runtime.prices import CALL, DENSE_FLOP, ENTRY
from pennon._solver.newton_cost import CALLS

# A step passes so often over the unknowns and the equalities, and so often over the data.
VECTOR_PASSES, DATA_PASSES = 200, 5
# A long row stands beside the factor as one dense vector, and a long second-order cone as so many.
CONE_VECTORS = 3


def step_seconds(program: ConicProgram) -> float:
    cones, G, n = program.cones, sp.csr_array(program.G), float(len(program.c))
    scalars, curved = cones.scalar_rows, len(cones.second_order)
    widths = _widths(G, cones.starts[scalars:])
    rows = np.r_[np.diff(G.indptr[: cones.first_matrix_row + 1]), np.repeat(widths[:curved], CONE_VECTORS)]
    cliques, H = widths[curved:], sp.csr_array((1, 1) if program.H is None else program.H)
    sparse = (np.sum(cliques**3) + np.sum(np.diff(H.indptr) ** 2.0)) / 3 + _row_flops(rows, n)
    factor = min(n**3 / 3, sparse)
    passes = VECTOR_PASSES * program.size + DATA_PASSES * G.nnz
    blocks = block_seconds(cones.semidefinite.astype(float), cliques).sum()
    return float(CALLS * CALL + ENTRY * passes + blocks + DENSE_FLOP * factor)


def least_step_seconds(order: float, width: float) -> float:
    """For any program with a matrix of this order that has so many unknowns."""
    return float(block_seconds(np.array(order), np.array(width)) + DENSE_FLOP * width**3 / 3)


def _widths(G: sp.csr_array, starts: np.ndarray) -> np.ndarray:
    """The number of columns with an entry in each group of rows. The last group runs to the end."""
    ends = G.indptr[np.r_[starts, G.shape[0]]]
    used = G.indices[ends[0] :]
    groups = sp.csr_array((np.ones(len(used), bool), used, ends - ends[0]), (len(starts), G.shape[1]))
    return np.diff((sp.eye_array(len(starts), dtype=bool, format="csr") @ groups).indptr).astype(float)


def _row_flops(lengths: np.ndarray, n: float) -> float:
    """The longest rows are kept apart by Woodbury's identity, as many as pays. The others are cliques."""
    cliques, apart = np.r_[0.0, np.cumsum(np.sort(lengths) ** 3 / 3)], np.arange(len(lengths), -1.0, -1.0)
    return float(np.min(cliques + apart**2 * (n + apart / 3)))
