"""The sizes from which the time and the memory of a Newton step are predicted."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from pennon._lagrangian.model import Model
from pennon._lagrangian.sparsity import PAIR_BYTES, Sparsity
from pennon._runtime.prices import CALL, DENSE_FLOP, ENTRY

# An entry of an element matrix is held twice in an assembly, beside the indices that put it in its place.
ELEMENT_BYTES = 40
# The seconds to find the place of one piece of the Hessian, once for all steps. Most of that is sorting.
PLACE_SECONDS = 2e-7


@dataclass(frozen=True)
class Shape:
    entries: float  # in the lower triangle of the sparse Hessian, at most
    least_entries: float  # the same, if cliques overlap as far as they can
    element_bytes: float  # what the pieces and the term of low rank take beyond a dense Hessian
    layout_seconds: float  # before the first assembly
    product_seconds: float  # of one product with the Hessian
    has_full_block: bool  # one block has most of the variables

    @staticmethod
    def of(model: Model, sparsity: Sparsity) -> Shape:
        n, blocks = model.n, model.blocks
        lengths = np.diff(model.rows.indptr)[~sparsity.is_long].astype(np.float64)
        cliques = sum(block.count * block.variables.shape[1] ** 2 / 2 for block in blocks)
        coupled = sum(couplings.entries for couplings in model.couplings)
        stacks = [(block, cone.numbers) for cone in model.cones for block in cone.blocks]
        cubes, squares = (
            sum(block.count * float(block.order) ** k * numbers ** (k - 1) for block, numbers in stacks)
            for k in (3, 2)
        )
        touched = squares + n * (1 + model.rank) + model.rows.nnz + model.H.nnz
        touched += sum(cone.map.G.nnz for cone in model.cones if cone.couplings)
        apart = (b for b, is_own in zip(blocks, sparsity.is_scattered, strict=True) if is_own or b.count > 1)
        elements = sum(block.count * float(block.variables.shape[1]) ** 2 for block in apart)
        pairs = float((lengths**2).sum() / 2)
        scattered = sum(
            b.count * b.variables.shape[1] ** 2 / 2 for b in compress(blocks, sparsity.is_scattered)
        )
        entries = min(n * (n + 1) / 2, n + model.H.nnz / 2 + pairs + cliques + coupled)
        of_tables = PAIR_BYTES * pairs + sum(couplings.table_bytes for couplings in model.couplings)
        return Shape(
            entries=entries,
            least_entries=min(entries, n + _least_neighbours(model, sparsity).sum() / 2),
            element_bytes=ELEMENT_BYTES * (max(0.0, elements + 2 * coupled - n * n) + n * model.rank)
            + of_tables,
            layout_seconds=PLACE_SECONDS * (pairs + coupled + scattered),
            product_seconds=CALL * (2 + len(model.cones)) + 2 * DENSE_FLOP * cubes + ENTRY * touched,
            has_full_block=any(block.count == 1 and 2 * block.variables.size > n for block in blocks),
        )


def _least_neighbours(model: Model, sparsity: Sparsity) -> np.ndarray:
    """For each variable, the size of the largest row or block that it is in."""
    lengths, sizes = np.diff(model.rows.indptr), np.diff(model.H.indptr)
    np.maximum.at(sizes, model.rows.indices, np.repeat(lengths * ~sparsity.is_long, lengths))
    for block in model.blocks:
        sizes[block.variables] = np.maximum(sizes[block.variables], block.variables.shape[1])
    return sizes
