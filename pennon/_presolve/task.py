"""The problem as the options read it, and its independent blocks: where every chain begins."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pennon._linalg.sameness import is_same
from pennon._presolve.blocks import IndependentBlocks
from pennon._presolve.convexity import is_positive_semidefinite
from pennon._presolve.reduction import Chain, SameConstraints
from pennon._problem.custom_block import with_defaults
from pennon._problem.data import ProblemData
from pennon._problem.embedding import real_form
from pennon._problem.multipliers import Multipliers
from pennon._problem.second_order import SecondOrderCones
from pennon._problem.wording import Place
from pennon._runtime import memory
from pennon._runtime.meter import Checkpoint
from pennon._runtime.options import Options

SENSES = {"minimize": 1.0, "maximize": -1.0, "feasible point": 0.0}
# Block detection holds about ten index arrays with an entry for each row of the matrix inequalities.
ROW_BYTES = 80.0


def task_of(data: ProblemData, options: Options) -> str:
    return options.task or ("maximize" if data.maximize else "minimize")


def sense_of(data: ProblemData, options: Options) -> float:
    """The user's objective is this times the one that is minimised; 0 where the task ignores it."""
    return SENSES[task_of(data, options)]


class Minimisation(SameConstraints):
    """The objective is to be minimised, open sides are infinite, and a user's block has every member."""

    def __init__(self, data: ProblemData, options: Options) -> None:
        sense = sense_of(data, options)
        self.reduced = replace(
            data.opened(options.infinite_bound_size),
            c=sense * data.c,
            H=data.H if sense > 0 else sp.csr_array(-data.H if sense else data.H.shape),
            constant=sense * data.constant,
            maximize=False,
            custom=tuple((first, with_defaults(block)) for first, block in data.custom),
        )


@dataclass(frozen=True, eq=False)
class Task(Chain):
    """`data` is the problem's real form, with its squares as rotated cones.

    As a plain cone, u² ≤ s has a multiplier whose entries lose the digits of 1 when s is far from that.
    """

    stated: ProblemData  # the same as a minimisation
    blocks: IndependentBlocks
    given_sizes: np.ndarray  # a complex inequality has half the rows of its real form
    objective_is_convex: bool
    given_cones: SecondOrderCones

    @staticmethod
    def of(
        data: ProblemData,
        options: Options,
        checkpoint: Checkpoint = lambda: None,
        earlier: Task | None = None,
        whole: Task | None = None,
    ) -> Task:
        """It takes from an `earlier` one only what it would find again. The data may be a form of `whole`."""
        available, real = memory.available_bytes(options.memory_limit), real_form(data)
        row_bytes = ROW_BYTES * real.sizes.sum(dtype=float)
        memory.require(row_bytes, available, "the rows of the matrix inequalities", "Check the sizes.")
        if not whole and len(data.cones):
            real = replace(real, cones=data.cones.rotated(data.cones.are_squares()))
        stated = (first := Minimisation(real, options)).reduced
        blocks = IndependentBlocks(
            stated, options.presolve_block_detect == "yes", earlier.blocks if earlier else None
        )
        is_convex = (
            bool(whole and whole.objective_is_convex)
            or not stated.H.nnz
            or bool(earlier and earlier.objective_is_convex and is_same(stated.H, earlier.stated.H))
            or is_positive_semidefinite(stated.H, available, checkpoint)
        )
        return Task(real, (first, blocks), stated, blocks, data.sizes, is_convex, data.cones)

    @property
    def is_convex(self) -> bool:
        return self.objective_is_convex and self.stated.has_linear_constraints

    def turned(self, W: Multipliers) -> Multipliers:
        """From the given cones to ours, or back."""
        ours, given = self.data.cones, self.given_cones
        if ours is given:
            return W
        values = ours.turned(W.cones.values, ours.is_rotated & ~given.is_rotated)
        return replace(W, cones=replace(W.cones, values=values))

    @cached_property
    def largest_constant(self) -> float:
        return replace(self.stated, cones=self.given_cones).largest_constant()

    def presented(self, found: Multipliers) -> Multipliers:
        """In the user's arrays, and sparse where an inequality was split."""
        matrices = found.matrices.presented(self.blocks.is_split, self.data.like)
        return replace(found, matrices=matrices, cones=replace(self.turned(found).cones, like=self.data.like))

    def place(self, block: int) -> Place:
        """Of one of the independent blocks."""
        row, offsets = np.argmax(self.blocks.label == block), self.data.offsets
        k = int(np.searchsorted(offsets, row, side="right")) - 1
        own = int((row - offsets[k]) % self.given_sizes[k])
        return Place("matrix inequality", k, row=own if self.blocks.is_split[k] else None)
