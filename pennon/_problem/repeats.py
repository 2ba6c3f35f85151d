"""Entries that name the same place. `Problem` adds them, and a file that has them is ambiguous."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np


def sorted_places(keys: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The stable order of entries by these indices, which count from 0, and which of them then repeat."""
    extents = [int(key.max(initial=0)) + 1 for key in keys]
    if math.prod(extents) < 2**63:  # one key sorts much faster than several
        keys = [np.ravel_multi_index(keys, extents)]
    order = np.lexsort(keys[::-1])
    return order, np.logical_and.reduce([np.diff(key[order], prepend=-1) == 0 for key in keys])


def first_repeat(keys: Sequence[np.ndarray]) -> tuple[int, int] | None:
    """The first entry whose indices an earlier one has too: the earlier, then it."""
    order, is_repeat = sorted_places(keys)
    if not is_repeat.any():
        return None
    earlier, later = order[:-1][is_repeat[1:]], order[is_repeat]
    return int(earlier[later.argmin()]), int(later.min())
