"""The `cholmod` backend, for scikit-sparse 0.4 and 0.5."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pennon._linalg.symbolic import Elimination, analyse
from pennon._runtime.prices import UNBLOCKED
from pennon_backends.sparse import SparseDirect, may_be_indefinite
from pennon_backends.suitesparse import silenced, without_openmp

try:
    from sksparse import cholmod
except ImportError as error:
    raise ImportError(
        f"it needs scikit-sparse ({error}). Run `conda install -c conda-forge scikit-sparse`, or install "
        "SuiteSparse's headers and run `pip install scikit-sparse` (before SuiteSparse 7.4, version 0.4.16)"
    ) from error

IS_NEW_INTERFACE = hasattr(cholmod, "cho_factor")
# Flops for each entry of the factor: from where CHOLMOD takes supernodes, and from where they always pay.
OWN_SWITCH, SUPERNODAL = 40, 130
# In between, they pay if each has this many flops to set against its calls.
SUPERNODE_FLOPS = 8e3


class CholmodAnalysis(NamedTuple):
    symbolic: Any  # CHOLMOD's factor without numbers, if it can have one. Each system works on a copy.
    elimination: Elimination


class Cholmod(SparseDirect):
    """Sparse Cholesky factorisation by CHOLMOD, with the ordering and the symbolic analysis done once."""

    # Supernodes are padded and stored as rectangles. Version 0.5 then converts them to columns.
    factor_bytes = 32.0 if IS_NEW_INTERFACE else 28.0

    def __init__(self, structure: Any) -> None:
        super().__init__(structure)
        self._symbolic = _analysis(structure).symbolic
        if self._symbolic is None:
            raise MemoryError("the sparse factor does not fit")
        self._numeric = self._symbolic.copy()

    @staticmethod
    def _elimination(structure: Any) -> Elimination:
        return _analysis(structure).elimination

    @staticmethod
    def _flop_price(structure: Any) -> float:
        return UNBLOCKED if may_be_indefinite(structure) else 1.0

    def _factor(self, lower: sp.csc_array) -> int | None:
        try:
            with without_openmp():
                pivots = self._pivots_new(lower) if IS_NEW_INTERFACE else self._pivots_old(lower)
        except cholmod.CholmodNotPositiveDefiniteError:
            return None
        except cholmod.CholmodOutOfMemoryError as error:
            raise MemoryError("the sparse factor does not fit") from error
        return int((pivots < 0).sum()) if np.isfinite(pivots).all() else None

    def _pivots_old(self, lower: sp.csc_array) -> np.ndarray:
        self._numeric.cholesky_inplace(sp.csc_matrix(lower))
        return self._numeric.D()  # a simplicial factor raises no error for negative ones

    def _pivots_new(self, lower: sp.csc_array) -> np.ndarray:
        self._numeric = self._symbolic.copy()  # factorising in place would lose the supernodes
        with _quietly():
            self._numeric.factorize(lower, ldl=self._may_be_indefinite)
        return self._numeric.get_factor(kind="LDL")[1].diagonal() if self._may_be_indefinite else np.ones(1)

    def _solve(self, rhs: np.ndarray) -> np.ndarray:
        if not IS_NEW_INTERFACE:
            return self._numeric(rhs)
        with _quietly():
            return self._numeric.solve(rhs)


def _analysis(structure: Any) -> CholmodAnalysis:
    # Only the simplicial mode has LDL'.
    return structure.sparsity.analysed(_analyse, "simplicial" if may_be_indefinite(structure) else "auto")


def _analyse(pattern: sp.csc_array, mode: str) -> CholmodAnalysis:
    """CHOLMOD silently ignores entries outside the analysed pattern, so it gets the full one."""
    try:
        symbolic = _symbolic(pattern, mode)
        if IS_NEW_INTERFACE:
            found = Elimination(np.array(symbolic.perm), np.array(symbolic.colcount))
        else:  # this version hides its counts
            found = analyse(pattern, symbolic.P())
        if mode == "auto" and _has_idle_supernodes(found):
            symbolic = _symbolic(pattern, "simplicial")
        return CholmodAnalysis(symbolic, found)
    except cholmod.CholmodError:  # the factor is beyond its memory or its integers
        return CholmodAnalysis(None, analyse(pattern))


def _has_idle_supernodes(found: Elimination) -> bool:
    """Within a supernode, each column has one entry fewer than the one before."""
    supernodes = 1 + np.count_nonzero(np.diff(found.counts) != -1)
    return (
        OWN_SWITCH * found.entries
        <= found.flops
        < min(SUPERNODAL * found.entries, SUPERNODE_FLOPS * supernodes)
    )


def _symbolic(pattern: sp.csc_array, mode: str) -> Any:
    if not IS_NEW_INTERFACE:
        return cholmod.analyze(sp.csc_matrix(pattern), mode=mode)
    with _quietly():
        return cholmod.CholeskyFactor(pattern.copy(), lower=True, supernodal_mode=mode)


def _quietly() -> contextlib.AbstractContextManager[None]:
    """Version 0.5 prints each failed factorisation, and warns about conditioning, which refinement mends."""
    return silenced(cholmod.__file__, cholmod.CholmodWarning)
