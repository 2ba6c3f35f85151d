"""Whether the equalities B stay out of the Hessian K, in a sparse factor of [[K, B'], [B, -ρI]].

B'B joins all the variables of a row. On a graph its factor is on the edges, and the border's on the nodes.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._lagrangian.model import Model
from pennon._lagrangian.sparsity import Sparsity
from pennon._lagrangian.structure import HessianStructure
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
        name = next(filter(registry.is_available, names))
    if name not in names or not _has_a_border(model):
        return structure
    factory = registry.load(name, registry.LINEAR_SYSTEM)
    if (plain := factory.predict_cost(structure)[0]) < LEAST_SECONDS:
        return structure
    bordered = HessianStructure(model, Sparsity(model, is_bordered=True), options, structure.checkpoint)
    is_faster = GAIN * factory.predict_cost(bordered)[0] < plain
    return bordered if is_faster and is_stable(model, options, structure.checkpoint) else structure


def is_stable(model: Model, options: Options, checkpoint: Checkpoint) -> bool:
    rest = sp.csr_array(model.H - LEAST_CURVATURE * sp.eye_array(model.n))
    return is_positive_semidefinite(rest, available_bytes(options.memory_limit), checkpoint)


def _has_a_border(model: Model) -> bool:
    """A block of any size would make the analysis itself too dear."""
    if not (model.has_equalities and model.is_convex and model.arrays.xp is np) or model.blocks:
        return False
    return bool(model.H.diagonal().min() >= LEAST_CURVATURE)
