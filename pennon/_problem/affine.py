"""What all cones of vectors share as plain arrays: the rows of Gx + h, cone after cone."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import clean_sum
from pennon._linalg.sparse import narrow
from pennon._problem import validation as check
from pennon._runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class AffineCones:
    """G may have fewer columns than there are variables, so a step that appends variables can ignore it."""

    G: sp.csr_array
    h: np.ndarray
    sizes: np.ndarray

    def __len__(self) -> int:
        return len(self.sizes)

    def followed_by(self, *others: Self) -> Self:
        parts = [part for part in (self, *others) if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else self
        n = max(part.G.shape[1] for part in parts)
        rest = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(self)[1:])
        return type(self)(sp.vstack([part.matrix(n) for part in parts], format="csr"), *rest)

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each cone starts, and the last ends."""
        return np.append(0, self.sizes.cumsum())

    @cached_property
    def owner(self) -> np.ndarray:
        """The cone of each row."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def matrix(self, n: int) -> sp.csr_array:
        """G with a column for each of n variables."""
        if self.G.shape[1] == n:
            return self.G
        return sp.csr_array((self.G.data, self.G.indices, self.G.indptr), shape=(len(self.h), n))

    def value(self, x: np.ndarray) -> np.ndarray:
        return self.matrix(len(x)) @ x + self.h

    def about(self, origin: np.ndarray) -> Self:
        """The same cones in x - origin."""
        return replace(self, h=clean_sum(self.h, self.matrix(len(origin)), origin)) if len(self) else self

    def sums(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self.owner, rows, len(self)).astype(np.float64)


def homogeneous(G: sp.csr_array, h: np.ndarray, n: int) -> sp.csr_array:
    """The matrix that takes (1, x) to Gx + h."""
    starts = G.indptr + np.append(0, (h != 0).cumsum())
    is_term = np.ones(size := starts[-1], bool)
    is_term[starts[:-1][h != 0]] = False
    values, columns = np.empty(size), np.zeros(size, G.indices.dtype)
    values[is_term], values[~is_term], columns[is_term] = G.data, h[h != 0], G.indices + 1
    return sp.csr_array((values, columns, narrow(starts, size)), shape=(len(h), 1 + n))


def checked_rows(G: Any, h: Any, sizes: Any, n: int) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """`sizes` is for each cone or for all. Without it, all rows make one cone."""
    rows = check.matrix("G", G)
    if rows.shape[1] != n:
        raise InputError(f"G must have {n} columns, but has shape {rows.shape}")
    m = rows.shape[0]
    if sizes is None or check.real_array("sizes", sizes).ndim == 0:
        (size,) = check.indices("sizes", m if sizes is None else sizes, 1)
        if size < 1 or m % size:
            raise InputError(f"the {m} rows of G do not make cones of size {size}")
        sizes = np.full(m // size, size)
    lengths = check.indices("sizes", sizes)
    if (bad := np.flatnonzero(lengths < 1)).size:
        raise InputError(f"sizes[{bad[0]}] is {lengths[bad[0]]}, but a cone has at least 1 row")
    if (total := lengths.sum(dtype=float)) != m:
        raise InputError(f"sizes add up to {total:.0f}, but G has {m} rows")
    return sp.csr_array(rows), check.vector("h", h, m), lengths
