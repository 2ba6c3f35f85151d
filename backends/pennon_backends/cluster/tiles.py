"""What the workers compute. A tile is some columns of the lower triangle, from their diagonal down.

None stands for a tile of a matrix that has turned out not to be positive definite. The arithmetic goes
square by square: that needs little room, and SciPy's BLAS holds the GIL, which the worker needs to send.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack


def assemble(
    assembler: Callable[..., np.ndarray], weights: tuple[Any, np.ndarray], span: slice
) -> np.ndarray:
    values, shift = weights
    with np.errstate(all="ignore"):
        tile, diagonal = assembler(values, span.start, span.stop), np.arange(span.stop - span.start)
        tile[diagonal, diagonal] += shift[span]
    return tile


def update(tile: np.ndarray | None, earlier: np.ndarray | None) -> np.ndarray | None:
    """Subtract what an earlier tile of the factor accounts for, in place."""
    if tile is None or earlier is None:
        return None
    tile, left, width = _writable(tile), earlier[-len(tile) :], tile.shape[1]
    (top, *rest), (first, *others) = _squares(tile, width), _squares(left, width)
    buffers = np.empty((2, width, left.shape[1]))
    own = _aligned(first, buffers[0]).T
    blas.dsyrk(-1.0, own, 1.0, top.T, trans=True, overwrite_c=True)
    for square, rows in zip(rest, others, strict=True):
        blas.dgemm(-1.0, own, _aligned(rows, buffers[1]).T, 1.0, square.T, trans_a=True, overwrite_c=True)
    return tile


def factor(tile: np.ndarray | None, *earlier: np.ndarray | None) -> np.ndarray | None:
    """The tile of the factor, in place, from one that lacks only the updates by `earlier`."""
    if (tile := reduce(update, earlier, tile)) is None:
        return None
    tile = _writable(tile)
    top, *rest = _squares(tile, tile.shape[1])
    # Fortran sees each square transposed, so the factor on the diagonal is an upper one.
    upper, failed = lapack.dpotrf(top.T, overwrite_a=True)
    if failed or not math.isfinite(upper.trace()):
        return None
    for square in rest:
        blas.dtrsm(1.0, upper, square.T, trans_a=True, overwrite_b=True)
    return tile


def substitute(b: np.ndarray, is_forward: tuple[bool, ...], *tiles: np.ndarray) -> np.ndarray:
    """The steps with these tiles of the substitution with L, or with L'. `b` has a column for each side."""
    b = b.copy()
    with np.errstate(all="ignore"):
        for forward, tile in zip(is_forward, tiles, strict=True):
            (top, below), (own, later) = (np.split(X, [tile.shape[1]]) for X in (tile, b[-len(tile) :]))
            if forward:
                own[:] = blas.dtrsm(1.0, top.T, own, trans_a=True)
                later -= below @ own
            else:
                own[:] = blas.dtrsm(1.0, top.T, own - (later.T @ below).T)
    return b


def keep(tile: np.ndarray | None) -> np.ndarray | None:
    """The same tile under a key that only its owner holds. Dask keeps a key's copies as long as the key."""
    return tile


def exists(tile: np.ndarray | None) -> bool:
    return tile is not None


def _squares(X: np.ndarray, width: int) -> Iterator[np.ndarray]:
    return (X[first : first + width] for first in range(0, len(X), width))


def _aligned(X: np.ndarray, buffer: np.ndarray) -> np.ndarray:
    """A tile that has come over the network is not, and BLAS would get a new copy of it in each call."""
    if X.flags.aligned:
        return X
    buffer[: len(X)] = X
    return buffer[: len(X)]


def _writable(tile: np.ndarray) -> np.ndarray:
    """One that comes back from the worker's disk may not be."""
    return np.require(tile, np.float64, ["C", "A", "W"])
