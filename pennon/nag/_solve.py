"""handle_solve_pennon: its arguments, its monitor stops and what it returns or raises."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from pennon._problem.progress import Snapshot
from pennon._problem.result import Result
from pennon.nag import _arguments as check
from pennon.nag._errors import NagValueError, NagWarning, Report, nag_call
from pennon.nag._figures import LENGTH, rinfo_of
from pennon.nag._files import FileObjManager
from pennon.nag._handle import Handle, HandleState, state_of
from pennon.nag._layout import NagLayout
from pennon.nag._log import NagLog
from pennon.nag._run import Guess, NagRun, Previous


class HandleSolvePennonReturnData(NamedTuple):
    x: np.ndarray
    u: np.ndarray
    uc: np.ndarray
    ua: np.ndarray
    rinfo: np.ndarray
    stats: np.ndarray
    inform: int


@nag_call
def handle_solve_pennon(
    handle: Handle,
    x: Any,
    inform: int,
    u: Any = None,
    uc: Any = None,
    ua: Any = None,
    io_manager: FileObjManager | None = None,
) -> HandleSolvePennonReturnData:
    """Solve the handle's problem from `x`, and return (x, u, uc, ua, rinfo, stats, inform).

    Multipliers come back for the arrays that are passed. `u` has a pair (lower, upper) for each variable,
    if bounds were set, and then for each linear constraint. `ua` has the lower triangle of each matrix
    multiplier, by columns. Their values count only under 'Initial U = User'. `uc` must be left out or empty.

    Under 'Monitor Frequency', the call returns early with inform = 1. Call again to go on, or with
    inform = 0 to end the solve. A NagValueError or NagAlgorithmicWarning from the solver has the same
    tuple as its `return_data`, and so has the KeyboardInterrupt of a Ctrl-C.
    """
    state = state_of(handle)
    if not state.solving.acquire(blocking=False):
        raise NagValueError("the solver is already running on this handle", 3)
    try:
        layout = state.paused.layout if state.paused else NagLayout(state.model)
        guess = _guess(layout, x, u, uc, ua)
        log = NagLog(state.settings, io_manager)
        goes_on = not state.paused or check.integer("inform", inform) != 0
        run = state.paused or _begin(state, layout, guess)
        state.paused = None  # if an exception ends the run, the handle is free again
        try:
            if goes_on and (snapshot := run.advance(log)):
                answer = _answer(run, snapshot, guess, inform=1)
                state.paused, state.settings = run, state.settings.with_choices(run.chosen)
                return answer
            answer, report = _end(state, run, guess, log)
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["return_data"] = _answer(run, run.finish()[0], guess, inform=0)
            raise
        finally:
            if not state.paused:
                run.close()
    finally:
        state.solving.release()
    if isinstance(report, NagWarning):
        warnings.warn(report, stacklevel=3)  # past this function and nag_call
    elif report:
        raise report
    return answer


def _guess(layout: NagLayout, x: Any, u: Any, uc: Any, ua: Any) -> Guess:
    guess = Guess(check.reals("x", x), check.reals("u", u), check.reals("ua", ua))
    check.has_length("x", guess.x, len(layout.variables), "one element for each variable")
    for name, array, length in (
        ("u", guess.u, layout.u_length),
        ("uc", check.reals("uc", uc), 0),
        ("ua", guess.ua, layout.ua_length),
    ):
        if len(array) not in (0, length):
            allowed = f"{length} or 0" if length else "0, as the model has no such constraints"
            raise NagValueError(f"{name} has length {len(array)}, but needs {allowed}", 5)
    return guess


def _begin(state: HandleState, layout: NagLayout, guess: Guess) -> NagRun:
    try:
        if not layout.variables.any():
            raise NagValueError("the model has no enabled variables", 2)
        if state.settings["initial_x"] == "user":
            unusable = layout.variables & ~np.isfinite(guess.x)
            check.reject(
                unusable, "x", guess.x, "but the start must be finite unless Initial X = Automatic", 21
            )
        if state.settings["initial_u"] == "user":
            for name, values in (("u", guess.u), ("ua", guess.ua)):
                check.reject(np.isinf(values), name, values, "but a starting multiplier must be finite", 21)
        return NagRun(state.model, state.settings, layout, guess, state.previous, state.analysis)
    except NagValueError as error:
        figures = np.zeros(LENGTH), np.zeros(LENGTH)
        error.return_data = HandleSolvePennonReturnData(guess.x, guess.u, np.zeros(0), guess.ua, *figures, 0)
        raise


def _end(
    state: HandleState, run: NagRun, guess: Guess, log: NagLog
) -> tuple[HandleSolvePennonReturnData, Report | None]:
    result, ending, explanation = run.finish()
    answer = _answer(run, result, guess, inform=0)
    log.closing(ending.status, result, answer.stats)
    if ending.category is not NagValueError:
        state.previous = Previous(result._restart, run.layout)
        state.settings = state.settings.with_choices(run.chosen)
    if ending.category is None:
        return answer, None
    text = f"{ending.status.capitalize()}.\n{explanation}"
    return answer, ending.category(text, ending.errno, answer, "handle_solve_pennon")


def _answer(run: NagRun, point: Snapshot | Result, guess: Guess, inform: int) -> HandleSolvePennonReturnData:
    return HandleSolvePennonReturnData(
        x=run.layout.x(point.x),
        u=run.layout.u(point._multipliers) if len(guess.u) else guess.u,
        uc=np.zeros(0),
        ua=run.layout.ua(point._multipliers) if len(guess.ua) else guess.ua,
        rinfo=rinfo_of(point),
        stats=run.stats(point._work),
        inform=inform,
    )
