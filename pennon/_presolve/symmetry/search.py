"""When symmetry is looked for, and the steps that use it."""

from __future__ import annotations

from pennon._presolve.blocks import IndependentBlocks
from pennon._presolve.reduction import Reduction
from pennon._presolve.rows import MergedRows
from pennon._presolve.symmetry.averaged import Averaged
from pennon._presolve.symmetry.colours import find_classes
from pennon._presolve.symmetry.signs import Pinched
from pennon._problem.data import ProblemData
from pennon._runtime.meter import Checkpoint

# The search holds the matrices densely, at so many bytes for an entry. Sparser ones than the second number
# says have methods that never do that.
ENTRY_BYTES, SPARSEST = 120.0, 50


def may_search(data: ProblemData, room: float) -> bool:
    entries = (data.sizes.astype(float) ** 2).sum()
    is_plain = not (len(data.cones) or len(data.nonsymmetric))
    return is_plain and 0 < entries <= min(SPARSEST * len(data.entries), room / ENTRY_BYTES)


def in_blocks(data: ProblemData) -> tuple[Reduction, ...]:
    """The steps to independent blocks and merged rows."""
    return (blocks := IndependentBlocks(data, True)), MergedRows(blocks.reduced)


def symmetry_steps(data: ProblemData, checkpoint: Checkpoint) -> list[Reduction]:
    """For a convex problem in that state. The last step leaves it so."""
    steps: list[Reduction] = []
    if pinched := Pinched.find(data):
        steps += pinched, *in_blocks(pinched.reduced)
        data = steps[-1].reduced
    if len(data.sizes) and (classes := find_classes(data, checkpoint)):
        steps += (averaged := Averaged(data, classes)), *in_blocks(averaged.reduced)
    return steps
