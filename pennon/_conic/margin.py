"""A point well inside the cones, for a program without an objective.

Its solve ends at once if the start is feasible, and the start lies on the boundary as often as not. Yet
P = 0 is no Lyapunov matrix, and CVXPY's bisection states strict inequalities as weak ones.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pennon._conic.answer import Answer
from pennon._conic.budget import Budget
from pennon._conic.forms import Wish
from pennon._conic.judge import Judge
from pennon._conic.program import ConicProgram, Packing
from pennon._conic.solve import solve_conic
from pennon._problem.result import Status

# The room that each inequality is asked for, in units of x: well above the tolerances, and yet small.
MARGIN = 1e-3
# Finding room takes fewer outer iterations than this. A program that has none may take more to say so.
ITERATIONS = 25


def with_margin(program: ConicProgram, answer: Answer, budget: Budget) -> Answer:
    """The answer, or if that is merely the start and has no room, one with room if there is any."""
    is_start = answer.status == Status.OPTIMAL and not answer.result.newton_steps
    if not is_start or program.has_objective or answer.x is None or budget.ending:
        return answer
    narrowed = _narrowed(program)
    if Judge(narrowed, budget.options, answer.x).feasibility(answer.x).excess <= 1:
        return answer
    budget.cap(ITERATIONS)
    found = solve_conic(narrowed, Wish(answer.form), budget)
    return found if found.status == Status.OPTIMAL else answer


def _narrowed(program: ConicProgram) -> ConicProgram:
    """The program with a multiple of each cone's identity taken off its constants."""
    cones, G = program.cones, sp.csr_array(program.G)
    diagonals = Packing(cones.semidefinite).diagonals
    heads = cones.starts[cones.zero : cones.scalar_rows + len(cones.second_order)]
    rows = np.r_[heads, cones.first_matrix_row + diagonals]
    margins = MARGIN * (abs(G[rows]) @ np.r_[0.0, np.ones(len(program.c))])
    return replace(program, G=G - sp.csr_array((margins, (rows, np.zeros_like(rows))), shape=G.shape))
