"""A rough lower bound on the largest of some affine functions, in bits, for the choice of a scale."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pennon._presolve.parts.partition import FURTHEST, HARMLESS
from pennon._runtime.meter import Checkpoint

# The search gives up after so many products with the rows.
PRODUCTS = 2000
# A violation below so many bits counts as none.
ROUGH = 0.5
# The violations are at their least once their pulls on v cancel to this share.
CANCELLED = 2e-3


@dataclass(frozen=True, eq=False)
class Minimax:
    """Minimise the level τ subject to Av + a <= τ and Bv >= b. Some rows of B are equalities."""

    A: sp.csr_array
    a: np.ndarray
    B: sp.csr_array
    b: np.ndarray
    is_equality: np.ndarray

    def level(self, is_exact: bool, pause: Checkpoint) -> float:
        """The least τ, or 0 if that is harmless or not known.

        A lower bound can only show that a part is large. For a small one, this problem must be exact.
        """
        if (abs(self._constants) if is_exact else self._constants).max() < HARMLESS:
            return 0.0
        level, is_attained = self._raised(-FURTHEST if is_exact else 0.0, pause)
        return level if HARMLESS < abs(level) < FURTHEST and (level > 0 or is_attained) else 0.0

    @cached_property
    def _constants(self) -> np.ndarray:
        """The d of all constraints as Cv + d <= τe, where e is 1 in the rows of A and otherwise 0."""
        return np.r_[self.a, self.b, -self.b[self.is_equality]]

    def _raised(self, level: float, pause: Checkpoint) -> tuple[float, bool]:
        """A lower bound on τ from `level` on, and whether some v attains it.

        Nesterov's method minimises the squared violations r. Once C'r = 0, τ must rise by r'r / r'e.
        """
        C, d = sp.vstack([self.A, -self.B, self.B[self.is_equality]], "csr"), self._constants
        transpose, e = sp.csr_array(C.T), 1.0 * (np.arange(len(d)) < len(self.a))
        # Gershgorin's bound on C'C gives each unknown a safe length of step.
        lengths = 1 / np.maximum(abs(transpose) @ abs(C).sum(axis=1), np.finfo(float).tiny)
        v = ahead = np.zeros(C.shape[1])
        streak = 0  # of moves downhill; the momentum starts anew after any other
        for _ in range(PRODUCTS):
            pause()
            r = np.maximum(C @ ahead + d - level * e, 0.0)
            if r.max() < ROUGH:
                return level, True
            gradient = transpose @ r
            if lengths @ gradient**2 <= CANCELLED**2 * (r @ r):
                if not r @ e > CANCELLED * r.max():  # the rows of B contradict each other
                    break
                level += (r @ r) / (r @ e)
            move = ahead - lengths * gradient - v
            streak = streak + 1 if gradient @ move < 0 else 0
            v = v + move
            ahead = v + streak / (streak + 3) * move
        return level, False
