"""Second-order cones as plain arrays, and their multipliers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import arrays_like
from pennon._linalg.sparse import narrowed
from pennon._problem import validation as check
from pennon._problem.affine import AffineCones, checked_rows
from pennon._problem.lazy import Lazy
from pennon._runtime.errors import InputError

ROOT_HALF = math.sqrt(0.5)


@dataclass(frozen=True, eq=False)
class SecondOrderCones(AffineCones):
    """(t, u) with t >= ‖u‖, or rotated (a, b, v) with 2ab >= ‖v‖²."""

    is_rotated: np.ndarray

    def turned(self, A: np.ndarray, is_turned: np.ndarray | None = None) -> np.ndarray:
        """With these cones, or the rotated ones, turned by (t, u₁) = (a + b, a - b)/√2: its own inverse."""
        A, first = A.copy(), self.offsets[:-1][self.is_rotated if is_turned is None else is_turned]
        A[first], A[first + 1] = ROOT_HALF * (A[first] + A[first + 1]), ROOT_HALF * (A[first] - A[first + 1])
        return A

    def eigenvalues(self, A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """t - ‖u‖ and t + ‖u‖ for each cone."""
        u, first = self.turned(A), self.offsets[:-1]
        t, u[first] = u[first], 0.0
        radius = np.sqrt(self.sums(u * u))
        low, high = t - radius, t + radius
        if (is_lopsided := self.is_rotated & (t > 0)).any():  # t and u₁ may have lost the lesser of a and b
            a = first[is_lopsided]
            u[a + 1] = 0.0
            low[is_lopsided] = (2 * A[a] * A[a + 1] - self.sums(u * u)[is_lopsided]) / high[is_lopsided]
        return low, high

    def rotated(self, is_turned: np.ndarray) -> SecondOrderCones:
        """With these plain cones as rotated ones. Sums come first, so that equal entries cancel exactly."""
        if not is_turned.any():
            return self
        a, factors, signs = self.offsets[:-1][is_turned], np.ones(len(self.h)), np.ones(len(self.h))
        factors[a] = factors[a + 1] = ROOT_HALF
        signs[a + 1] = -1.0
        every = np.arange(len(signs))
        places = np.concatenate([every, a, a + 1]), np.concatenate([every, a + 1, a])
        sums = narrowed(sp.csr_array((np.append(signs, np.ones(2 * len(a))), places)))
        G = sums @ self.G
        G.sort_indices()
        G.data *= np.repeat(factors, np.diff(G.indptr))
        return SecondOrderCones(G, factors * (sums @ self.h), self.sizes, self.is_rotated | is_turned)

    def are_squares(self) -> np.ndarray:
        """Which plain cones are rotated ones in disguise, as ‖(1 - s, 2u)‖ ≤ 1 + s is for u² ≤ s."""
        found = ~self.is_rotated & (self.sizes > 1)
        if not len(a := self.offsets[:-1][found]):
            return found
        (t, u), (h, k) = (self.G[a], self.G[a + 1]), (self.h[a], self.h[a + 1])
        more = np.diff((t + u).indptr + (t - u).indptr - t.indptr - u.indptr)
        found[found] = more + np.array([1, 1, -1, -1]) @ (np.array([h + k, h - k, h, k]) != 0) < 0
        return found


NO_CONES = SecondOrderCones(sp.csr_array((0, 0)), np.zeros(0), np.zeros(0, np.int64), np.zeros(0, bool))


def checked_cones(G: Any, h: Any, sizes: Any, rotated: Any, n: int) -> SecondOrderCones:
    rows, constants, lengths = checked_rows(G, h, sizes, n)
    is_rotated = check.vector("rotated", rotated, len(lengths))
    if not np.isin(is_rotated, (0, 1)).all():
        raise InputError("rotated must be True or False, for all cones or for each")
    if (bad := np.flatnonzero(lengths < 1 + is_rotated)).size:
        raise InputError(f"sizes[{bad[0]}] is {lengths[bad[0]]}, but a rotated cone has at least 2 rows")
    return SecondOrderCones(rows, constants, lengths, is_rotated == 1)


@dataclass(frozen=True, eq=False, repr=False)
class ConeVectors(Lazy):
    """A vector for each cone, end to end in `values`. They are read as arrays like `like`."""

    values: np.ndarray
    offsets: np.ndarray
    like: Any = None
    _noun = "vectors"

    def scaled(self, factors: np.ndarray | float) -> ConeVectors:
        return replace(self, values=factors * self.values)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def _item(self, k: int) -> Any:
        return arrays_like(self.like).asarray(self.values[self.offsets[k] : self.offsets[k + 1]].copy())


NO_VECTORS = ConeVectors(NO_CONES.h, NO_CONES.offsets)
