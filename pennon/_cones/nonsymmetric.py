"""Batches of cones of order 3 that have no Jordan algebra. Each counts 3 towards N.

A kind of cone supplies the abstract members of `Nonsymmetric`, and the rest follows from those.
Its arrays hold the first entries of all its constraints, then the second, and then the third.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from pennon._cones.barrier import LocalBarrier
from pennon._cones.cone import NO_TERMS, HessianShare, Needs, Product, Term, Violation
from pennon._cones.coupling import Slots
from pennon._cones.triple_coupling import TripleCoupling, TripleCouplings
from pennon._cones.vectors import VectorCone
from pennon._linalg.arrays import Array, Arrays

# The search for the boundary overshoots by this factor, so that it ends inside, as a rule after a few rounds.
OVERSHOOT, ROUNDS = 1.003, 60
# After COARSE halvings of a bracket, a few SECANTS as a rule reach the root, by a last step below SETTLED.
COARSE, SECANTS, SETTLED = 15, 6, 1e-10
# Otherwise so many more halvings leave nothing of it.
FINE = 41
# Few cones have their brackets cut many times at once, since so many trials cost about as much as one.
TRIALS = 512

# A derivative along any direction. Most margins are read without one.
Slope = Callable[[Array], Array]


class Nonsymmetric(VectorCone):
    """The closure of the triples whose `positive` entries are so, and whose `margin` is."""

    positive: ClassVar[slice]
    couplings: TripleCouplings
    is_symmetric, grip = False, 3
    needs = Needs(vanishing_penalty=True, equality_floor=1e-8, polishing=2)  # it is nearly flat in places

    def __init__(
        self, arrays: Arrays, G: sp.csr_array, h: np.ndarray, unit: np.ndarray, centre: np.ndarray
    ) -> None:
        """The barrier has Z = T at `centre`, which so serves as the identity of the cone and of its dual."""
        super().__init__(arrays, G, -h, unit)
        self.degree, self.count, self.e = len(h), len(h) // 3, arrays.asarray(centre.ravel())
        self._slots = Slots(arrays, np.tile(np.arange(self.count), 3), G)
        self.rows, self.couplings = sp.csr_array((0, G.shape[1])), TripleCouplings(arrays, G, self._slots)

    @abstractmethod
    def margin(self, X: Array) -> tuple[Array, Slope]:
        """A concave function of degree 1 that vanishes on the curved boundary, and its slope at X."""

    @abstractmethod
    def barrier(self, T: Array) -> LocalBarrier: ...

    @abstractmethod
    def shadow(self, W: Array) -> Array:
        """The T at which the barrier has Z = W."""

    @abstractmethod
    def from_dual(self, W: Array) -> Array:
        """A linear map of the dual cone onto this one."""

    @abstractmethod
    def nearest_dual(self, W: Array) -> Array:
        """The projection onto the dual cone, of the triples that lie outside it."""

    def stacked(self, X: Array) -> Array:
        """In the shape (3, count), which the members above take and give."""
        return self.arrays.xp.reshape(X, (3, self.count))

    def entries(self, X: Array) -> tuple[Array, Array, Array]:
        return X[0, :], X[1, :], X[2, :]

    def flat(self, X: Array) -> Array:
        return self.arrays.xp.reshape(X, (-1,))

    def sums(self, rows: Array) -> Array:
        first, second, third = self.entries(self.stacked(rows))
        return first + second + third

    def spread(self, scalar: Array) -> Array:
        return self.arrays.xp.concat([scalar] * 3)

    def term(self, x: Array, A: Array, U: Array, p: float, mu: float, is_barrier: bool) -> Term | None:
        T = self._inside(A + p * self.e, self.stacked)
        return None if T is None else BarrierTerm(self, A, T, U, p, mu, is_barrier)

    def interior(self, W: Array) -> Inside | None:
        return self._inside(W, self._mapped)

    def project(self, W: Array) -> Array:
        xp, stack = self.arrays.xp, self.stacked(W)
        if bool(xp.all(is_inside := self._contains(self.from_dual(stack)))):
            return W
        with np.errstate(all="ignore"):
            return self.flat(xp.where(is_inside, stack, self.nearest_dual(stack)))

    def violation(self, A: Array) -> float:
        return -self._centre.lowest(A)

    def relative(self, A: Array, sizes: Array, noise: float = 0.0) -> Array:
        A = self.arrays.xp.where(abs(A) <= noise * sizes, 0.0, A)
        return A / self.spread(self.sums(sizes) + NO_TERMS)

    def without_small(self, W: Array, least: float) -> Array:
        xp, zeroed = self.arrays.xp, super().without_small(W, least)
        return xp.where(self.spread(self._contains(self._mapped(zeroed))), zeroed, W)

    def tight(self, A: Array, least: float) -> Callable[[Array], Array]:
        return lambda S: self.arrays.xp.where(abs(A) < least, S, 0.0)

    def root(self, f: Callable[[Array], Array], low: Array, high: Array) -> Array:
        """Where f turns positive, or else an end of the bracket. f may get several rows of trials at once."""
        xp = self.arrays.xp
        low, width = self._bisected(f, low, high - low, COARSE)
        high = low + width
        t, step, value = high, width, f(low)
        for _ in range(SECANTS):
            earlier, value = value, f(t)
            guess = t - xp.where(value == earlier, 0.0, step * value / (value - earlier))
            step = xp.minimum(xp.maximum(guess, low), high) - t
            t = t + step
            if not bool(xp.any(abs(step) > SETTLED)):
                return t
        return self._bisected(f, low, width, FINE)[0]

    def _bisected(
        self, f: Callable[[Array], Array], low: Array, width: Array, times: int
    ) -> tuple[Array, Array]:
        xp, bits = self.arrays.xp, max((TRIALS // self.count).bit_length() - 1, 1)
        steps = self.arrays.asarray(np.arange(1.0, 2**bits)[:, None])
        for _ in range(0, times, bits):
            width = width / 2**bits
            low = low + width * xp.sum(xp.astype(~(f(low + steps * width) > 0), low.dtype), axis=0)
        return low, width

    @cached_property
    def _centre(self) -> Inside:
        e = self.stacked(self.e)
        return Inside(self, self.stacked, e, *self.margin(e))

    def _mapped(self, W: Array) -> Array:
        return self.from_dual(self.stacked(W))

    def _inside(self, X: Array, to_cone: Callable[[Array], Array]) -> Inside | None:
        xp, stack = self.arrays.xp, to_cone(X)
        if not float(xp.min(stack[self.positive, :])) > 0:
            return None
        margin, slope = self.margin(stack)
        is_inside = bool(xp.all((margin > 0) & (margin < math.inf)))
        return Inside(self, to_cone, stack, margin, slope) if is_inside else None

    def _contains(self, X: Array) -> Array:
        """For each triple, whether it is in the closed cone."""
        xp = self.arrays.xp
        is_signed = xp.all(X[self.positive, :] >= 0, axis=0)
        nudged = xp.where(is_signed, X, 0.0) + NO_TERMS * self.stacked(self.e)
        return is_signed & (self.margin(nudged)[0] >= 0)


@dataclass(frozen=True, eq=False)
class Inside:
    """An Interior of the cone or of its dual, by its image X under `to_cone`."""

    cone: Nonsymmetric
    to_cone: Callable[[Array], Array]
    X: Array
    margin: Array
    slope: Slope

    def lowest(self, D: Array, negligible: float = 0.0) -> float:
        """Minus the least s with D + sX in the cone. Newton's method on a concave margin stays below it."""
        cone, xp, X, D = self.cone, self.cone.arrays.xp, self.X, self.to_cone(D)
        faces, tangents = D[cone.positive, :] / X[cone.positive, :], self.slope(D) / self.margin
        least = -min(float(xp.min(faces)), float(xp.min(tangents)))
        s, lack = max(OVERSHOOT * least, negligible, NO_TERMS), 0.0
        for _ in range(ROUNDS):
            margin, slope = cone.margin(D + s * X)
            if float(xp.min(margin)) >= 0:
                break
            # The slope is at least X's own margin, but for rounding.
            lack = -float(xp.min(margin / xp.maximum(slope(X), self.margin)))
            if not lack > 0:
                break
            s = OVERSHOOT * (s + lack)
        return -math.inf if math.isnan(lack) else -s * (s > NO_TERMS)


