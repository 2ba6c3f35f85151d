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
        self._order, self._keys = 0, np.zeros(0, np.int64)

    def factor(self, matrix: np.ndarray | sp.sparray) -> Callable[[np.ndarray], np.ndarray] | None:
        """None unless it is positive definite. An iterative backend may find that out only in a solve."""
        model, none = self._model(sp.coo_array(matrix)), ConeVector(())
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

    def _model(self, at: sp.coo_array) -> Model:
        n, keys = at.shape[0], at.row.astype(np.int64) * at.shape[0] + at.col
        if n != self._order or not np.isin(keys, self._keys).all():
            self.close()
            whole = np.append(keys, keys % n * n + keys // n)
            self._order, self._keys = n, np.union1d(whole, self._keys if n == self._order else whole)
        values = sums(np.searchsorted(self._keys, keys), at.data, len(self._keys))
        H = sp.csr_array((values, np.divmod(self._keys, n)), shape=(n, n))
        return Model(NUMPY, np.zeros(n), H, 0.0, (), False, np.ones(n), 1.0, 0.0)
