"""Exponential and power cones as Families."""

from __future__ import annotations

import numpy as np

from pennon._problem.data import ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.nonsymmetric import NonsymmetricCones
from pennon._problem.wording import Place
from pennon._stopping.family import AffineFamily, Family, ratio

# A multiplier (u, v, w) of an exponential cone whose u is below this share of it has none.
NO_SHARE = 1e-10
# So many of Newton's steps take the depth outside a power cone to a few digits.
STEPS = 12


def nonsymmetric_families(data: ProblemData) -> list[Family]:
    if not len(data.nonsymmetric):
        return []
    (exponential, power), rows = data.nonsymmetric.kinds, 3 * data.nonsymmetric.exponentials
    kinds = (Exponentials, exponential, slice(rows)), (Powers, power, slice(rows, None))
    return [kind(data.n, cones, own) for kind, cones, own in kinds if len(cones)]


class _OfOneKind(AffineFamily):
    def __init__(self, n: int, cones: NonsymmetricCones, rows: slice) -> None:
        super().__init__(n, cones.G, cones.h, cones.owner)
        self._cones, self._rows = cones, rows

    def multipliers(self, W: Multipliers) -> np.ndarray:
        return np.asarray(W.nonsymmetric)[self._rows]

    def dual_depths(self, W: Multipliers, units: np.ndarray | None, expected: float) -> np.ndarray:
        turn = self._cones.from_dual
        return self.depths(turn @ self.multipliers(W), None if units is None else abs(turn) @ units, expected)

    def prices(self, y: np.ndarray, values: np.ndarray, units: np.ndarray | float) -> np.ndarray:
        return self.largest(abs(y) * units)

    def place(self, k: int) -> Place:
        return self._cones.place(k)


class Exponentials(_OfOneKind):
    def depths(self, values: np.ndarray, units: np.ndarray | None, expected: float) -> np.ndarray:
        """The shortest of three ways into the cone: by x alone, by z alone, or to the face y = 0.

        x may be large only because z is in other units than y, so that logarithm excuses nothing.
        """
        (x, y, z) = values.reshape(-1, 3).T
        sizes = np.ones((3, 1)) if units is None else units.reshape(-1, 3).T
        logarithm = np.log(z / y)
        of_x = sizes[0] if units is None else sizes[0] / np.maximum(abs(logarithm), 1.0)
        by_x = np.where((y > 0) & (z > 0), ratio(x - y * logarithm, of_x), np.inf)
        by_z = np.where(y > 0, ratio(y * np.exp(x / y) - z, sizes[2]), np.inf)
        return np.min([by_x, by_z, ratio(np.array([x, abs(y), -z]), sizes).max(axis=0)], axis=0)

    def magnitudes(self, W: Multipliers, y: np.ndarray) -> np.ndarray:
        """(u, v, w) with u < 0 needs w ≥ -u·exp(v/u - 1). However small, that cannot be taken for zero."""
        triples, most = abs(y).reshape(-1, 3), self.largest(abs(y))
        return np.c_[most, most, np.where(triples[:, 0] > NO_SHARE * most, triples[:, 2], most)].ravel()


class Powers(_OfOneKind):
    """A cone (u, v) is outside by the least e for which it holds with u raised, and ‖v‖ cut, by e units."""

    def depths(self, values: np.ndarray, units: np.ndarray | None, expected: float) -> np.ndarray:
        cones, is_mean = self._cones, self._cones.weights > 0
        units = np.ones(len(values)) if units is None else np.minimum(units, np.finfo(float).max ** 0.25)
        norms, tail = cones.norms(values), self.largest(units * ~is_mean)
        depth = self.largest(np.where(is_mean, ratio(-values, units), 0.0))
        for _ in range(STEPS):  # the margin is concave, so they stay below the answer
            u = np.maximum(values + depth[self.owner] * units, np.finfo(float).eps * abs(values) + 1e-200)
            mean = cones.means(u)
            depth = depth + ratio(
                norms - depth * tail - mean, tail + mean * self.totals(cones.exponents * units / u)
            )
        return depth

    def magnitudes(self, W: Multipliers, y: np.ndarray) -> np.ndarray:
        most = self._cones.means(self._cones.from_dual @ abs(y))[self.owner]
        return np.where(self._cones.weights > 0, abs(y), np.maximum(abs(y), most))
