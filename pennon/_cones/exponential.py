"""Exponential cones (x, y, z) with y exp(x/y) <= z, and the barrier -log(y log(z/y) - x) - log y - log z."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from pennon._cones.barrier import LocalBarrier
from pennon._cones.nonsymmetric import Nonsymmetric, Slope
from pennon._linalg.arrays import Array, Arrays

CENTRE = (-0.8278383990656786, 0.8051020015847954, 1.290927709856958)
# So many of Newton's steps solve for the shadow to rounding.
STEPS = 3
# A ray of the boundary with |x/y| beyond this is one of its limits.
STEEPEST = 1e17


class Exponential(Nonsymmetric):
    positive = slice(1, 3)

    def __init__(self, arrays: Arrays, G: sp.csr_array, h: np.ndarray, unit: np.ndarray) -> None:
        super().__init__(arrays, G, h, unit, np.repeat(CENTRE, len(h) // 3))

    def margin(self, X: Array) -> tuple[Array, Slope]:
        xp, (x, y, z) = self.arrays.xp, self.entries(X)
        logarithm = xp.log(ratio := z / y)
        return y * logarithm - x, lambda D: (logarithm - 1) * D[1, :] + D[2, :] / ratio - D[0, :]

    def barrier(self, T: Array) -> LocalBarrier:
        xp, (x, y, z) = self.arrays.xp, self.entries(T)
        logarithm, slopes = xp.log(z / y), self.arrays.zeros(3, 3, self.count)
        margin = y * logarithm - x
        slopes[0, :, :] = xp.stack([0 * x - 1, logarithm - 1, y / z]) / margin
        slopes[1, 1, :], slopes[2, 2, :] = 1 / y, 1 / z
        (own, of_y, of_z), levels = (slopes[k, :, :] for k in range(3)), xp.stack([margin, y, z])
        bend, twist = xp.sqrt(y / margin) * (of_y - of_z), own + (of_y + 2 * of_z) / 3
        return LocalBarrier(self.arrays, T, levels, xp.ones_like(levels), slopes, bend, twist)

    def shadow(self, W: Array) -> Array:
        """Its margin is -1/u. With s for that over y, s + log(1 + s) is the margin of W over -u."""
        xp, (u, _, w) = self.arrays.xp, self.entries(W)
        target = self.margin(self.from_dual(W))[0] / -u
        s = target - xp.log1p(target / 2)
        for _ in range(STEPS):
            s = s + (target - s - xp.log1p(s)) * (1 + s) / (2 + s)
        y, z = -1 / (u * s), (1 + 1 / s) / w
        return xp.stack([y * xp.log(z / y) + 1 / u, y, z])

    def from_dual(self, W: Array) -> Array:
        u, v, w = self.entries(W)
        return self.arrays.xp.stack([-v, -u, math.e * w])

    def nearest_dual(self, W: Array) -> Array:
        """W = b(-1, ρ - 1, exp -ρ) - a(ρ, 1, exp ρ) for one ρ with a, b > 0, or a face is nearest.

        The equation for ρ is Friberg's (2021). It is divided by exp |ρ| here, lest it overflow.
        """
        xp, (u, v, w) = self.arrays.xp, self.entries(W)

        def equation(t: Array) -> Array:
            rho = xp.sinh(t)
            down, a, b = xp.exp(-abs(rho)), (1 - rho) * u - v, rho * v - u
            return xp.where(rho > 0, a - b * down**2, a * down**2 - b) + (rho * (rho - 1) + 1) * down * w

        ends = xp.where(u < 0, 1 - v / u, -STEEPEST), xp.where(v < 0, u / v, STEEPEST)
        rho = xp.sinh(self.root(equation, *(xp.asinh(xp.clip(t, -STEEPEST, STEEPEST)) for t in ends)))
        up, down = xp.exp(xp.clip(rho, None, 0.0)), xp.exp(-xp.clip(rho, 0.0, None))
        ray = xp.stack([-up, (rho - 1) * up, down])
        curved = ray * xp.clip(xp.sum(ray * W, axis=0), 0.0, None) / xp.sum(ray * ray, axis=0)
        face = xp.stack([0 * u, xp.clip(v, 0.0, None), xp.clip(w, 0.0, None)])
        return xp.where((u >= 0) & (v >= 0), face, curved)
