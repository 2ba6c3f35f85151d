"""The Problems that stand for a conic program, and what a Result of each claims about the program."""

from __future__ import annotations

import copy
import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from pennon._conic.cost import least_step_seconds, step_seconds
from pennon._conic.dual import Dual, least_size
from pennon._conic.multiplier_space import multiplier_basis
from pennon._conic.presolve.steps import Simplified, Steps
from pennon._conic.primal import PrimalForm
from pennon._conic.program import ConicProgram, far_rows, without_rows
from pennon._conic.vectors import Vectors
from pennon._problem.problem import Problem
from pennon._problem.progress import Cause
from pennon._problem.result import Result, Status
from pennon._runtime.errors import InputError

FORMS = ("auto", "primal", "dual")
# A later form is worth a try if it costs at most so many times the first, or a step so many seconds.
GROWTH, SHORT_STEP = 20.0, 0.15
# Without an objective, the dual has the solution 0, and takes many more steps to leave that along a proof.
IDLE_STEPS = 2.0
# A dual that leaves out far inequalities is solved in vain if one of them is active. One that has them as
# huge costs takes more steps.
FAR_STEPS = 1.5
# The way back from the dual leaves about this share of a proof where zeros should be.
DUST = 1e-14

_MIRRORED = {
    Cause.INFEASIBLE: Cause.UNBOUNDED,
    Cause.UNBOUNDED: Cause.INFEASIBLE,
    Cause.SEEMS_INFEASIBLE: Cause.SEEMS_UNBOUNDED,
    Cause.SEEMS_UNBOUNDED: Cause.SEEMS_INFEASIBLE,
}


@dataclass(frozen=True)
class Wish:
    """What the user may say about the form."""

    form: str = "auto"
    presolve: bool = True

    def __post_init__(self) -> None:
        if self.form not in FORMS:
            raise InputError(f"form must be one of {', '.join(FORMS)}, not {self.form!r}")
        if not isinstance(self.presolve, bool | np.bool_):
            raise InputError(f"presolve must be True or False, not {self.presolve!r}")


@dataclass(frozen=True)
class Claim:
    """What a solve says of the program, before anything is checked."""

    cause: Cause
    x: np.ndarray
    y: np.ndarray
    proofs: tuple[np.ndarray, ...] = ()  # to try: multipliers if it is infeasible, and otherwise directions


class Form(Protocol):
    name: str
    problem: Problem
    left_out: np.ndarray  # the rows that `problem` does not know of

    def claim(self, result: Result) -> Claim: ...

    def moved(self, vectors: Vectors) -> Form | None: ...


class Primal:
    name = "primal"
    left_out = np.zeros(0, np.int64)

    def __init__(self, program: ConicProgram) -> None:
        self._form = PrimalForm(program)
        self.problem = self._form.problem

    def claim(self, result: Result) -> Claim:
        form, given = self._form, result.certificate
        cause = Cause.INFEASIBLE if result.status == Status.INFEASIBLE else result._cause
        claim = Claim(cause, result.x, form.multiplier(result))
        if given is None:
            return claim
        proof = form.multiplier(given) if cause is Cause.INFEASIBLE else given.direction
        return replace(claim, proofs=(proof,))

    def moved(self, vectors: Vectors) -> Form | None:
        if (form := self._form.moved(vectors)) is None:
            return None
        other = copy.copy(self)
        other._form, other.problem = form, form.problem
        return other


class Reduced:
    """The form of the program that some steps lead to, as a form of the one before them."""

    def __init__(self, steps: Steps, form: Form) -> None:
        self._steps, self._form = steps, form
        self.name, self.problem, self.left_out = form.name, form.problem, form.left_out

    def claim(self, result: Result) -> Claim:
        steps, found = self._steps, self._form.claim(result)
        back = steps.contradiction if found.cause is Cause.INFEASIBLE else steps.ray
        return Claim(found.cause, *steps.back(found.x, found.y), tuple(map(back, found.proofs)))

    def moved(self, vectors: Vectors) -> Form | None:
        if len(self.left_out) or (found := self._steps.moved(vectors)) is None:
            return None
        form = self._form.moved(found[1])
        return form and Reduced(found[0], form)


