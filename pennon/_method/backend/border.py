"""Whether the equalities B stay out of the Hessian K, in a sparse factor of [[K, B'], [B, -ρI]].

B'B joins all the variables of a row. On a graph its factor is on the edges, and the border's on the nodes.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._lagrangian.model import Model
from pennon._lagrangian.sparsity import Sparsity
from pennon._lagrangian.structure import HessianStructure
from pennon._method.backend.choice import is_worth_analysing
from pennon._presolve.convexity import is_positive_semidefinite
from pennon._runtime import registry
from pennon._runtime.memory import available_bytes
from pennon._runtime.meter import Checkpoint
from pennon._runtime.options import Options

# The factor takes its pivots in a fixed order. That is stable only if K has no eigenvalue below about this.
LEAST_CURVATURE = 1e-4
# A second analysis costs about a Newton step, so it is kept for factors that take over so many seconds.
LEAST_SECONDS = 0.01
# The border is the less accurate, so it must be predicted to be this many times as fast.
GAIN = 2.0


def with_border_if_faster(structure: HessianStructure, options: Options) -> HessianStructure:
    model, name, names = structure.model, options.wanted_backend, registry.DIRECT["sparse"]
    if name is None and options.hessian_density != "dense":
        name = registry.direct("sparse")
    if name not in names or not _has_a_border(model):
        return structure
    factory = registry.load(name, registry.LINEAR_SYSTEM)
    if (plain := _seconds(factory, structure, options)) < LEAST_SECONDS:
        return structure
    sparsity = Sparsity(model, structure.sparsity.room, structure.checkpoint, is_bordered=True)
    bordered = HessianStructure(model, sparsity, options, structure.checkpoint)
    is_faster = GAIN * _seconds(factory, bordered, options) < plain
    return bordered if is_faster and is_stable(model, options, structure.checkpoint) else structure


def is_stable(model: Model, options: Options, checkpoint: Checkpoint) -> bool:
    rest = sp.csr_array(model.H - LEAST_CURVATURE * sp.eye_array(model.n))
    return is_positive_semidefinite(rest, available_bytes(options.memory_limit), checkpoint)


def _seconds(factory: Any, structure: HessianStructure, options: Options) -> float:
    """Of a factor. It is infinite if the limits leave no room for it, or for its analysis."""
    room = structure.sparsity.room
    if not is_worth_analysing(factory.least_cost(structure), structure, options, room):
        return math.inf
    seconds, size = factory.predict_cost(structure)
    return seconds if size <= room else math.inf


def _has_a_border(model: Model) -> bool:
    """A block of any size would make the analysis itself too dear."""
    if not (model.has_equalities and model.is_convex and model.arrays.xp is np) or model.blocks:
        return False
    return bool(model.H.diagonal().min() >= LEAST_CURVATURE)
