"""The part of a problem where a better point may lie, in variables z of size about one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pennon._relaxation.constraints import ConstraintBatch, Kind
from pennon._relaxation.intervals import middles
from pennon._relaxation.polynomials import Polynomials, distinct, power_of_two

# A range this many times wider than the known point says nothing of a variable's size.
WIDE = 1e3
# A variable whose range is this small beside its value becomes a constant, with that range as its error.
NARROW = 1e-11
# The square of a cone is left out if it would have more terms than this.
LARGEST_SQUARE = 100_000


@dataclass(frozen=True)
class Region:
    """Minimise unit·objective(z) within `box` and `batches`, where x = centre + scale·z."""

    objective: Polynomials
    unit: float
    batches: list[ConstraintBatch]
    cutoff: ConstraintBatch  # the objective is not far above the known point's
    box: np.ndarray
    is_open: np.ndarray  # by factor: |z| ≤ 1 is not known
    centre: np.ndarray
    scale: np.ndarray

    @staticmethod
    def of(
        objective: Polynomials,
        batches: list[ConstraintBatch],
        cutoff: ConstraintBatch,
        box: np.ndarray,
        x: np.ndarray,
    ) -> Region:
        """`box` holds all that the constraints on single variables say, and `x` suggests sizes."""
        (lower, upper), n = box, len(x)
        is_open = ~(upper - lower <= WIDE * abs(x).max(initial=1.0))
        centre, radius = np.where(is_open, 0.0, middles(lower, upper))
        is_fixed = ~is_open & (radius <= NARROW * abs(centre))
        scale = np.where(is_open, power_of_two(np.maximum(abs(x), 1.0)), np.where(is_fixed, 0.0, radius))
        own = np.arange(1, n + 1)
        images = Polynomials.of(
            n + 1,
            np.r_[0, own, own],
            np.r_[0, 0 * own, own][:, None],
            np.r_[1.0, centre, scale],
            np.r_[0.0, np.where(is_fixed, radius, 0.0), np.zeros(n)],
        )
        cutoff, *batches = (
            replace(batch, rows=batch.rows.substituted(images)).normalised()
            for batch in (cutoff, *map(_without_bounds, batches))
        )
        objective = objective.substituted(images)
        unit = float(power_of_two(abs(objective.value[objective.factors[:, 0] > 0]).max(initial=0.0)))
        box = np.where(is_open, box / scale, [[-1.0], [1.0]])
        region = Region(
            objective.scaled(1 / unit), unit, batches, cutoff, box, np.r_[False, is_open], centre, scale
        )
        return replace(region, batches=batches + region._squared_cones())

    @cached_property
    def factors(self) -> np.ndarray:
        """The distinct factors of all terms but the constant ones."""
        return np.setdiff1d(self._terms, [0])

    @cached_property
    def pairs(self) -> np.ndarray:
        """The factors of the products, squares included."""
        return distinct(self._terms[self._terms[:, 1] > 0])[0]

    @cached_property
    def sides(self) -> Polynomials:
        """z - lower for each factor, then upper - z. An open side is the zero polynomial."""
        ends = np.c_[[-np.inf, np.inf], self.box].ravel()
        k = np.flatnonzero(np.isfinite(ends))
        side, factor = np.divmod(k, len(self.is_open))
        sign = (1 - 2 * side) / power_of_two(np.maximum(abs(ends[k]), 1.0))
        factors = np.r_[factor, 0 * factor][:, None]
        return Polynomials.of(len(ends), np.r_[k, k], factors, np.r_[sign, -sign * ends[k]])

    def bounds(self, factors: np.ndarray) -> ConstraintBatch:
        return ConstraintBatch(
            Kind.NONNEGATIVE, self.sides[np.r_[factors, factors + len(self.is_open)]]
        ).normalised()

    def corners(self, pairs: np.ndarray) -> np.ndarray:
        """Pairs of finite sides: four for two variables, and for a square its two opposite ones."""
        (i, j), upper = pairs.T, len(self.is_open)
        k, m = pairs[i != j].T
        corners = np.c_[np.r_[i, k, k + upper, k + upper], np.r_[j + upper, m, m, m + upper]]
        return corners[self.sides.lengths[corners].all(axis=1)]

    def products(self, corners: np.ndarray) -> ConstraintBatch:
        return ConstraintBatch(
            Kind.NONNEGATIVE, self.sides[corners[:, 0]] * self.sides[corners[:, 1]]
        ).normalised()

    @cached_property
    def _terms(self) -> np.ndarray:
        return Polynomials.stack([self.objective, *(batch.rows for batch in self.batches)]).factors

    def _squared_cones(self) -> list[ConstraintBatch]:
        """t² ≥ ‖u‖² limits the products of a cone's variables, which the relaxed t ≥ ‖u‖ does not."""
        found = []
        for batch in (batch for batch in self.batches if batch.kind is Kind.SECOND_ORDER):
            is_plain = ~np.isin(batch.rows.factors[:, 0], np.r_[0, self.pairs.ravel()])
            is_small = (batch.rows.lengths.reshape(-1, batch.width) ** 2).sum(axis=1) <= LARGEST_SQUARE
            cones = batch[is_small & ~batch.largest(batch.rows.largest(is_plain))]
            squares = (cones.rows * cones.rows).scaled(np.tile(2 * cones.identity - 1, cones.count))
            owner = np.arange(squares.count) // cones.width
            found.append(ConstraintBatch(Kind.NONNEGATIVE, squares.summed(owner, cones.count)).normalised())
        return found


def _without_bounds(batch: ConstraintBatch) -> ConstraintBatch:
    rows = batch.rows
    if batch.width > 1:
        return batch
    return batch[(rows.degrees > 1) | (np.bincount(rows.row, rows.factors[:, 0] > 0, rows.count) > 1)]
