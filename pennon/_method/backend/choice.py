"""Which backend runs: the one that is asked for, or the one whose predicted cost is the least."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennon._lagrangian.structure import HessianStructure
from pennon._runtime import memory, registry
from pennon._runtime.options import Options

# CG products in a Newton step. They are few when a convex problem has one block with most of the variables,
# which is then well conditioned while p is large; linear rows and small blocks give no such help.
PRODUCTS = {True: 90, False: 3000}
# Apart from its linear system, a Newton step costs about as much as this many CG products.
STEP_PRODUCTS = 15
# Under 'Preference = Memory', a factor of at most this many bytes counts as small.
SMALL_FACTOR = 3e7
# A factorisation that is predicted to take fewer seconds than this is begun whatever the time limit.
MOMENT = 1.0

Costs = dict[str, tuple[float, float]]  # the seconds and the bytes of a direct factor of each density


@dataclass(frozen=True)
class Choice:
    name: str
    factory: Any
    reason: str
    fallback: Choice | None = None  # a direct backend to change to if CG stalls
    fallback_products: float = 0.0  # how many CG products a Newton step with it is worth
    is_too_slow: bool = False  # a single Newton step with it would outlast the time limit
    factor_seconds: float = 0.0  # of the fastest direct backend, if the choice was by cost

    @property
    def density(self) -> str:
        """In the terms of the option 'Hessian Density'."""
        return next((density for density, names in registry.DIRECT.items() if self.name in names), "sparse")


def foresee_backend(structure: HessianStructure, options: Options, available: float) -> Choice:
    """The automatic choice, if a sparse factor had no fill. That needs no analysis."""
    return _cheapest(structure, options, available, _unanalysed_costs(structure))


def asked_backend(options: Options) -> Choice | None:
    wanted = options.wanted_backend
    if isinstance(options.preconditioner, str):
        registry.load(options.preconditioner, registry.PRECONDITIONER)
    if callable(wanted):
        return Choice(registry.name_of(wanted), wanted, "it was asked for")
    if wanted:
        return _named(wanted, "it was asked for")
    density = options.hessian_density
    return None if density == "auto" else _direct(density, "'Hessian Density' asks for it")


def choose_backend(structure: HessianStructure, options: Options, available: float) -> Choice:
    """A backend whose predicted memory is not available is refused."""
    if (choice := asked_backend(options)) is None:
        return _cheapest(structure, options, available, _direct_costs(structure, options, available))
    what = f"the {choice.name} backend, with {structure.size} variables,"
    for estimate in ("least_cost", "predict_cost"):  # the first spares an analysis that itself might not fit
        if predict := getattr(choice.factory, estimate, None):
            seconds, size = predict(structure)
            memory.require(size, available, what, "Try backend='cg', which never stores the Hessian.")
            is_assembled = any(choice.name in names for names in registry.DIRECT.values())
            if _outlasts_time_limit(seconds, structure, options, is_assembled):
                return replace(choice, is_too_slow=True)
    return choice


def is_worth_analysing(
    least: tuple[float, float], structure: HessianStructure, options: Options, room: float
) -> bool:
    """Whether a sparse factor of this `least` cost would keep to the limits."""
    return least[1] <= room and not _outlasts_time_limit(least[0], structure, options)


def _unanalysed_costs(structure: HessianStructure) -> Costs:
    dense = _direct("dense", "").factory.predict_cost(structure)
    if structure.model.arrays.xp is not np:  # a sparse factor would take the work off the device
        return {"dense": dense}
    least = registry.load(registry.DIRECT["sparse"][-1], registry.LINEAR_SYSTEM).least_cost(structure)
    return {"dense": dense, "sparse": least}


def _direct_costs(structure: HessianStructure, options: Options, available: float) -> Costs:
    """The fill is analysed only if a factor without any would win."""
    costs = _unanalysed_costs(structure)
    (seconds, size), least = costs["dense"], costs.get("sparse")
    room = min(available, SMALL_FACTOR) if options.preference == "memory" else available
    if least is None or (size <= room and seconds <= least[0]):
        return costs
    if not is_worth_analysing(least, structure, options, room):
        return costs
    return costs | {"sparse": _direct("sparse", "").factory.predict_cost(structure)}


def _cheapest(structure: HessianStructure, options: Options, available: float, costs: Costs) -> Choice:
    least = min(seconds for seconds, _ in costs.values())
    return replace(_by_cost(structure, options, available, costs), factor_seconds=least)


def _by_cost(structure: HessianStructure, options: Options, available: float, costs: Costs) -> Choice:
    fitting = sorted((density for density in costs if costs[density][1] <= available), key=costs.__getitem__)
    if not fitting:
        least = min(size for _, size in costs.values())
        return _named(registry.ITERATIVE, f"a factor would need {memory.size(least)}")
    seconds, size = costs[fitting[0]]
    if options.preference == "memory":
        if small := [density for density in fitting if costs[density][1] <= SMALL_FACTOR]:
            return _direct(small[0], "its factor is small")
        return _named(
            registry.ITERATIVE, f"'Preference' is memory, and a factor would need {memory.size(size)}"
        )

    if _outlasts_time_limit(seconds, structure, options):
        return _named(registry.ITERATIVE, "a single factor would outlast the time limit")

    shape, direct = structure.shape, _direct(fitting[0], "it has the lowest predicted time")
    products = seconds / shape.product_seconds
    if products <= PRODUCTS[structure.is_convex and shape.has_full_block] + STEP_PRODUCTS:
        return direct
    cg = _named(registry.ITERATIVE, f"a {direct.name} factor would cost as much as {products:.0f} CG steps")
    return replace(cg, fallback=direct, fallback_products=products)


def _outlasts_time_limit(
    seconds: float, structure: HessianStructure, options: Options, is_assembled: bool = True
) -> bool:
    """The prices are a small CPU's. A solve takes many factors, so a large CPU would not finish either."""
    seconds += structure.shape.layout_seconds if is_assembled else 0.0
    return seconds > max(options.time_limit, MOMENT) and structure.model.arrays.xp is np


def _direct(density: str, reason: str) -> Choice:
    return _named(registry.direct(density), reason)


def _named(name: str, reason: str) -> Choice:
    return Choice(name, registry.load(name, registry.LINEAR_SYSTEM), reason)
