"""The scale that each row of the constraints is held against at a point, whatever its units and origin.

As a rule it is the size of the row's terms. Where those vanish or cancel, the constants say more.
"""

from __future__ import annotations

import numpy as np

from pennon._presolve.rows import are_noise
from pennon._stopping.family import Family, Sized, joined

# Terms may be large only because the origin is far, so they excuse no more than this share of themselves.
# Nor does a constant, which may be a token, ask for more than this share of the usual scale.
LEAST_SHARE = 1e-6
# Terms that are this many times the scale of their sum cost a method digits.
CANCELLED = 10.0


class Scales:
    """`units` has those of each family's rows, and `spans` how far each variable has to move to matter."""

    def __init__(self, families: list[Family], rows: list[Sized], x: np.ndarray) -> None:
        pairs = list(zip(families, rows, strict=True))
        norms, constants = joined([f.norms for f in families]), [f.anchors for f in families]
        rough = typical(x, joined(constants), norms)
        needs = [family.needs(own.sizes + floor(family.norms, rough)) for family, own in pairs]
        size = typical(x, joined(list(map(np.maximum, constants, needs))), norms)

        # A row with a constant, or that a constant in its cone pushes, has a scale of its own.
        anchored, spans = [], np.full(len(x), np.inf)
        for (family, own), need in zip(pairs, needs, strict=True):
            usual = floor(family.norms, size)
            unit = own.sizes + np.minimum(usual, need) + LEAST_SHARE * usual * (family.norms > 0)
            anchored.append(np.where((family.anchors > 0) | (need > 0), unit, np.inf))
            spans = np.minimum(spans, family.spans(anchored[-1]))
        self.spans = np.maximum(np.minimum(spans, size), abs(x))

        # The others take theirs from their variables.
        self.units, self.is_cancelled = [], False
        for (family, own), unit in zip(pairs, anchored, strict=True):
            unit = np.where(np.isfinite(unit), unit, own.sizes + floor(family.at(self.spans).sizes, 1.0))
            least = LEAST_SHARE * family.blurring(own.sizes)
            self.units.append(np.maximum(np.minimum(unit, np.maximum(abs(own.values), 1.0)), least))
            self.is_cancelled |= bool((own.sizes > CANCELLED * self.units[-1]).any())


def typical(v: np.ndarray, sides: np.ndarray, norms: np.ndarray) -> float:
    """The size of v, or if that is larger, the size at which it would balance the usual constant."""
    has_both = (sides != 0) & (norms > 0) & ~are_noise(sides)
    usual = np.median(abs(sides[has_both]) / norms[has_both]) if has_both.any() else 1.0
    return float(abs(v).max(initial=usual))


def floor(norms: np.ndarray, size: float) -> np.ndarray:
    """The scale of a sum whose terms all vanish: 1, or less in a model whose units are tiny."""
    return np.where(norms > 0, np.minimum(norms * size, 1.0), 1.0)
