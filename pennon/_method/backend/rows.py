"""Whether further rows B stay out of the Hessian K, since B'B joins all the variables of each.

Equalities may border it, as [[K, B'], [B, -ρI]]. On a graph that has its factor on the nodes, not the edges.
A few scattered rows, though none is long, may fill the factor together. Woodbury's identity can take them.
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
# Either way is less accurate than the plain factor, so it must be predicted to be this many times as fast.
GAIN = 2.0
# Rows of up to so many entries stay in K.
SHORT_ROW = 16
# Keeping the others apart can gain only while their number is at most this share of K's order.
FEW = 0.2
# A row with this share of the variables is faster in a dense product.
DENSE_SHARE = 1 / 8
# That repays a second layout once such rows have so many pairs of entries.
LEAST_PAIRS = 5e4


def with_rows_out_if_faster(structure: HessianStructure, options: Options) -> HessianStructure:
    model, name, names = structure.model, options.wanted_backend, registry.DIRECT["sparse"]
    if name is None and options.hessian_density != "dense":
        name = registry.direct("sparse")
    # A block of any size would make the analysis itself too dear.
    if name not in names or not (model.is_convex and model.arrays.xp is np) or model.blocks:
        return structure
    factory = registry.load(name, registry.LINEAR_SYSTEM)

    def seconds(own: HessianStructure) -> float:
        return _seconds(factory, own, options)

    if _may_have_a_border(model) and (plain := seconds(structure)) >= LEAST_SECONDS:
        bordered = _variant(structure, options, is_bordered=True)
        if GAIN * seconds(bordered) < plain and is_stable(model, options, structure.checkpoint):
            return bordered
    if _has_rows_to_spare(structure):
        dense, _ = registry.load(registry.direct("dense"), registry.LINEAR_SYSTEM).predict_cost(structure)
        if dense >= LEAST_SECONDS and (plain := min(dense, seconds(structure))) >= LEAST_SECONDS:
            apart = _variant(structure, options, longest=SHORT_ROW)
            if GAIN * factory.least_cost(apart)[0] < plain and GAIN * seconds(apart) < plain:
                return apart
    return structure


def with_dense_rows(structure: HessianStructure, options: Options) -> HessianStructure:
    """For a dense factor, which takes its long rows in one matrix product instead of pair by pair."""
    lengths, longest = np.diff(structure.model.rows.indptr), max(SHORT_ROW, DENSE_SHARE * structure.size)
    pairs = np.sum(lengths[(lengths > longest) & ~structure.sparsity.is_long] ** 2.0) / 2
    return _variant(structure, options, longest=longest) if pairs > LEAST_PAIRS else structure


def is_stable(model: Model, options: Options, checkpoint: Checkpoint) -> bool:
    rest = sp.csr_array(model.H - LEAST_CURVATURE * sp.eye_array(model.n))
    return is_positive_semidefinite(rest, available_bytes(options.memory_limit), checkpoint)


def _variant(structure: HessianStructure, options: Options, **ways: Any) -> HessianStructure:
    sparsity = Sparsity(structure.model, structure.sparsity.room, structure.checkpoint, **ways)
    return HessianStructure(structure.model, sparsity, options, structure.checkpoint)


def _seconds(factory: Any, structure: HessianStructure, options: Options) -> float:
    """Of a factor. It is infinite if the limits leave no room for it, or for its analysis."""
    room = structure.sparsity.room
    if not is_worth_analysing(factory.least_cost(structure), structure, options, room):
        return math.inf
    seconds, size = factory.predict_cost(structure)
    return seconds if size <= room else math.inf


def _may_have_a_border(model: Model) -> bool:
    return model.has_equalities and bool(model.H.diagonal().min() >= LEAST_CURVATURE)


def _has_rows_to_spare(structure: HessianStructure) -> bool:
    count = np.count_nonzero(np.diff(structure.model.rows.indptr) > SHORT_ROW)
    return bool(structure.long_rows.shape[0] < count <= FEW * structure.size)
