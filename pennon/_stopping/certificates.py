"""What the proofs of infeasibility and of unboundedness share.

Every sum in a proof must vanish beside its own terms, so no choice of units makes one. The iterates only
come near a proof. They are purified: what is negligible becomes zero, and least squares mends the rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from pennon._lagrangian.function import Point
from pennon._linalg.arrays import Array, Arrays
from pennon._linalg.cg import Conjugates
from pennon._stopping.progress import Record

# A sum counts as zero below this share of its terms. That is the rounding of a long sum.
ROUNDING = 1e-13
# What is left must also be this small beside what the proof shows, in scaled units.
TOLERANCE = 1e-8
# A candidate is first purified at this defect, and again whenever the defect has fallen by RETRY.
PROMISING, RETRY = 1e-3, 0.2
# Below TOLERANCE the defect may rest. The iterates must then have grown by this factor.
GROWN = 2.0
# An entry within this multiple of a candidate's error is taken for part of the error.
NEGLIGIBLE = 3.0
# Purification goes on while the error of a candidate at least halves in this many rounds.
PATIENCE = 2
# A round's CG may take as long as a few Newton steps. Without blocks its steps are cheap, and it needs more.
CG_STEPS, CG_STEPS_FOR_ROWS = 200, 1000
# A proof of low rank is a double root. A round only halves its error, so with blocks a rough solve will do.
CG_TOLERANCE, CG_TOLERANCE_FOR_ROWS = 1e-2, 1e-4
# CG keeps each residual orthogonal to the first ones, and stores so many entries of those in all.
KEPT_ENTRIES = 500_000


class Rationing:
    """Rations the purification of one kind of candidate, which is wasted on a problem that has a solution."""

    def __init__(self, promising: float = PROMISING) -> None:
        self._worthwhile, self._size = promising, 0.0

    def allow(self, defect: float, size: float) -> bool:
        """`size` is that of the diverging iterate."""
        return defect <= self._worthwhile or (defect <= TOLERANCE and size > GROWN * self._size)

    def count(self, defect: float, size: float) -> None:
        self._worthwhile, self._size = min(self._worthwhile, RETRY * defect), size


class Rounds(Record):
    """Tells when one purification has stopped gaining."""

    def __init__(self) -> None:
        super().__init__(0.5)

    def go_on(self, error: float) -> bool:
        return self.is_set_by(error) or self.idle <= PATIENCE


def vanishes(arrays: Arrays, sums: Array, sizes: Array) -> bool:
    return bool(arrays.xp.all(abs(sums) <= ROUNDING * sizes))


def least_squares(point: Point, times: Callable[[Array], Array], rhs: Array, scale: Array) -> Array:
    """The best v that CG finds for times(v) = rhs, where `scale` preconditions a semidefinite `times`.

    Its eigenvalues lie so far apart that rounding would make CG find the large ones again and again.
    """
    arrays, n, has_blocks = point.model.arrays, point.model.n, bool(point.model.blocks)
    steps = CG_STEPS if has_blocks else CG_STEPS_FOR_ROWS
    tolerance = CG_TOLERANCE if has_blocks else CG_TOLERANCE_FOR_ROWS
    v = best = 0 * rhs
    cg, least = Conjugates(arrays, times, lambda residual: scale * residual, rhs), math.inf
    enough, kept = tolerance**2 * arrays.inner(rhs, scale * rhs), min(steps, n, KEPT_ENTRIES // n)
    residuals = arrays.zeros(kept, n)
    for k in range(steps):
        point.F.meter.checkpoint()
        earlier = residuals[: min(k, kept), :]
        cg.residual = cg.residual - (earlier @ (scale * cg.residual)) @ earlier
        if (energy := float(cg.turn())) < least:
            best, least = v, energy
        if k < kept and energy > 0:
            residuals[k, :] = cg.residual / math.sqrt(energy)
        if not (energy > enough and float(cg.advance()) > 0):
            break
        v = v + cg.length * cg.direction
    return best
