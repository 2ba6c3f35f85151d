"""SeDuMi's structure K: the cones, what is complex, and the fields that modelling tools leave there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pennon._io.sedumi.matlab import Value, as_matrix, is_blank
from pennon._runtime.errors import InputError

_CONES = ("f", "l", "q", "r", "s", "z")
_COMPLEX = ("scomplex", "xcomplex", "ycomplex")
_RANKS = ("rank", "dualrank")
# YALMIP's hints on how to assemble the Newton system, which say nothing about the problem.
_HINTS = ("schur_funs", "schur_data", "schur_variables")
_UNSUPPORTED = {"e": "exponential cones", "p": "power cones", "sos": "special ordered sets"}


@dataclass(frozen=True)
class SedumiCones:
    """Counts, sizes without zeros, and lists of what is complex, which count from 0."""

    free: int
    nonnegative: int
    quadratic: np.ndarray
    rotated: np.ndarray
    orders: np.ndarray
    complex_blocks: np.ndarray
    complex_x: np.ndarray
    complex_y: np.ndarray

    @property
    def n_vectors(self) -> int:
        """The entries of x before the matrices."""
        return self.free + self.nonnegative + int(self.quadratic.sum() + self.rotated.sum())

    @property
    def length(self) -> int:
        return self.n_vectors + sum(order**2 for order in self.orders.tolist())

    @property
    def is_complex(self) -> bool:
        return bool(self.complex_blocks.size or self.complex_x.size or self.complex_y.size)

    def matrix_entry(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The block, row and column at these positions of x. Matrices are stored whole, column by column."""
        starts = self.n_vectors + np.cumsum(self.orders**2) - self.orders**2
        block = np.searchsorted(starts, position, side="right") - 1
        column, row = np.divmod(position - starts[block], self.orders[block])
        return block, row, column


def read_cones(K: Value) -> SedumiCones:
    if not isinstance(K, dict):
        raise InputError("K must be a structure, with some of the fields f, l, q, r and s")
    for field, given in K.items():
        if field not in (*_CONES, *_COMPLEX, *_RANKS, *_HINTS) and not is_blank(given):
            meaning = f" ({_UNSUPPORTED[field]})" if field in _UNSUPPORTED else ""
            supported = ", ".join(_CONES + _COMPLEX)
            raise InputError(f"K.{field}{meaning} is not supported; the supported fields are {supported}")
    free, nonnegative, q, r, s, z = (
        _whole(K, kind, 1 + (kind == "r"), "the size of such a cone") for kind in _CONES
    )
    for kind, sizes in (("f", free), ("l", nonnegative)):
        if sizes.size > 1:
            raise InputError(f"K.{kind} must be one number, but has {sizes.size}")
    for field in _RANKS:
        _refuse_low_ranks(field, _whole(K, field, 1, "a rank"), s)
    blocks, x, y = (np.unique(_whole(K, field, 1, "an index")) - 1 for field in _COMPLEX)
    hermitian = np.r_[blocks, len(s) + np.arange(len(z))]
    cones = SedumiCones(int(free.sum()), int(nonnegative.sum()), q, r, np.r_[s, z], hermitian, x, y)
    check_listed("scomplex", blocks, len(s), "blocks in K.s")
    check_listed("xcomplex", x, cones.n_vectors, "entries of x before the matrices")
    return cones


def check_listed(field: str, listed: np.ndarray, count: int, what: str) -> None:
    if listed.size and listed[-1] >= count:
        raise InputError(f"K.{field} holds {listed[-1] + 1}, but there are {count} {what}")


def _whole(K: dict[str, Value], field: str, least: int, what: str) -> np.ndarray:
    """The numbers in a field, other than 0."""
    given = as_matrix(f"K.{field}", K[field]).data if field in K else np.zeros(0)
    if (wrong := given[(given != np.round(given.real)) | (given.real < least) | (given.real >= 2**31)]).size:
        raise InputError(f"K.{field} holds {wrong[0]:g}, which is not {what}")
    return given.real.astype(np.int64)


def _refuse_low_ranks(field: str, ranks: np.ndarray, orders: np.ndarray) -> None:
    """YALMIP gives each block its order as its rank. Later tools put blocks of order 1 in front."""
    stated, limited = (ranks, orders) if len(ranks) == len(orders) else (ranks[ranks > 1], orders[orders > 1])
    if ranks.size and (len(stated) != len(limited) or (stated < limited).any()):
        raise InputError(f"K.{field} is not supported unless it gives each block in K.s its full rank")
