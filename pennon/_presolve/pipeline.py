"""The order of the steps of presolve, and the way through all of them.

Everything here takes time and memory in proportion to the problem's entries.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from pennon._linalg.sameness import is_same
from pennon._presolve.arrows import Arrows, find_hubs
from pennon._presolve.blocks import IndependentBlocks
from pennon._presolve.convexity import is_positive_semidefinite
from pennon._presolve.nested import NestedCones, find_links
from pennon._presolve.reduction import Reduction, Solution, Units
from pennon._presolve.rotation import RotatedCones
from pennon._presolve.rows import MergedRows
from pennon._presolve.scaling import Scaling
from pennon._presolve.task import Minimisation
from pennon._problem.data import ProblemData
from pennon._problem.embedding import real_form
from pennon._problem.multipliers import Multipliers
from pennon._problem.wording import Place
from pennon._runtime import memory
from pennon._runtime.meter import Checkpoint
from pennon._runtime.options import Options

# Block detection holds about ten index arrays with an entry for each row of the matrix inequalities.
ROW_BYTES = 80.0

Step = TypeVar("Step", bound=Reduction)


@dataclass(frozen=True, eq=False)
class Pipeline:
    """The user's `data` in its real form, and the steps that lead from it to the `reduced` problem."""

    data: ProblemData
    steps: tuple[Reduction, ...]
    task: Minimisation  # the first step, which is still in the user's terms
    blocks: IndependentBlocks  # the step that knows the parts of the user's matrix inequalities
    units: Units
    objective_is_convex: bool
    given_sizes: np.ndarray  # a complex inequality has half the rows of its real form

    @property
    def reduced(self) -> ProblemData:
        return self.steps[-1].reduced

    @property
    def arrow_orders(self) -> tuple[int, ...]:
        return next((tuple(step.orders.tolist()) for step in self.steps if isinstance(step, Arrows)), ())

    @property
    def has_borrowed_scales(self) -> bool:
        return any(isinstance(step, Scaling) and step.is_borrowed for step in self.steps)

    def then(self, step: Reduction) -> Pipeline:
        return replace(self, steps=(*self.steps, step), units=step.units(self.units))

    def forward(self, solution: Solution) -> Solution:
        for step in self.steps:
            solution = step.forward(solution)
        return solution

    def back(self, solution: Solution, steps: slice = slice(None)) -> Solution:
        for step in reversed(self.steps[steps]):
            solution = step.back(solution)
        return solution

    def point(self, x: np.ndarray, is_ray: bool = False) -> np.ndarray:
        """The user's, from one of the reduced problem."""
        point = self.back(Solution(x, is_certificate=is_ray)).x
        assert point is not None
        return point

    def multipliers(self, x: np.ndarray | None, W: Multipliers, steps: slice = slice(None)) -> Multipliers:
        """The user's multipliers at x, or a proof of infeasibility without one."""
        found = self.back(Solution(x, W, is_certificate=x is None), steps).multipliers
        assert found is not None
        return self.presented(found)

    def presented(self, found: Multipliers) -> Multipliers:
        matrices = found.matrices.presented(self.blocks.is_split, self.data.like)
        return replace(found, matrices=matrices, cones=replace(found.cones, like=self.data.like))

    @cached_property
    def contradiction(self) -> Multipliers | None:
        """A proof of infeasibility that one of the steps found."""
        proofs = ((k, step.contradiction()) for k, step in reversed(list(enumerate(self.steps))))
        return next((self.multipliers(None, proof, slice(k)) for k, proof in proofs if proof), None)

    def constraints(self, multipliers: Multipliers) -> list[Place]:
        """Those with a multiplier, lower sides first."""
        places, offsets = [], self.data.offsets
        for column, side in ((0, "lower"), (1, "upper")):
            places += [Place("variable", int(i), side) for i in np.flatnonzero(multipliers.bounds[:, column])]  # type: ignore[arg-type]
            places += [
                Place("linear constraint", int(i)) for i in np.flatnonzero(multipliers.rows[:, column])
            ]
        for row in self.blocks.first_rows(np.flatnonzero(multipliers.matrices.diagonal())):
            k = int(np.searchsorted(offsets, row, side="right")) - 1
            own = int((row - offsets[k]) % self.given_sizes[k])
            places.append(Place("matrix inequality", k, row=own if self.blocks.is_split[k] else None))
        used = self.data.cones.sums(multipliers.cones.values != 0)
        places += [Place("second-order cone", int(k)) for k in np.flatnonzero(used)]
        return list(dict.fromkeys(places))


def presolve(
    data: ProblemData,
    options: Options,
    is_scaled: bool,
    checkpoint: Checkpoint = lambda: None,
    earlier: Pipeline | None = None,
    may_borrow: bool = False,
) -> Pipeline:
    """The steps that every path takes.

    Each takes from its `earlier` self only what it would find again, unless it `may_borrow` the scales.
    """
    available, sizes, data = memory.available_bytes(options.memory_limit), data.sizes, real_form(data)
    row_bytes = ROW_BYTES * data.sizes.sum(dtype=float)
    memory.require(row_bytes, available, "the rows of the matrix inequalities", "Check the sizes.")

    def before(kind: type[Step]) -> Step | None:
        return next((step for step in earlier.steps if isinstance(step, kind)), None) if earlier else None

    task = Minimisation(data, options)
    blocks = IndependentBlocks(
        task.reduced, options.presolve_block_detect == "yes", before(IndependentBlocks)
    )
    steps: list[Reduction] = [task, blocks]
    if is_scaled and _may_change_blocks(options) and (hubs := find_hubs(blocks.reduced)) is not None:
        steps.append(Arrows(blocks.reduced, hubs))
    if is_scaled and (links := find_links(steps[-1].reduced)):
        steps.append(NestedCones(steps[-1].reduced, links))
    if len(steps[-1].reduced.cones):
        steps.append(RotatedCones(steps[-1].reduced))
    rows = MergedRows(steps[-1].reduced, options.transform_constraints != "equalities", before(MergedRows))
    lender = before(Scaling) if may_borrow and is_scaled else None
    scaling = (lender and lender.lent_to(rows.reduced)) or Scaling(rows.reduced, is_scaled)

    units = Units(scaling.x, scaling.cost, scaling.rows / rows.strictness, scaling.D, scaling.cones)
    H = task.reduced.H
    is_convex = not H.nnz or bool(
        earlier and earlier.objective_is_convex and is_same(H, earlier.task.reduced.H)
    )
    is_convex = is_convex or is_positive_semidefinite(H, available, checkpoint)
    return Pipeline(data, (*steps, rows, scaling), task, blocks, units, is_convex, sizes)


def _may_change_blocks(options: Options) -> bool:
    """A path that is asked for needs its matrix."""
    is_forced = "yes" in (options.chordal_decomposition, options.factored_multiplier)
    return options.presolve_block_detect == "yes" and not is_forced
