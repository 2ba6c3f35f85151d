"""Whether the interior method is tried."""

from __future__ import annotations

from pennon._method.interior.constraints import SPARSE_PRICE, Constraints, step_costs
from pennon._presolve.pipeline import Pipeline
from pennon._presolve.reduction import Solution
from pennon._problem.progress import Start
from pennon._runtime.memory import available_bytes
from pennon._runtime.options import Options, make_options
from pennon._solver.interior.statement import Statement

# A Newton step of more operations than this takes seconds, and the penalty method's is far cheaper.
COSTLIEST = 3e10
# Above this many, a solve takes about a second.
COSTLY = 3e7
# A step holds about eight dense matrices as large as the Jacobian.
JACOBIAN_BYTES = 64.0
# The options that this method obeys. Any other that is given asks for the penalty method, unless
# `central_path` is 'yes'.
_OBEYED = (
    "task", "infinite_bound_size", "stop_tolerance_1", "stop_tolerance_2", "stop_tolerance_feasibility",
    "dimacs_measures", "stop_criteria", "outer_iteration_limit", "inner_iteration_limit", "time_limit",
    "initial_x", "presolve_block_detect", "memory_limit", "print_level", "print_options", "monitor_frequency",
    "stats_time",
)  # fmt: skip


def statement_for(pipeline: Pipeline, options: Options) -> Statement | None:
    """None unless the method suits the problem and the options."""
    data, defaults = pipeline.reduced, make_options({})
    if data.custom or data.like is not None or data.has_linear_constraints:
        return None
    is_forced = options.central_path == "yes" and options.acceleration != "no" and not options.wanted_backend
    if not is_forced and any(
        value not in (getattr(defaults, name), "auto", "automatic")
        for name, value in vars(options).items()
        if name not in _OBEYED
    ):
        return None
    dense, sparse = step_costs((statement := Statement(data)).blocks)
    needed = JACOBIAN_BYTES * data.n * (data.n + (statement.blocks.orders**2).sum(dtype=float))
    fits = (needed if dense <= sparse else sparse / SPARSE_PRICE) <= available_bytes(options.memory_limit)
    return statement if fits and min(dense, sparse) <= COSTLIEST else None


def can_wait(pipeline: Pipeline, statement: Statement, start: Start) -> bool:
    """Whether the penalty method goes first. Its steps are far cheaper, and its weakness is to get inside."""
    if start.x is None or min(step_costs(statement.blocks)) <= COSTLY:
        return False
    constraints, x = Constraints(statement.blocks), pipeline.forward(Solution(start.x)).x
    assert x is not None
    return constraints.is_dense and not constraints.equalities and constraints.violation(x) < 0
