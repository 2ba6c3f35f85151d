"""Solve a conic program in one form after another, until the program itself bears an answer out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pennon._conic.answer import Answer, judged
from pennon._conic.budget import Budget
from pennon._conic.forms import Form, Reduced, Wish
from pennon._conic.logarithm import Logarithms
from pennon._conic.presolve.steps import Steps
from pennon._conic.program import ConicProgram
from pennon._conic.series import Solves
from pennon._problem.progress import Cause
from pennon._problem.result import Result, Status
from pennon._runtime.errors import InputError

# A solve whose optimum fails in the program goes on so often, aiming this many times below the need.
CONTINUATIONS, MARGIN = 2, 5.0
# No solve gets below this, so a smaller tolerance would only prolong it.
LEAST_TOLERANCE = 1e-14
# The first approximation of a logarithm is rough at worst, and the second exact. The others are for extremes.
CENTRINGS = 4

_TOLERANCES = ("stop_tolerance_1", "stop_tolerance_2", "stop_tolerance_feasibility")


def solve_conic(program: ConicProgram, wish: Wish, budget: Budget, solves: Solves | None = None) -> Answer:
    """Minimise, with what `solves` has kept of earlier programs."""
    solves = solves or Solves()
    solves.previous = answer = best_of(_answers(program, wish, budget, solves), budget)
    return answer


def best_of(answers: Iterator[Answer], budget: Budget) -> Answer:
    """The first answer that decides the program, or else the best that the limits allow."""
    best = next(answers)
    try:
        while not (best.is_decided or budget.ending) and (answer := next(answers, None)):
            best = min(best, answer, key=_rank)
    except KeyboardInterrupt:
        budget.was_interrupted = True
    except InputError:  # the first solve took the same input, so this form does not fit in memory
        pass
    is_cut_short = best.status == Status.STALLED or (
        budget.was_interrupted and best.status == Status.TIME_LIMIT
    )
    if is_cut_short and best.x is not None and (ending := budget.ending):
        return replace(best, cause=ending)
    return best


def continued(
    program: ConicProgram, form: Form, result: Result, budget: Budget, solves: Solves | None = None
) -> Iterator[Answer]:
    """The answer of a result, and then those of going on from an optimum that the program rejects."""
    yield (answer := _judged(program, form, result, budget, goes_on=False))
    share = 1.0
    for _ in range(CONTINUATIONS):
        place = answer.verdict.place
        if result.status != Status.OPTIMAL or (place.kind != "variable" and place.index in form.left_out):
            return
        share = min(share, result.errors.largest / budget.options.stop_tolerance_2)
        share /= MARGIN * answer.verdict.excess
        tighter = {name: max(share * getattr(budget.options, name), LEAST_TOLERANCE) for name in _TOLERANCES}
        _note(budget, f"The model itself has an error of {answer.verdict.error:.1e}; going on.")
        result = budget.charge((solves or Solves()).solve(form, budget.keywords() | tighter, result))
        yield (answer := _judged(program, form, result, budget, goes_on=True))


def _answers(program: ConicProgram, wish: Wish, budget: Budget, solves: Solves) -> Iterator[Answer]:
    if not program.cones.exponential:
        yield from _in_turn(program, solves.forms(program, wish), wish, budget, solves)
        return
    logarithms = Logarithms(program)
    for _ in range(CENTRINGS):
        forms = map(partial(Reduced, Steps([logarithms])), solves.forms(logarithms.reduced, wish))
        for answer in _in_turn(program, forms, wish, budget, solves):
            yield answer
            if closer := logarithms.recentred(answer.x, answer.y, budget.options.stop_tolerance_2):
                break
        else:
            return
        _note(budget, "The logarithms are taken again, around the point that was found.")
        logarithms, solves.previous = closer, None


def _in_turn(
    program: ConicProgram, forms: Iterator[Form], wish: Wish, budget: Budget, solves: Solves
) -> Iterator[Answer]:
    for k, form in enumerate(forms):
        if k or form.name == "dual":
            without = f", without its {len(form.left_out)} far inequalities" if len(form.left_out) else ""
            _note(budget, f"The log that follows is that of the model's {form.name} form{without}.")
        result = budget.charge(solves.solve(form, budget.keywords()))
        for answer in continued(program, form, result, budget, solves):
            yield answer
            if answer.direction is not None:
                yield _with_feasibility(program, wish, budget, answer)


def _with_feasibility(program: ConicProgram, wish: Wish, budget: Budget, ray: Answer) -> Answer:
    """A program with a ray is unbounded if it has a feasible point at all."""
    _note(budget, "The objective can improve without end; looking for a feasible point.")
    search = solve_conic(replace(program, c=np.zeros_like(program.c), H=None), wish, budget)
    if search.status == Status.OPTIMAL:
        return replace(ray, cause=Cause.UNBOUNDED)
    return search if search.status == Status.INFEASIBLE else ray


def _judged(program: ConicProgram, form: Form, result: Result, budget: Budget, *, goes_on: bool) -> Answer:
    """A first Ctrl-C ends the solves, but must not cost the point that they have found."""
    try:
        return judged(program, form, result, budget.options, goes_on=goes_on)
    except KeyboardInterrupt:
        budget.was_interrupted = True
        return judged(program, form, result, budget.options, goes_on=goes_on)


def _rank(answer: Answer) -> tuple[bool, bool, bool, float]:
    is_near = answer.status == Status.SUBOPTIMAL
    return not answer.is_decided, answer.direction is None, not is_near, answer.verdict.excess


def _note(budget: Budget, text: str) -> None:
    if budget.options.print_level >= 1:
        print(text, flush=True)
