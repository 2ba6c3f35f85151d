"""The problem as the options read it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pennon._presolve.reduction import Reduction, Solution
from pennon._problem.custom_block import with_defaults
from pennon._problem.data import ProblemData
from pennon._runtime.options import Options

SENSES = {"minimize": 1.0, "maximize": -1.0, "feasible point": 0.0}


def task_of(data: ProblemData, options: Options) -> str:
    return options.task or ("maximize" if data.maximize else "minimize")


def sense_of(data: ProblemData, options: Options) -> float:
    """The user's objective is this times the one that is minimised; 0 where the task ignores it."""
    return SENSES[task_of(data, options)]


class Minimisation(Reduction):
    """The objective is to be minimised, open sides are infinite, and a user's block has every member."""

    def __init__(self, data: ProblemData, options: Options) -> None:
        sense = sense_of(data, options)
        infinity = options.infinite_bound_size
        self.reduced = replace(
            data,
            c=sense * data.c,
            H=data.H if sense > 0 else sp.csr_array(-data.H if sense else data.H.shape),
            constant=sense * data.constant,
            maximize=False,
            lower=np.where(data.lower > -infinity, data.lower, -np.inf),
            upper=np.where(data.upper < infinity, data.upper, np.inf),
            row_lower=np.where(data.row_lower > -infinity, data.row_lower, -np.inf),
            row_upper=np.where(data.row_upper < infinity, data.row_upper, np.inf),
            custom=tuple((first, with_defaults(block)) for first, block in data.custom),
        )

    def forward(self, solution: Solution) -> Solution:
        return solution

    def back(self, solution: Solution) -> Solution:
        return solution
