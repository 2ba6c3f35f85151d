"""Stationary points of a nonconvex problem that may be no minimum, though no derivative says so.

At a cusp no multiplier exists, and those of the points before it run away. Where products are flat, as at
the top of x⁴, the curvature decides nothing. Only a search from beside such a point can tell.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._problem.data import ProblemData
from pennon._stopping.family import Family

# At a cusp the multipliers grow to about the objective over the tolerance. This share of that raises doubt,
# and so does a product of this weight in the objective, if its factors feel nothing.
SUSPECT = 1e-2
# A search starts so far from the point, in the variables' spans.
NUDGE = 0.2


def probes(
    data: ProblemData,
    families: list[Family],
    y: list[np.ndarray],
    x: np.ndarray,
    spans: np.ndarray,
    scale: float,
    tolerance: float,
) -> tuple[np.ndarray, ...]:
    """The starts of those searches, downhill and to either side, if x needs them. `scale` is that of f."""
    gradient, squares = data.c + data.H @ x, sp.diags_array(np.maximum(data.H.diagonal(), 0))
    pairs = list(zip(families, y, strict=True))
    aside = np.random.default_rng(0).uniform(-1, 1, len(x))
    weight = abs(sum(own @ family.at(x + spans * aside).values for family, own in pairs))
    felt = spans * sum((family.adjoint_sizes(abs(own), x) for family, own in pairs), abs(gradient))
    flat = spans * (felt <= tolerance**0.5 * scale)
    bends = data.H - squares, *(family.curvature(own) for family, own in pairs)
    is_flat = any(flat @ abs(bend) @ flat > SUSPECT * scale for bend in bends if bend is not None)
    if not (is_flat or weight > SUSPECT * scale / tolerance):
        return ()
    slope = gradient * spans
    slope /= max(abs(slope).max(), SUSPECT * scale)
    return tuple(x - NUDGE * spans * (slope + side * aside) for side in (0.5, -0.5))
