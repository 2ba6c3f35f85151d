"""The LinearSystem, which keeps what it needs to compute its factor again."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from distributed import Client, Future

from pennon._runtime.errors import InputError
from pennon.protocols import Array, Hessian, LinearSystem, Structure
from pennon_backends.cluster.factor import TiledFactor
from pennon_backends.cluster.workers import Graph, WorkerLost, Workers

# So many losses in one factorisation are no accident: it is killing the workers.
MOST_LOSSES = 5

T = TypeVar("T")


class Dask(LinearSystem):
    """Cholesky factorisation of the dense Hessian in tiles, on the workers of the current Dask client."""

    def __init__(self, structure: Structure) -> None:
        self._client, self._checkpoint = _current_client(), structure.checkpoint
        self._workers: Workers | None = None
        self._assembler: Any = None
        self._copies: list[Future] = []  # of the assembler, one on each worker
        self._factor: TiledFactor | None = None

    def prepare(self, hessian: Hessian, shift: Array) -> bool:
        if not isinstance(shift, np.ndarray):
            raise InputError("the dask backend computes in NumPy. Give the problem's data as NumPy arrays")
        assembler, weights = hessian.portable()
        if assembler is not self._assembler or (self._workers and self._workers.have_changed()):
            self.close()
        self._assembler, self._weights, self._size = assembler, (weights, shift.copy()), len(shift)
        self._factor = None
        self._release()
        return self._surviving(lambda factor: factor.is_definite)

    def solve(self, rhs: Array, tolerance: float) -> Array:
        # A factor that was computed again in other tiles may round to indefinite. The solver then shifts.
        return self._surviving(lambda factor: factor.solve(rhs) if factor.is_definite else np.nan * rhs)

    def close(self) -> None:
        self._factor, self._copies = None, []
        self._release()
        self._workers = None

    def _surviving(self, use: Callable[[TiledFactor], T]) -> T:
        for _ in range(MOST_LOSSES):
            try:
                self._factor = self._factor or self._factorise()
                return use(self._factor)
            except WorkerLost:
                self.close()
            except BaseException:  # the time limit and Ctrl-C among them
                self.close()
                raise
            finally:
                self._release()
        raise InputError(
            f"the dask backend lost a worker {MOST_LOSSES} times in one factorisation. Between them they "
            f"need over {4e-9 * self._size**2:.2g} GB: add workers or memory, or try backend='cg'"
        )

    def _factorise(self) -> TiledFactor:
        if self._workers is None:
            self._workers = workers = Workers(self._client, self._checkpoint)
            graph, data = Graph(), workers.send(_pickled(self._assembler))
            self._copies = workers.start(
                graph, [graph.add(at, pickle.loads, data) for at in workers.addresses]
            )
        return TiledFactor(self._workers, self._copies, self._workers.send(self._weights), self._size)

    def _release(self) -> None:
        if self._workers:
            self._workers.release([*self._copies, *(self._factor.tiles if self._factor else ())])


def _current_client() -> Client:
    try:
        client = Client.current()
    except ValueError:
        raise InputError(
            "the dask backend needs a client. Before the solve, run `from dask.distributed import Client` "
            "and `client = Client()` for this machine, or `Client('tcp://HOST:8786')` for a cluster"
        ) from None
    if client.asynchronous:
        raise InputError("the dask backend waits for its results, so its Client must not be asynchronous")
    return client


def _pickled(assembler: Any) -> bytes:
    try:
        return cloudpickle.dumps(assembler)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"the dask backend must pickle each matrix block for its workers: {error}"
        ) from error