class Dualised:
    name = "dual"

    def __init__(self, dual: Dual, form: Form, left_out: np.ndarray) -> None:
        self._dual, self._form, self.left_out = dual, form, left_out
        self.problem = self._form.problem

    def claim(self, result: Result) -> Claim:
        dual, found = self._dual, self._form.claim(result)
        claim = Claim(_MIRRORED.get(found.cause, found.cause), dual.point(found.y), dual.multiplier(found.x))
        if not found.proofs:
            return claim
        back = dual.multiplier if claim.cause is Cause.INFEASIBLE else dual.point
        proof = back(found.proofs[0], is_ray=True)
        return replace(claim, proofs=(proof, np.where(abs(proof) > DUST * abs(proof).max(), proof, 0.0)))

    def moved(self, vectors: Vectors) -> Form | None:
        if (found := self._dual.moved(vectors)) is None:
            return None
        form = self._form.moved(found[1])
        return form and Dualised(found[0], form, self.left_out)


# A form that is yet to be built, or None beside a lower estimate of one that is yet to be examined.
Candidate = tuple[float, Callable[[], Form] | None]


def forms_of(program: ConicProgram, wish: Wish) -> Iterator[Form]:
    """The forms that are worth a try, by predicted cost. Last comes the cheapest one without presolve."""
    most, tried = math.inf, []
    for is_presolved in (True, False) if wish.presolve else (False,):
        for seconds, build in _ranked(program, wish.form, is_presolved):
            if seconds > most:
                break
            if build is None:
                continue
            form, most = build(), min(most, max(GROWTH * seconds, SHORT_STEP))
            if is_presolved != wish.presolve:
                yield from [] if form.problem.n_variables in tried else [form]
                return
            tried.append(form.problem.n_variables)
            yield form


def _ranked(program: ConicProgram, wanted: str, is_presolved: bool) -> Iterator[Candidate]:
    """The merge is lazy, so the dual is examined only as far as its estimates keep it ahead."""
    presolved = Simplified(program, is_presolved)
    seconds = step_seconds(presolved.program)
    primal: list[Candidate] = [] if wanted == "dual" else [(seconds, partial(_primal, presolved))]
    duals = [] if wanted == "primal" else _duals(program, presolved, seconds)
    return heapq.merge(primal, duals, key=itemgetter(0))


def _primal(presolved: Simplified) -> Form:
    return Reduced(presolved, Primal(presolved.program))


def _duals(program: ConicProgram, presolved: Simplified, primal_seconds: float) -> Iterator[Candidate]:
    """The dual without the far inequalities, and then with them."""
    # A matrix has at least a quarter of its entries in the dual, and each unknown eliminates at most one.
    order = float(presolved.program.cones.semidefinite.max(initial=0))
    yield least_step_seconds(order, max(order**2 / 4 - len(presolved.program.c), 0.0)), None
    far = far_rows(program)
    steps = (1.0 if program.has_objective else IDLE_STEPS) * (FAR_STEPS if len(far) else 1.0)
    for left_out in (far, far[:0]) if len(far) else (far,):
        before = Simplified(without_rows(program, far), presolved.is_wanted) if len(left_out) else presolved
        basis = multiplier_basis(sp.csr_array(before.program.G), before.program.cones)
        # Long rows do not fill the primal's factor, so a larger dual is no cheaper for being sparse.
        yield primal_seconds * least_size(before.program, basis) / presolved.program.size, None
        dual = Dual(before.program, basis)
        after = Simplified(dual.program, presolved.is_wanted)
        yield steps * step_seconds(after.program), partial(_dualised, before, dual, after, left_out)


def _dualised(before: Simplified, dual: Dual, after: Simplified, left_out: np.ndarray) -> Form:
    return Reduced(before, Dualised(dual, _primal(after), left_out))
