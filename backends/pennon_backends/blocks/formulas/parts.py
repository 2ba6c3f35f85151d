"""What the formulas share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pennon._linalg.arrays import Array

Formula = Callable[[Array, Array], Array]

# The lower triangle of H is filled as a staircase of so many steps. Each has operands of its own.
STAIRS = 6


def joined(xp: Any, parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else xp.concat(parts)
