"""What a step costs, predicted from the pattern of the Newton matrix for one column in each thin block."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pennon._linalg.symbolic import Elimination
from pennon._method.mesh.arrangement import Arrangement
from pennon._presolve.prices import data_bytes
from pennon._runtime.prices import CALL, ENTRY, SPARSE_FLOP

# A step makes so many calls for each thin block, and as many for the rest.
CALLS = 300
# It passes so often over the factors, over the products of the assembly, and over the unknowns.
FACTOR_PASSES, PRODUCT_PASSES, VECTOR_PASSES = 10, 10, 100
# The bytes for an entry of the factors, and for a product of the assembly.
FACTOR_BYTES, PRODUCT_BYTES = 30.0, 50.0
# Beyond so many columns in a block, the multiplier is not of low rank.
MOST_COLUMNS = 24


@dataclass(frozen=True, eq=False)
class MeshCost:
    """`columns` counts those of all thin blocks. It `is_dense` if the Newton matrix gets a dense factor."""

    arrangement: Arrangement
    is_dense: bool = False

    @property
    def blocks(self) -> int:
        return int(self.arrangement.is_thin.sum())

    def least_seconds(self) -> float:
        """Of a step, if the factor had no fill. That needs no analysis."""
        own = self.arrangement
        return CALLS * CALL * (1 + self.blocks) + ENTRY * PRODUCT_PASSES * own.products

    def least_bytes(self) -> float:
        return data_bytes(self.arrangement.data) + PRODUCT_BYTES * self.arrangement.products

    def step_seconds(self, columns: int) -> float:
        own, rank, found = self.arrangement, self._rank(columns), self._factor
        wide = float(own.is_wide.sum())
        numbers = rank**2 * (FACTOR_PASSES * found.entries + PRODUCT_PASSES * own.products)
        numbers += rank * (VECTOR_PASSES + wide) * own.unknowns + wide * len(own.data.entries)
        flops = rank**3 * found.flops + 4 * wide * rank**2 * found.entries + wide**3
        return CALLS * CALL * (1 + self.blocks) + ENTRY * numbers + SPARSE_FLOP * flops

    def step_bytes(self, columns: int) -> float:
        own, rank = self.arrangement, self._rank(columns)
        sparse = FACTOR_BYTES * self._factor.entries + PRODUCT_BYTES * own.products
        return data_bytes(own.data) + rank**2 * sparse + 16.0 * rank * own.unknowns * own.is_wide.sum()

    def fits(self, columns: int, available: float) -> bool:
        return self._rank(columns) <= MOST_COLUMNS and self.step_bytes(columns) <= available

    @property
    def _factor(self) -> Elimination:
        lines = np.arange(self.arrangement.unknowns)
        return Elimination(lines, lines + 1) if self.is_dense else self.arrangement.elimination

    def _rank(self, columns: int) -> float:
        return max(columns / max(self.blocks, 1), 1.0)
