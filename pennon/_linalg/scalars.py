"""Single numbers that stay on their device until several can be read at once.

A read waits for all the work that the device has been given, and the device then waits for Python.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from pennon._linalg.namespace import Array, Namespace, to_numpy

# An iteration runs ahead of its tests by two steps and this share of those so far, which may go to waste ...
AHEAD = 0.25
# ... but by no more than so many, since their vectors are held.
MOST_AHEAD = 8

T = TypeVar("T")


class Scalars(Namespace):
    """A scalar is a real array without axes."""

    def dot(self, X: Array, Y: Array) -> Array:
        """The real inner product, as a scalar."""
        xp = self.xp
        if xp is np:
            return np.vdot(X, Y).real
        if {X.dtype, Y.dtype} & {xp.complex128, xp.complex64}:
            return xp.real(xp.sum(xp.conj(X) * Y))
        return xp.sum(X * Y)

    def peak(self, X: Array) -> Array:
        """The largest absolute value, as a scalar. It is zero if there is none."""
        if self.xp is np:
            return abs(X).max(initial=0.0)
        return self.xp.max(abs(X)) if math.prod(X.shape) else self.zeros()

    def read(self, *scalars: Array) -> list[float]:
        """Their values, in one transfer."""
        xp = self.xp
        if xp is np or not scalars:
            return list(map(float, scalars))
        return to_numpy(xp.stack([xp.astype(scalar, xp.float64, copy=False) for scalar in scalars])).tolist()

    def ahead(
        self, steps: Iterator[tuple[T, Sequence[Array]]], first: int = 1
    ) -> Iterator[tuple[T, list[float]]]:
        """The steps of an iteration, each with its scalars read. The `first` ones are sure to be wanted.

        Outside NumPy several steps share a read, so `steps` must bear being run past its end, into NaN.
        """
        if self.xp is np:
            yield from ((state, list(map(float, scalars))) for state, scalars in steps)
            return
        count, size, quietly = 0, first, np.errstate(all="ignore")(list)  # a library may rest on NumPy
        while batch := quietly(islice(steps, size)):
            values = iter(self.read(*chain.from_iterable(scalars for _, scalars in batch)))
            yield from ((state, list(islice(values, len(scalars)))) for state, scalars in batch)
            count += size
            size = min(2 + int(AHEAD * count), MOST_AHEAD)
