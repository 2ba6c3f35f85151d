"""What keeps a tree from closing its gap."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pennon._problem.wording import Place, Wording
from pennon._solver.messages import LEFT_OUT
from pennon._tree.nodes import Node
from pennon._tree.splitting import FARTHEST

# After so many nodes that can be neither split nor cut off, the gap will not close.
DEAD_ENDS = 20


@dataclass(frozen=True)
class Hindrances:
    is_whole: bool = True  # the relaxations leave no constraint out
    open_variable: int | None = None  # it must be split, and lacks a bound
    dead_ends: tuple[Node, ...] = ()

    def after(self, closed: list[Node], target: float) -> Hindrances:
        """A node that is closed below the target is a dead end, until a better point lowers that."""
        return replace(self, dead_ends=tuple(n for n in (*self.dead_ends, *closed) if n.bound < target))

    def are_final(self, has_point: bool) -> bool:
        """One dead end that has run away is enough, but the search goes on until it has a feasible point."""
        return (has_point and self._runaway is not None) or len(self.dead_ends) >= DEAD_ENDS

    @property
    def advice(self) -> Wording:
        """For a search that was cut short."""
        if self.open_variable is None:
            return ()
        return " Bounds on ", Place("variable", self.open_variable), " would help."

    @property
    def reason(self) -> Wording:
        """For a search that has given up."""
        if not self.is_whole:
            return (LEFT_OUT,)
        if place := self._runaway:
            return "The gap cannot be closed until ", place, " has bounds."
        return ("The gap cannot be closed, as some relaxations could not be solved accurately enough.",)

    @property
    def _runaway(self) -> Place | None:
        """A variable that is open at a dead end. An unproved relaxation blames those that it ran along."""
        for node in self.dead_ends:
            x, is_unproved = abs(np.clip(node.point, *node.box)), node.bound == -np.inf
            sizes = np.where(np.isfinite(node.box).all(axis=0), -1.0, x + node.blame * is_unproved)
            if sizes.max() >= (0 if is_unproved else FARTHEST):
                return Place("variable", int(sizes.argmax()))
        return None
