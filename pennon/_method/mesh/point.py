"""Where a run stands: x, and each constraint's slack with its multiplier."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pennon._method.mesh.pairs import Centre, Pair, RowPair, StackPair
from pennon._method.mesh.thin import ThinPair
from pennon._problem.block_diagonal import BlockDiagonal, Factored
from pennon._problem.data import ProblemData
from pennon._problem.multipliers import Multipliers

# The thin columns together get this share of the gap of the other constraints. With a single μ each, their
# slack would be far below what the curvature of one step takes from it.
THIN_SHARE = 0.5
# A variable's size counts as at least this share of the mean.
LEAST_SIZE = 1e-3


@dataclass(frozen=True, eq=False)
class MeshPoint:
    c: np.ndarray
    x: np.ndarray
    pairs: tuple[Pair, ...]

    @property
    def thin(self) -> list[ThinPair]:
        return [pair for pair in self.pairs if isinstance(pair, ThinPair)]

    @property
    def columns(self) -> int:
        return sum(pair.Y.shape[1] for pair in self.thin)

    @cached_property
    def gap(self) -> float:
        return sum(pair.gap for pair in self.pairs)

    @property
    def product(self) -> float:
        """⟨A(x), W⟩."""
        return sum(pair.product for pair in self.pairs)

    @property
    def contradiction(self) -> float:
        """⟨A₀, W⟩."""
        return float(self.x @ self.image - self.product)

    @property
    def shift(self) -> float:
        """The largest."""
        return max(float(np.max(abs(pair.shift))) for pair in self.pairs)

    @property
    def size(self) -> float:
        """Of the multipliers."""
        return max(pair.size for pair in self.pairs)

    @cached_property
    def image(self) -> np.ndarray:
        """𝒜*(W)."""
        return sum((pair.image for pair in self.pairs), 0 * self.x)

    @property
    def residual(self) -> np.ndarray:
        return self.c - self.image

    @cached_property
    def centre(self) -> Centre:
        return centre_for(self.gap, sum(pair.degree for pair in self.pairs), self.columns)

    def weight(self, gradient: np.ndarray) -> float:
        """What so much error in stationarity may do to the objective."""
        return float(abs(gradient) @ (abs(self.x) + LEAST_SIZE * abs(self.x).mean()))

    def absorbed(self, share: float) -> MeshPoint:
        """With the bounds' multipliers changed towards stationarity, by at most this share."""

        def mended(pair: Pair) -> Pair:
            if not (isinstance(pair, RowPair) and pair.is_local):
                return pair
            weights = pair.W / pair.T * pair.is_bound
            totals = weights @ pair.B.power(2)
            change = weights * (pair.B @ (self.residual / np.where(totals > 0, totals, np.inf)))
            return replace(pair, W=pair.W + change.clip(-share * pair.W, share * pair.W))

        return replace(self, pairs=tuple(map(mended, self.pairs)))

    def multipliers(self, data: ProblemData) -> Multipliers:
        signed = np.zeros(data.B.shape[0])
        for pair in self.pairs:
            if isinstance(pair, RowPair):
                signed[pair.rows] = pair.W
        stacks = [(pair.A.members, pair.W) for pair in self.pairs if isinstance(pair, StackPair)]
        factors = [Factored(pair.A.members[0], pair.Y) for pair in self.thin]
        matrices = BlockDiagonal.of_stacks(data.sizes, stacks, factors)
        return replace(Multipliers.zeros(data), rows=data.by_side(signed), matrices=matrices)


def centre_for(gap: float, degree: int, columns: int) -> Centre:
    weight = max(1.0, THIN_SHARE * degree / max(columns, 1))
    mu = gap / (degree + weight * columns)
    return Centre(mu, weight * mu)
