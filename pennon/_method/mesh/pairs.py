"""A slack T with its multiplier W, for rows and for small blocks.

After the step Δx, a pair's unknowns u meet Mu + G'Δx = load, and they add Gu to 𝒜*(W).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import NUMPY
from pennon._linalg.cholesky import Factor, factor_of
from pennon._method.mesh.affine import AffineMatrix

# An equality yields as much as an active inequality would at this share of μ, which keeps M definite.
YIELDING = 1e-6


class Centre(NamedTuple):
    """A step aims at σ times these products of slack and multiplier: for a row, and for a thin column."""

    mu: float
    column: float
    sigma: float = 1.0


class Change(NamedTuple):
    """A pair's share of a step. `falls` has the reciprocals of the lengths that take T and W to the edge."""

    dT: Any
    dW: Any
    falls: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Pair(ABC):
    """T = A(x) + shift·I. A full step takes the shift to zero."""

    shift: Any
    T: Any
    is_local: bool

    @property
    @abstractmethod
    def G(self) -> sp.csr_array: ...

    @property
    @abstractmethod
    def image(self) -> np.ndarray:
        """𝒜*(W)."""

    @property
    @abstractmethod
    def gap(self) -> float:
        """⟨T, W⟩, for inequalities."""

    @property
    @abstractmethod
    def product(self) -> float:
        """⟨A(x), W⟩."""

    @property
    @abstractmethod
    def size(self) -> float:
        """Of W's largest entry."""

    @abstractmethod
    def without_small(self, least: float) -> Self:
        """With exact zeros for the parts of W below `least`. No step can start from it."""

    @property
    def degree(self) -> int:
        """How many products μ make up its gap."""
        return 0

    @abstractmethod
    def metric(self, centre: Centre) -> sp.sparray:
        """M, or for a local pair its inverse."""

    @abstractmethod
    def load(self, centre: Centre, earlier: Change | None, share: float) -> np.ndarray:
        """It makes up for this share of the product ΔTΔW of an `earlier` direction."""

    def bend(self, change: Change) -> np.ndarray | float:
        """The part of the change in 𝒜*(W) that is quadratic in the step."""
        return 0.0

    @abstractmethod
    def change(self, dx: np.ndarray, u: np.ndarray) -> Change: ...

    @abstractmethod
    def gap_after(self, change: Change, alpha: float, beta: float) -> float: ...

    @abstractmethod
    def moved(self, x: np.ndarray, alpha: float, change: Change, beta: float) -> Self | None:
        """At the x that a step of length α has reached, with W moved by β. None if that is outside."""


@dataclass(frozen=True, eq=False)
class FullPair(Pair):
    """It holds W itself, in the shape of T."""

    W: np.ndarray

    @property
    def gap(self) -> float:
        return float(np.vdot(self.T, self.W))

    @property
    def size(self) -> float:
        return float(abs(self.W).max())

    def gap_after(self, change: Change, alpha: float, beta: float) -> float:
        return float(np.vdot(self.T + alpha * change.dT, self.W + beta * change.dW))


@dataclass(frozen=True, eq=False)
class RowPair(FullPair):
    """The `rows` Bx ≥ h."""

    rows: np.ndarray
    B: sp.csr_array
    h: np.ndarray

    @property
    def G(self) -> sp.csr_array:
        return sp.csr_array(self.B.T)

    @property
    def image(self) -> np.ndarray:
        return self.W @ self.B

    @property
    def product(self) -> float:
        return float((self.T - self.shift) @ self.W)

    def without_small(self, least: float) -> Self:
        return replace(self, W=self.W * (abs(self.W) >= least))

    @property
    def degree(self) -> int:
        return len(self.h)

    @property
    def is_bound(self) -> np.ndarray:
        return np.diff(self.B.indptr) == 1

    def metric(self, centre: Centre) -> sp.sparray:
        return sp.diags_array(self.W / self.T if self.is_local else self.T / self.W)

    def load(self, centre: Centre, earlier: Change | None, share: float) -> np.ndarray:
        missed = share * earlier.dT * earlier.dW if earlier else 0.0
        return (centre.sigma * centre.mu - missed) / self.W - self.T + self.shift

    def change(self, dx: np.ndarray, u: np.ndarray) -> Change:
        dT = self.B @ dx - self.shift
        return Change(dT, u, (np.max(-dT / self.T), np.max(-u / self.W)))

    def moved(self, x: np.ndarray, alpha: float, change: Change, beta: float) -> Self | None:
        """T is updated, not computed anew: beside a large side, rounding would take all of it."""
        return replace(
            self, shift=(1 - alpha) * self.shift, T=self.T + alpha * change.dT, W=self.W + beta * change.dW
        )


