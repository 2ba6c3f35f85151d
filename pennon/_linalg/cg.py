"""The recurrence of preconditioned conjugate gradients. Its users sum up the steps, and say when to stop."""

from __future__ import annotations

import math
from collections.abc import Callable

from pennon._linalg.arrays import Array, Arrays


class Conjugates:
    """`turn` and `advance` alternate, so that a test between them wastes no work. Neither reads the device.

    With `overwrite`, the residual and the results of `precondition` are updated in place.
    """

    def __init__(
        self,
        arrays: Arrays,
        times: Callable[[Array], Array],
        precondition: Callable[[Array], Array],
        residual: Array,
        overwrite: bool = False,
    ) -> None:
        self._dot, self._times, self._precondition = arrays.dot, times, precondition
        self._plus_multiple = arrays.plus_multiple if overwrite else lambda Y, a, X: Y + a * X
        self.residual, self.direction, self._energy = residual, arrays.xp.zeros_like(residual), math.inf

    def turn(self) -> Array:
        """Find the next `direction`. Return the energy r'Pr of the residual r, for the preconditioner P."""
        preconditioned = self._precondition(self.residual)
        previous, self._energy = self._energy, self._dot(self.residual, preconditioned)
        self.direction = self._plus_multiple(preconditioned, self._energy / previous, self.direction)
        return self._energy

    def advance(self) -> Array:
        """Find its `image`, and the `length` of the step that leaves `residual`. Return its curvature."""
        self.image = self._times(self.direction)
        curvature = self._dot(self.direction, self.image)
        self.length = self._energy / curvature
        self.residual = self._plus_multiple(self.residual, -self.length, self.image)
        return curvature
