"""A backend for a method that forms its Newton matrices itself."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pennon._lagrangian.function import Lagrangian, Parameters
from pennon._lagrangian.hessian import HessianView
from pennon._lagrangian.model import Model
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import NUMPY
from pennon._linalg.sameness import is_same
from pennon._linalg.sparse import sums
from pennon._method.backend.backend import Backend
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options
from pennon.protocols import NegativeCurvature

# An iterative backend stands in for a factor, so it solves nearly as well.
TOLERANCE = 1e-10


class Explicit:
    """Each matrix reaches the backend as the Hessian of a quadratic, in one pattern while that holds it."""

    def __init__(self, options: Options, meter: Meter, available: float) -> None:
        self._options, self._meter, self._available = options, meter, available
        self._backend: Backend | None = None
        self._pattern = sp.csr_array((0, 0), dtype=bool)

    def factor(self, matrix: np.ndarray | sp.sparray) -> Callable[[np.ndarray], np.ndarray] | None:
        """None unless it is positive definite. An iterative backend may find that out only in a solve."""
        H, none = self._in_pattern(sp.csr_array(matrix)), ConeVector(())
        model = Model(NUMPY, np.zeros(H.shape[0]), H, 0.0, (), False, np.ones(H.shape[0]), 1.0, 0.0)
        self._backend = self._backend or Backend(
            model, self._options, self._meter.checkpoint, self._available
        )
        (structure, system), zeros = self._backend.system_for(model), np.zeros(model.n)
        point = Lagrangian(model, none, Parameters(1.0, 1.0, 1.0), Meter(self._options)).at(zeros)
        assert point is not None
        if not system.prepare(HessianView(structure, point, none, none), zeros):
            return None

        def solve(rhs: np.ndarray) -> np.ndarray:
            before = system.iterations
            try:
                return system.solve(rhs, TOLERANCE)
            except NegativeCurvature as error:
                raise np.linalg.LinAlgError from error
            finally:
                self._meter.work.cg_steps += system.iterations - before

        return solve

    def close(self) -> None:
        if self._backend:
            self._backend.close()
        self._backend = None

    def _in_pattern(self, matrix: sp.csr_array) -> sp.csr_array:
        """With zeros in the other places of the pattern, which grows if it must."""
        matrix.sum_duplicates()
        known, n = self._pattern, matrix.shape[0]
        if is_same((matrix.indptr, matrix.indices), (known.indptr, known.indices)):
            return matrix
        own = sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
        whole = own + own.T + known if known.shape == own.shape else own + own.T
        if whole.shape != known.shape or whole.nnz > known.nnz:
            self.close()
            self._pattern = known = sp.csr_array(whole).sorted_indices()
        if known.nnz == matrix.nnz:
            return matrix
        keys, places = (at.row.astype(np.int64) * n + at.col for at in (known.tocoo(), matrix.tocoo()))
        values = sums(np.searchsorted(keys, places), matrix.data, known.nnz)
        return sp.csr_array((values, known.indices, known.indptr), known.shape)
