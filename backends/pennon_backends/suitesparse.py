"""Keep CHOLMOD's OpenMP threads and its printing out of the way."""

from __future__ import annotations

import contextlib
import ctypes
import threading
import warnings
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_silent_users = 0
_undo = contextlib.ExitStack()


@lru_cache(maxsize=1)
def _idle_openmp() -> list[Any]:
    """The OpenMP runtimes, unless a BLAS needs them for its own threads."""
    pools = ThreadpoolController().lib_controllers
    layers = {getattr(pool, "threading_layer", "") for pool in pools if pool.user_api == "blas"}
    if layers - {"pthreads", "disabled", "sequential"}:
        return []
    runtimes = (pool.dynlib for pool in pools if pool.user_api == "openmp")
    return [runtime for runtime in runtimes if hasattr(runtime, "omp_set_max_active_levels")]


@contextlib.contextmanager
def without_openmp() -> Iterator[None]:
    """CHOLMOD starts four threads for each small copy, whatever the limits, which can double its time.

    The setting that stops it belongs to the calling thread alone.
    """
    saved = [(runtime, runtime.omp_get_max_active_levels()) for runtime in _idle_openmp()]
    for runtime, _ in saved:
        runtime.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        for runtime, levels in saved:
            runtime.omp_set_max_active_levels(levels)


@contextlib.contextmanager
def silenced(library: str, category: type[Warning]) -> Iterator[None]:
    """Without such warnings, and without SuiteSparse's output, which goes past `sys.stdout`.

    Both settings belong to the process, so of overlapping users the first sets and the last restores them.
    """
    global _silent_users
    with _lock:
        if not _silent_users:
            _undo.enter_context(warnings.catch_warnings(action="ignore", category=category))
            if printer := _printer(library):
                get, put = printer
                _undo.callback(put, get())
                put(None)
        _silent_users += 1
    try:
        yield
    finally:
        with _lock:
            _silent_users -= 1
            if not _silent_users:
                _undo.close()


@lru_cache(maxsize=1)
def _printer(library: str) -> tuple[Any, Any] | None:
    """The getter and the setter of the function through which SuiteSparse prints, if they can be found."""
    try:
        linked = ctypes.CDLL(library)
        get, put = linked.SuiteSparse_config_printf_func_get, linked.SuiteSparse_config_printf_func_set
    except (AttributeError, OSError):
        return None
    get.restype, put.restype, put.argtypes = ctypes.c_void_p, None, [ctypes.c_void_p]
    return get, put
