"""Lanczos's method for the low end of a symmetric matrix's spectrum, in the memory of a few vectors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Protocol

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

from pennon._linalg.arrays import NUMPY, Array, Arrays, to_numpy
from pennon._runtime.prices import CALL, ENTRY

# An eigenvector escapes notice only if its cosine with the random start is below this over √order.
# That is also the probability of it.
CHANCE = 1e-10
# The search for a bound is looked at after each growth of the steps by this factor, and ends at so many.
GROWTH, MOST_STEPS = 1.15, 200_000
# Vectors of the basis are combined so many at a time.
CHUNK = 32
# Ritz vectors that are this close to being dependent are copies of each other.
COPY = 1e-3


class Operator(Protocol):
    shape: tuple[int, int]

    def __matmul__(self, X: Array) -> Array: ...


def lanczos_seconds(order: int, entries: float) -> float:
    """The price of one step."""
    return CALL / 2 + ENTRY * (order + entries) / 3


def recurrence(
    arrays: Arrays, product: Callable[[Array], Array], v: Array
) -> Iterator[tuple[Array, tuple[Array, Array]]]:
    """The basis from a unit vector on, each with the scalars α and β. After a β of 0 comes nonsense."""
    w = product(v)
    while True:
        alpha = arrays.dot(v, w)
        w = w - alpha * v
        beta = arrays.dot(w, w) ** 0.5
        yield v, (alpha, beta)
        previous, v = v, w / beta
        w = product(v) - beta * previous


class Lanczos:
    """It neither keeps nor reorthogonalises its basis. `on_step` is called before each product."""

    def __init__(
        self, A: Operator, rng: np.random.Generator, on_step: Callable[[], None], arrays: Arrays = NUMPY
    ) -> None:
        self._A, self._on_step, self._start = A, on_step, rng.standard_normal(A.shape[0])
        self._arrays, self._alphas, self._betas = arrays, list[float](), list[float]()
        self._steps = ((None, scalars) for _, scalars in self._recurrence())

    def advance(self, steps: int) -> bool:
        """Whether all these steps could be taken. If not, the Krylov space is exhausted."""
        wanted = len(self._alphas) + steps
        for _, (alpha, beta) in self._arrays.ahead(islice(self._steps, steps), first=steps):
            self._alphas.append(alpha)
            self._betas.append(beta)
            if not beta > 0:
                self._steps.close()
                break
        return len(self._alphas) == wanted

    def least(self) -> float:
        """The least Ritz value, which is never below the least eigenvalue."""
        return float(self._ritz(1)[0][0])

    def lowest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At most so many Ritz values and vectors, for which the basis is computed again."""
        arrays, mixtures, steps = self._arrays, self._ritz(2 * count)[1], self._recurrence()
        vectors = arrays.zeros(mixtures.shape[1], len(self._start))
        for part in np.split(mixtures, np.arange(CHUNK, len(mixtures), CHUNK)):
            vectors += arrays.asarray(part.T) @ arrays.xp.stack([v for v, _ in islice(steps, len(part))])
        squares, axes = np.linalg.eigh(to_numpy(vectors @ vectors.mT))
        is_own = squares > COPY**2 * squares[-1]
        space = vectors.mT @ arrays.asarray(axes[:, is_own] / np.sqrt(squares[is_own]))
        values, mixtures = np.linalg.eigh(to_numpy(space.mT @ (self._A @ space)))
        return values[:count], to_numpy(space @ arrays.asarray(mixtures[:, :count]))

    def negative_part(self, expected: float) -> float:
        """max(0, -λmin), once no eigenvalue can lie below both -`expected` and 1.1 times the answer."""
        while self.advance(CHUNK + int((GROWTH - 1) * len(self._alphas))):
            found = max(0.0, -self.least())
            if self._rules_out(bound := max(expected, 1.1 * found if found > expected else 0.0)):
                return found
            if len(self._alphas) > MOST_STEPS:
                while bound < math.inf and not self._rules_out(bound):
                    bound *= 2
                return bound
        return max(0.0, -self.least())

    def _rules_out(self, shift: float) -> bool:
        """Whether CG on A + shift·I, from the same start, would have converged with positive pivots.

        Its residual is q(A + shift·I) times the start, where q(0) = 1 and q has only positive roots. So the
        residual keeps at least the start's part along any eigenvector whose eigenvalue is not positive.
        """
        pivots, _, failure = lapack.dpttrf(np.add(self._alphas, shift), self._betas[:-1])
        if failure:
            return False
        log_residual = np.cumsum(np.log(self._betas / pivots)).min()
        return bool(log_residual <= math.log(CHANCE / math.sqrt(len(self._start))))

    def _ritz(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        wanted = 0, min(count, len(self._alphas)) - 1
        return eigh_tridiagonal(self._alphas, self._betas[:-1], select="i", select_range=wanted)

    def _recurrence(self) -> Iterator[tuple[Array, tuple[Array, Array]]]:
        def product(v: Array) -> Array:
            self._on_step()
            return self._A @ v

        start = self._arrays.asarray(self._start / np.linalg.norm(self._start))
        return recurrence(self._arrays, product, start)
