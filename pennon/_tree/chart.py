"""The variables of a batch of boxes: x = centre + radius·z, with z from -1 to 1 where the sides are near."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pennon._relaxation.intervals import middles, whole_ends
from pennon._relaxation.polynomials import EPS

# A side that is so many times a variable's size away would leave z too few digits, so it counts as open.
FAR = 1e6

_OUTWARDS = np.array([[-1.0], [1.0]])


def are_near(boxes: np.ndarray, x: np.ndarray) -> np.ndarray:
    return abs(boxes - x[:, None]) <= FAR * np.maximum(abs(x[:, None]), 1.0)


@dataclass(frozen=True, eq=False)
class Chart:
    """An array of boxes has the axes node, side and variable."""

    centre: np.ndarray
    radius: np.ndarray
    is_near: np.ndarray  # for each side
    is_integer: np.ndarray

    @staticmethod
    def of(boxes: np.ndarray, points: np.ndarray, is_integer: np.ndarray) -> Chart:
        """The `points` suggest the sizes. The ends of an integer's range are exactly those of z."""
        lower, upper = boxes[:, 0], boxes[:, 1]
        x = np.clip(points, lower, upper)
        size = np.maximum(abs(np.where(is_integer, x.round(), x)), 1.0)
        is_near = are_near(boxes, x)
        has_lower, has_upper = is_near[:, 0], is_near[:, 1]
        low = np.where(has_lower, lower, np.where(has_upper, upper - 2 * size, x - size))
        high = np.where(has_upper, upper, low + 2 * size)
        centre, radius = middles(low, high, is_exact=is_integer)
        return Chart(centre, radius, is_near, is_integer)

    def point(self, z: np.ndarray) -> np.ndarray:
        return self.centre + self.radius * z

    def within(self, boxes: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The boxes, cut down to these boxes of z. An integer keeps whole ends, which may then cross."""
        centre, offsets = self.centre[:, None], self.radius[:, None] * z
        ends = centre + offsets + _OUTWARDS * 2 * EPS * (abs(centre) + abs(offsets))
        cut = np.array([np.fmax(boxes[:, 0], ends[:, 0]), np.fmin(boxes[:, 1], ends[:, 1])])
        return np.where(self.is_integer, whole_ends(cut), cut).swapaxes(0, 1)
