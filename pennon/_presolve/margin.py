"""A point well inside the cones, for a model without an objective.

Its solve ends at once if the start is feasible, and the start lies on the boundary as often as not. Yet
P = 0 is no Lyapunov matrix, and CVXPY's bisection states strict inequalities as weak ones.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pennon._presolve.reduction import SameConstraints
from pennon._problem.data import ProblemData
from pennon._problem.packing import Packing

# The room that each inequality is asked for, in units of x: well above the tolerances, and yet small.
MARGIN = 1e-3


class Narrowed(SameConstraints):
    """A restriction: each cone's identity, times the size of its rows, is taken off its constants."""

    def __init__(self, data: ProblemData) -> None:
        cones, packing = data.cones, Packing(data.sizes)
        of_rows = MARGIN * abs(data.B).sum(axis=1) * (data.row_lower < data.row_upper)
        is_head = np.diff(cones.owner, prepend=-1) > 0
        positions, slot = packing.used(data.entries)
        rows = data.entries.as_rows(slot, len(positions), data.n)
        of_lines = MARGIN * abs(rows[:, 1:]).sum(axis=1) * np.equal(*packing.lines(positions))
        self.reduced = replace(
            data,
            row_lower=data.row_lower + of_rows,
            cones=replace(cones, h=cones.h - MARGIN * abs(cones.G).sum(axis=1) * is_head),
            entries=packing.entries(
                rows - sp.csr_array(of_lines[:, None]) @ sp.eye_array(1, 1 + data.n), positions
            ),
        )
