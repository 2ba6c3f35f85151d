"""Whether a first-order phase goes before the Newton method, and what it may cost."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pennon._lagrangian.model import Model
from pennon._method.first_order.cost import Cost
from pennon._method.first_order.splitting import Splitting
from pennon._method.variant import Variant
from pennon._presolve.prices import block_seconds
from pennon._runtime import memory
from pennon._runtime.errors import InputError
from pennon._runtime.options import Options
from pennon._solver.backend import Backend
from pennon._solver.newton_cost import STEPS

# A phase that goes well costs about a hundred iterations with an exact projection. It is tried where the
# Newton method would cost this many, so that one that fails can be left at a small loss.
WORTHWHILE = 200
# The factor of the Gram matrix may take this share of the budget.
SETUP_SHARE = 0.05
# Where many data matrices share entries, as bars share nodes, the slack has a wide spectrum and the phase
# seldom finishes. So its budget shrinks in proportion to an overlap beyond this.
HARMLESS_OVERLAP = 2.0


@dataclass(frozen=True, eq=False)
class PhaseChoice:
    splitting: Splitting
    budget: float  # in the cost model's seconds
    reason: str


def choose_phase(
    model: Model, backend: Backend, options: Options, variant: type[Variant]
) -> PhaseChoice | None:
    if options.first_order_phase == "yes":
        return _forced(model, backend.available, variant)
    if not _is_left_open(options) or not model.blocks or _obstacle(model, variant):
        return None
    if model.is_decomposed:  # an iteration carries news only from one clique to the next
        return None
    cost, newton = Cost.of(model), _newton_seconds(model, backend)
    if WORTHWHILE * cost.exact_iteration > newton:
        return None
    splitting = Splitting(model)
    gram, room = splitting.gram, backend.available - cost.bytes
    budget = newton / max(splitting.overlap() / HARMLESS_OVERLAP, 1.0)
    if WORTHWHILE * cost.exact_iteration > budget:
        return None
    if gram.forming_seconds > SETUP_SHARE * budget or gram.forming_bytes > room:
        return None
    if gram.factor.seconds > SETUP_SHARE * budget or gram.factor.bytes > room:
        return None
    if WORTHWHILE * (iteration := Cost.of(model, splitting).exact_iteration) > budget:
        return None
    worth = newton / iteration
    why = f"Newton's method with a direct factor would cost as much as {worth:,.0f} of its iterations"
    return PhaseChoice(splitting, budget, f"A first-order phase goes first: {why}.")


def _newton_seconds(model: Model, backend: Backend) -> float:
    """With a direct factor. CG may be much faster, but nothing predicts that."""
    count, order, width = np.array([(b.count, b.order, b.variables.shape[1]) for b in model.blocks], float).T
    return STEPS * (backend.foreseen.factor_seconds + float(count @ block_seconds(order, width)))


def _forced(model: Model, available: float, variant: type[Variant]) -> PhaseChoice:
    if why_not := _obstacle(model, variant):
        raise InputError(f"first_order_phase is 'yes', but {why_not}")
    what, advice, needed = "the first-order phase", "Try first_order_phase='no'.", Cost.of(model).bytes
    memory.require(needed, available, what, advice)
    splitting = Splitting(model)
    memory.require(needed + splitting.gram.forming_bytes, available, what, advice)
    memory.require(needed + splitting.gram.factor.bytes, available, what, advice)
    return PhaseChoice(splitting, math.inf, "A first-order phase goes first: it was asked for.")


def _is_left_open(options: Options) -> bool:
    """Linear algebra that is asked for is never bypassed."""
    choices = (
        options.first_order_phase,
        options.hessian_density,
        options.wanted_backend or "auto",
        options.preconditioner or "auto",
    )
    return all(choice == "auto" for choice in choices) and options.preference == "speed"


def _obstacle(model: Model, variant: type[Variant]) -> str:
    obstacles = {
        "the published method has no such phase": not variant.is_scaled,
        "it needs a convex problem": not model.is_convex,
        "it needs a constraint": not model.cones,
        "it needs the entries of every block": not all(hasattr(b, "coefficients") for b in model.blocks),
    }
    return next((text for text, holds in obstacles.items() if holds), "")