class BarrierTerm(Term):
    """κ f(T), with T = A + pe and κ = μ + p tr U in each cone.

    A multiplier acts only through that weight, as in Polyak's modified barrier. That makes A feasible,
    but leaves a gap of 2p tr W. For 2 sym(ZDM) stands KD, with the primal-dual scaling K for W = 2M.
    """

    interior: Inside

    def __init__(
        self, cone: Nonsymmetric, A: Array, T: Inside, U: Array, p: float, mu: float, is_barrier: bool
    ) -> None:
        self._cone, self.map, self._A, self.T, self.interior = cone, cone.map, A, cone.flat(T.X), T
        self._U, self._p, self._mu, self._is_published = U, p, mu, not is_barrier
        self._scaled_for: Array = None

    @cached_property
    def _barrier(self) -> LocalBarrier:
        return self._cone.barrier(self._cone.stacked(self.T))

    @cached_property
    def _kappa(self) -> Array:
        return self._mu + self._p * self._cone.products(self._cone.e, self._U)

    @cached_property
    def V(self) -> Array:
        return self._cone.flat(self._kappa * self._barrier.Z)

    def _scaling(self, M: Array) -> Array:
        """A Newton step asks many times with the same M. The published method's M is W itself."""
        if M is not self._scaled_for:
            W = self._cone.stacked(M if self._is_published else 2 * M)
            self._scaled_for, self._vectors = M, self._barrier.scaling(W, self._cone.shadow(W))
        return self._vectors

    def _scaled(self, D: Array, M: Array) -> Array:
        return self._cone.flat(self._barrier.squared(self._scaling(M), self._cone.stacked(D)))

    def _missed(self, dT: Array, dW: Array) -> Array:
        return self._cone.flat(self._barrier.missed(self._cone.stacked(dT), self._cone.stacked(dW)))

    def value(self) -> float:
        return self._cone.arrays.inner(self._kappa, self._barrier.values())

    def change(self, v: Array, M: Array) -> Array:
        return self._scaled(self.map.apply(v), M)

    def load(self, mu: float, products: Sequence[Product]) -> Array:
        V, e = mu * self._cone.flat(self._barrier.Z), self._cone.e
        for k, (M, shift, v) in enumerate(products):
            D = shift * e if v is None else shift * e + self.map.apply(v)
            V = V + (2 * self._missed(D, M) if k else self._scaled(D, M))
        return V

    def second_order(self, v: Array, W: Array, M: Array) -> Array:
        return self._missed(self.map.apply(v), W - 2 * M)

    def hessian(self, M: Array, W: Array) -> HessianShare:
        none, vectors = self._cone.arrays.zeros(0), self._scaling(M)
        K = self._cone.arrays.xp.sum(vectors[:, :, None, :] * vectors[:, None, :, :], axis=0)
        coupling = TripleCoupling(
            self._cone.couplings, self._cone.flat(K), lambda v: self.map.adjoint(self.change(v, M))
        )
        return HessianShare(none, (), none, coupling=coupling)

    def weight(self, W: Array) -> Array:
        return W / 2

    def used(self) -> float:
        return self._p + 1 / min(self.interior.lowest(-self._cone.e), -NO_TERMS)

    def violations(self, exact: bool, is_relative: bool) -> Violation:
        cone, own = self._cone, self._A / self._cone.unit
        if not (scaled := cone.violation(self._A)):
            return Violation(0.0, 0.0, 0.0)
        relative = cone.violation(own / cone.spread(1 + cone.sums(abs(own)))) if is_relative else 0.0
        return Violation(cone.violation(own), relative, scaled)
