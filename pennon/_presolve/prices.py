"""What Newton's method would cost on a problem, predicted from its sizes before any block is formed.

No sparse factor is analysed. Its cost is guessed from the cliques that the constraints make.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pennon._presolve.batches import widths
from pennon._problem.affine import AffineCones
from pennon._problem.data import ProblemData
from pennon._runtime import memory
from pennon._runtime.meter import Checkpoint
from pennon._runtime.prices import CALL, DENSE_FLOP, ENTRY

# A solve takes about so many Newton steps, and each of them this long however small it is.
STEPS, LEAST_STEP = 20, 100 * CALL
# A step does the work of so many products of two matrices of a block, and passes so often over one of them.
PRODUCTS, PASSES = 6, 100
# Each entry of its element matrix is computed, put in its place and factored, in about so many passes.
ELEMENT_PASSES = 15
# An entry of a row's clique takes the first number of passes, and one of a row that is kept apart the second.
CLIQUE_PASSES, APART_PASSES = 2.5, 6
# The cliques of long rows meet and fill the factor, which then takes about so many times their own flops.
FILL = 100
# A step passes so often over the unknowns and the equalities, and so often over the data.
VECTOR_PASSES, DATA_PASSES = 200, 5
# A long row stands beside the factor as one dense vector, and a long second-order cone as so many.
CONE_VECTORS = 3
# How many dense copies of each block a step holds at its peak.
COPIES = 20
# At best, CG solves a Newton system in so many steps.
CG_STEPS = 90
# Sparse data and a second core can bring a solve down to this share of its predicted time.
LUCK = 0.3
# What presolve, the vectors of a method and the judge hold between them: for a variable, for an entry of a
# constraint, for one of H, and for a row of a nonsymmetric cone.
VARIABLE_BYTES, ENTRY_BYTES, CURVATURE_BYTES, NONSYMMETRIC_BYTES = 900, 200, 60, 500
# Fewer bytes than these are not counted. The interpreter itself takes several times as many.
SLIGHT_BYTES = 1e7
# Data of up to so many bytes is set up in about a tenth of a second.
BRIEF_BYTES = 2e7


@dataclass(frozen=True)
class NewtonCost:
    step_seconds: float  # with a direct factor
    least_seconds: float  # of a whole solve, if all goes well, with the better of a factor and CG
    block_bytes: float
    vector_seconds: float  # of a step, in passes over the vectors and the data
    row_seconds: float  # of a step, for the rows in the factor or beside it

    @staticmethod
    def of(data: ProblemData) -> NewtonCost:
        orders, k, n = data.sizes.astype(float), widths(data).astype(float), float(data.n)
        cones = np.repeat(_cone_widths(data.cones, data.n), CONE_VECTORS)
        rows = np.concatenate(
            [
                np.diff(data.B.indptr),
                np.diff(data.cones.G.indptr),
                cones,
                _cone_widths(data.nonsymmetric, data.n),
            ]
        )
        others = min(n**3, np.sum(k**3) + np.sum(np.diff(data.H.indptr) ** 2.0)) / 3
        of_rows = DENSE_FLOP * min(n**3 / 3 - others, _row_flops(rows, n))
        common = LEAST_STEP + ENTRY * (VECTOR_PASSES * (n + data.n_equalities) + DATA_PASSES * _entries(data))
        step = common + block_seconds(orders, k).sum() + DENSE_FLOP * others + of_rows
        product = 4 * DENSE_FLOP * np.sum(orders**3) + 2 * ENTRY * len(data.entries)
        by_cg = common + block_seconds(orders, 0 * k).sum() + CG_STEPS * product
        least = LUCK * STEPS * min(step, by_cg)
        return NewtonCost(*map(float, (step, least, 8 * COPIES * np.sum(orders**2), common, of_rows)))


def data_bytes(data: ProblemData) -> float:
    """What any solve holds in proportion to the data, beside dense blocks and a linear system."""
    size = VARIABLE_BYTES * data.n + ENTRY_BYTES * _entries(data) + CURVATURE_BYTES * data.H.nnz
    size += NONSYMMETRIC_BYTES * len(data.nonsymmetric.h)
    return float(size) if size > SLIGHT_BYTES else 0.0


def pause_before(data: ProblemData, checkpoint: Checkpoint) -> None:
    """Look at the clock before a pass over the data. A brief setup goes on, so that its start is judged."""
    if data_bytes(data) > BRIEF_BYTES:
        checkpoint()


def data_refusal(data: ProblemData, needed: float, available: float) -> str:
    parts = [f"{data.n:,} variables", f"{_entries(data) + data.H.nnz:,} entries"]
    parts += [f"{len(data.nonsymmetric):,} exponential or power cones"] if len(data.nonsymmetric) else []
    what = f"the working copies of a problem with {', '.join(parts[:-1])} and {parts[-1]}"
    return memory.refusal(needed, available, what, "No backend needs less: raise memory_limit.")


def _entries(data: ProblemData) -> int:
    return data.B.nnz + data.cones.G.nnz + data.nonsymmetric.G.nnz + len(data.entries)


def block_seconds(order: np.ndarray, width: np.ndarray) -> np.ndarray:
    """In one step, for blocks with `width` variables each."""
    return 2 * PRODUCTS * DENSE_FLOP * order**3 + ENTRY * (PASSES * order**2 + ELEMENT_PASSES * width**2)


def least_step_seconds(order: float, width: float) -> float:
    """For any problem with a matrix of this order that has so many unknowns."""
    return float(block_seconds(np.array(order), np.array(width)) + DENSE_FLOP * width**3 / 3)


def _cone_widths(cones: AffineCones, n: int) -> np.ndarray:
    """How many variables each has."""
    G, count = cones.G, len(cones)
    if not count:
        return np.zeros(0)
    table = sp.csr_array((np.ones(G.nnz, bool), G.indices, G.indptr[cones.offsets]), (count, n))
    return np.diff((sp.eye_array(count, dtype=bool, format="csr") @ table).indptr)


def _row_flops(lengths: np.ndarray, n: float) -> float:
    """The longest rows are kept apart by Woodbury's identity, as many as pays. The others are cliques."""
    lengths, flops = np.sort(lengths).astype(float), ENTRY / DENSE_FLOP
    cliques = np.append(0.0, np.cumsum(lengths**2 * (FILL * lengths / 3 + CLIQUE_PASSES * flops)))
    apart = np.arange(len(lengths), -1.0, -1.0)
    return float(np.min(cliques + apart * (apart * (n + apart / 3) + APART_PASSES * flops * n)))