class EqualityPair(RowPair):
    """The `rows` Bx = h. T is zero, so the shift is the violation."""

    @property
    def degree(self) -> int:
        return 0

    def metric(self, centre: Centre) -> sp.sparray:
        return sp.diags_array(YIELDING * centre.mu / (self.W**2 + np.mean(self.W**2) + 1))

    def load(self, centre: Centre, earlier: Change | None, share: float) -> np.ndarray:
        return self.shift

    def change(self, dx: np.ndarray, u: np.ndarray) -> Change:
        return Change(self.T, u, (0.0, 0.0))

    def moved(self, x: np.ndarray, alpha: float, change: Change, beta: float) -> Self | None:
        return replace(self, shift=self.h - self.B @ x, W=self.W + beta * change.dW)


@dataclass(frozen=True, eq=False)
class StackPair(FullPair):
    """Small blocks of one order. With W = YY' and ΔW = sym(uY'), this is the step of Helmberg et al."""

    A: AffineMatrix

    @cached_property
    def G(self) -> sp.csr_array:
        return self.A.images(self._Y.reshape(self.A.order, -1))

    @property
    def image(self) -> np.ndarray:
        return self.A.adjoint_of_stack(self.W)

    @property
    def product(self) -> float:
        return self.gap - self.shift * float(np.einsum("kii", self.W).sum())

    def without_small(self, least: float) -> Self:
        is_kept = self.W.diagonal(0, 1, 2) >= least
        return replace(self, W=self.W * is_kept[:, None] * is_kept[:, :, None])

    @property
    def degree(self) -> int:
        return self.A.order

    def metric(self, centre: Centre) -> sp.sparray:
        assert self._factors[0]
        blocks = block_diagonal(self._factors[0].inverse if self.is_local else self.T)
        return sp.kron(blocks, sp.eye_array(self.T.shape[1]), "csr")

    def load(self, centre: Centre, earlier: Change | None, share: float) -> np.ndarray:
        aim = centre.sigma * centre.mu * np.eye(self.T.shape[1])
        missed = share * earlier.dT @ earlier.dW if earlier else 0.0
        return ((aim - missed) @ self._inverse.mT - self.T @ self._Y + self.shift * self._Y).ravel()

    def change(self, dx: np.ndarray, u: np.ndarray) -> Change:
        dT, half = self.A.stack(dx, -self.shift, 0.0), u.reshape(self.T.shape) @ self._Y.mT / 2
        (of_T, of_W), dW = self._factors, half + half.mT
        assert of_T and of_W
        return Change(dT, dW, (-of_T.lowest(dT, 0.5), -of_W.lowest(dW, 0.5)))

    def moved(self, x: np.ndarray, alpha: float, change: Change, beta: float) -> Self | None:
        shift = (1 - alpha) * self.shift
        W = (self.W + self.W.mT) / 2 + beta * change.dW  # the start's rounding would outlast its size
        pair = replace(self, shift=shift, T=self.A.stack(x, shift), W=W)
        return pair if all(pair._factors) else None

    @cached_property
    def _factors(self) -> tuple[Factor | None, Factor | None]:
        return factor_of(NUMPY, self.T), factor_of(NUMPY, self.W)

    @cached_property
    def _Y(self) -> np.ndarray:
        return np.linalg.cholesky(self.W)

    @cached_property
    def _inverse(self) -> np.ndarray:
        return NUMPY.lower_inverse(self._Y)


def block_diagonal(stack: np.ndarray) -> sp.csr_array:
    places = np.arange(len(stack) + 1, dtype=np.int32)
    return sp.bsr_array((stack, places[:-1], places)).tocsr()
