"""What the Newton method would cost on a problem, predicted from its sizes before any block is formed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pennon._presolve.batches import widths
from pennon._presolve.prices import block_seconds
from pennon._problem.data import ProblemData
from pennon._runtime.prices import CALL, DENSE_FLOP, ENTRY

# How many dense copies of each block a Newton step holds at its peak.
COPIES = 20
# A solve takes about so many Newton steps, and each of them so many calls however small it is.
STEPS, CALLS = 20, 100
# At best, CG solves a Newton system in so many steps, each with two products of a block's matrices.
CG_STEPS = 90
# Sparse data and a second core can bring a solve down to this share of its predicted time.
LUCK = 0.3


@dataclass(frozen=True)
class NewtonCost:
    seconds: float  # of a whole solve
    least_seconds: float  # if all goes well, with the better of a factor and CG
    block_bytes: float

    @staticmethod
    def of(data: ProblemData) -> NewtonCost:
        orders, k = data.sizes.astype(float), widths(data).astype(float)
        factor = DENSE_FLOP * min(float(data.n) ** 3, (k**3).sum()) / 3
        step = CALLS * CALL + block_seconds(orders, k).sum() + factor
        product = 4 * DENSE_FLOP * np.sum(orders**3) + 2 * ENTRY * len(data.entries)
        by_cg = CALLS * CALL + block_seconds(orders, 0 * k).sum() + CG_STEPS * product
        least = LUCK * STEPS * min(step, by_cg)
        return NewtonCost(float(STEPS * step), float(least), float(8 * COPIES * np.sum(orders**2)))
