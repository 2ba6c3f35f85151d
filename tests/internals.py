"""The solver's parts for one problem, as a solve would build them."""

import numpy as np

from pennon._presolve.pipeline import presolve
from pennon._presolve.task import Task
from pennon._problem.problem import data_of
from pennon._problem.progress import Solution
from pennon._runtime.options import make_options
from pennon._stopping.judge import Judge, Provenance


def task_of(problem, **options):
    return Task.of(data_of(problem), make_options(options))


def pipeline_of(problem, **options):
    return presolve(task_of(problem, **options), make_options(options))


def judge_of(problem, slack=100.0, **options):
    return Judge(task_of(problem, **options), make_options(options), slack, Provenance(is_in_cones=False))


def examined(problem, x, W=None, slack=100.0, **options):
    with np.errstate(all="ignore"):
        return judge_of(problem, slack, **options).examined(Solution(np.array(x, float), W))
