"""The handle, and who may do what with it when."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from pennon._solver.analysis import Analysis
from pennon.nag import _arguments as check
from pennon.nag._errors import NagValueError, nag_call
from pennon.nag._model import NagModel
from pennon.nag._run import NagRun, Previous
from pennon.nag._settings import Settings


@dataclass
class HandleState:
    """All that a handle holds. Nothing is shared between handles."""

    model: NagModel
    settings: Settings = field(default_factory=Settings)
    paused: NagRun | None = None  # the solve that waits at a monitor stop
    previous: Previous | None = None
    analysis: Analysis = field(default_factory=Analysis)
    solving: threading.Lock = field(default_factory=threading.Lock)


class Handle:
    """A model with its options, as `opt.handle_init` returns it."""

    def __init__(self) -> None:
        self._state: HandleState | None = None

    def __repr__(self) -> str:
        content = "not initialised" if self._state is None else f"{self._state.model.n} variables"
        return f"<pennon.nag.utils.Handle: {content}>"


def state_of(handle: Handle) -> HandleState:
    if not isinstance(handle, Handle):
        raise NagValueError(f"handle must come from handle_init, but is a {type(handle).__name__}", 1)
    if handle._state is None:
        raise NagValueError("the handle was freed, or did not come from handle_init", 1)
    return handle._state


def editable(handle: Handle) -> HandleState:
    state = state_of(handle)
    if state.paused or state.solving.locked():
        raise NagValueError("the handle cannot change during a solve, nor at a monitor stop", 2)
    return state


@nag_call
def handle_init(nvar: int) -> Handle:
    """A new handle for a problem with `nvar` free variables, no objective and no constraints."""
    n = check.at_least("nvar", nvar, 0)
    handle = Handle()
    handle._state = HandleState(NagModel(np.zeros(n), sp.coo_array((n, n))))
    return handle


@nag_call
def handle_free(handle: Handle) -> None:
    """Release what the handle holds, also a solve that waits at a monitor stop."""
    if state_of(handle).solving.locked():
        raise NagValueError("the handle cannot be freed while the solver is running", 2)
    handle._state = None
