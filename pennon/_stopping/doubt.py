"""Stationary points of a nonconvex problem that may be no minimum, though no derivative says so.

At a cusp no multiplier exists, and those of the points before it run away. Where products are flat, as at
the top of x⁴, the curvature decides nothing. Only a search from beside such a point can tell.
"""

from __future__ import annotations

import numpy as np

from pennon._problem.data import ProblemData
from pennon._stopping.family import Family
from pennon._stopping.objective import Worth
from pennon._stopping.scales import Scales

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
    scales: Scales,
    worth: Worth,
) -> tuple[np.ndarray, ...]:
    """The starts of those searches, downhill and to either side, if x needs them."""
    scale, tolerance = worth.usual or 1.0, worth.tolerance
    spans, gradient, pairs = scales.spans, data.c + data.H @ x, list(zip(families, y, strict=True))
    aside = np.random.default_rng(0).uniform(-0.5, 0.5, len(x))
    aside += np.copysign(0.5, aside)
    # The multipliers of two opposite inequalities may be huge and cancel. A span may be far too large.
    net = abs(sum(own @ family.at(x + spans * aside).values for family, own in pairs))
    weight = min(
        net, sum(abs(own) @ f.shared(unit) for (f, own), unit in zip(pairs, scales.units, strict=True))
    )

    felt = spans * sum((family.adjoint_sizes(abs(own), x) for family, own in pairs), abs(gradient))
    flat = spans * (felt <= tolerance**0.5 * scale / len(x))
    bends = (family.curvature(own) for family, own in pairs)
    hessian = data.H - sum(bend for bend in bends if bend is not None)
    bent = (flat * (abs(hessian) @ flat - np.maximum(hessian.diagonal(), 0) * flat)).max()
    if bent <= SUSPECT * scale / len(x) and weight <= SUSPECT * scale / tolerance:
        return ()
    slope = gradient * spans
    slope /= max(abs(slope).max(), SUSPECT * scale)
    return tuple(x - NUDGE * spans * (slope + side) for side in (aside, -aside))
