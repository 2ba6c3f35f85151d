"""Whether to seek the multiplier as a factor, and what that may cost before the Newton method takes over."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pennon._method.factored.conditions import Conditions
from pennon._method.factored.effort import product_seconds
from pennon._method.factored.pencil import SMALL_ORDER, Pencil
from pennon._method.factored.rank import first_rank
from pennon._method.variant import Variant
from pennon._problem.data import ProblemData
from pennon._runtime import memory
from pennon._runtime.errors import InputError
from pennon._runtime.options import Options

# The share of the Newton method's predicted time that a run may use.
SHARE = 0.25
# A run that goes well takes about as long as PRODUCTS steps of CG. It may use the share ADVANCE of its budget
# before it has gained anything.
PRODUCTS, ADVANCE = 500, 0.4
# Where only the penalty limits W, as in structural design or power flow, runs are longer and fewer go well.
LOOSE_PRODUCTS, LOOSE_ADVANCE = 5000, 0.1
# R has to meet a condition for each variable, which as a rule takes so many of its entries. If the first
# R has fewer, both the number of steps and the cost of each grow with the columns that it must gain.
ENTRIES_PER_CONDITION = 2


@dataclass(frozen=True, eq=False)
class FactoredChoice:
    conditions: Conditions
    budget: float  # in the cost model's seconds
    advance: float
    available: float  # bytes
    is_last: bool  # whether the Newton method cannot fit
    reason: str


def choose_factored(
    data: ProblemData, options: Options, variant: type[Variant], newton_seconds: float
) -> FactoredChoice | None:
    """`newton_seconds` is infinite if that method cannot fit."""
    is_forced, is_last = options.factored_multiplier == "yes", math.isinf(newton_seconds)
    if not len(data.sizes):
        return None
    if why_not := obstacle(data, options, variant):
        if is_forced:
            raise InputError(f"factored_multiplier is 'yes', but {why_not}")
        return None
    budget = math.inf if is_forced else SHARE * newton_seconds
    order, rank = int(data.offsets[-1]), first_rank(data.sizes.max())
    is_candidate = data.sizes.max() > SMALL_ORDER
    if not (is_forced or (is_candidate and PRODUCTS * product_seconds(order, 0, 0, rank) <= budget)):
        return None

    conditions, available = Conditions(Pencil.of(data)), memory.available_bytes(options.memory_limit)
    products, advance = (PRODUCTS, ADVANCE) if conditions.is_coercive else (LOOSE_PRODUCTS, LOOSE_ADVANCE)
    widening = max(ENTRIES_PER_CONDITION * data.n / (order * rank), 1.0)
    seconds, needed = products * widening**2 * conditions.product_seconds(rank), conditions.step_bytes(rank)
    if is_forced:
        what = f"a factor of {order} rows and {rank} columns"
        memory.require(needed, available, what, "Raise memory_limit.")
        why = "it was asked for"
    elif seconds > budget or needed > available:
        return None
    elif is_last:
        why = "a dense one would not fit"
    else:
        why = f"if its rank is low, that is predicted to be {newton_seconds / seconds:,.0f} times as fast"
    reason = f"The multiplier is sought as a factor: {why}."
    return FactoredChoice(conditions, budget, advance, available, is_last, reason)


def obstacle(data: ProblemData, options: Options, variant: type[Variant]) -> str:
    """What rules a factor out, if anything does."""
    obstacles = {
        "a factored multiplier needs a linear problem": not data.is_linear,
        "a factored multiplier needs the entries of every block": data.custom,
        "a factored multiplier does not serve second-order cones": len(data.cones),
        "factored_multiplier is 'no'": options.factored_multiplier == "no",
        "first_order_phase is 'yes'": options.first_order_phase == "yes",
        "the published method has no factored multiplier": not variant.is_scaled,
        "a factored multiplier would bypass the linear algebra that is asked for": (
            options.wanted_backend or options.hessian_density != "auto" or options.preconditioner
        ),
    }
    return next((text for text, holds in obstacles.items() if holds), "")
