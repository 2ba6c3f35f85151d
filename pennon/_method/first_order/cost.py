"""What the first-order phase costs, in the cost model's seconds."""

from __future__ import annotations

from dataclasses import dataclass

from pennon._lagrangian.model import Model
from pennon._method.first_order.anderson import MEMORY
from pennon._method.first_order.splitting import Splitting
from pennon._runtime.prices import CALL, DENSE_FLOP, ENTRY

# An eigendecomposition takes so many passes over the matrix, and so many times the cube of its order.
EIGEN_PASSES, EIGEN_FLOPS = 25, 4
# An iteration makes so many calls, more for each cone, and so many passes over a vector of all constraints.
CALLS, CONE_CALLS, PASSES = 8, 4, 15
# The projection onto a nonsymmetric cone takes about so many halvings, each with a call and those passes.
HALVINGS = 50
# It holds so many such vectors, beside Anderson's.
VECTORS = 30


@dataclass(frozen=True)
class Cost:
    iteration: float  # with the projection's linear model
    projection: float
    bytes: float

    @property
    def exact_iteration(self) -> float:
        return self.iteration + self.projection

    @staticmethod
    def of(model: Model, splitting: Splitting | None = None) -> Cost:
        """Without the splitting, the work with G and its Gram matrix is left out."""
        squares, cubes = (
            sum(cone.numbers * b.count * float(b.order) ** k for cone in model.cones for b in cone.blocks)
            for k in (2, 3)
        )
        size = splitting.size if splitting else squares / 2 + model.rows.shape[0]
        iteration = (
            CALL * (CALLS + CONE_CALLS * len(model.cones)) + ENTRY * PASSES * size + 2 * DENSE_FLOP * cubes
        )
        if splitting:
            iteration += ENTRY * splitting.entries + splitting.gram.solve_seconds
        projection = ENTRY * EIGEN_PASSES * squares + DENSE_FLOP * EIGEN_FLOPS * cubes
        for cone in model.cones:
            iteration += 0.0 if cone.is_symmetric else HALVINGS * (CALL + ENTRY * PASSES * cone.degree / 3)
        return Cost(iteration, projection, 8 * (MEMORY + VECTORS) * size)
