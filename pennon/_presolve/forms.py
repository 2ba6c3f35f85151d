"""The forms in which a problem may be solved: as stated, simplified or as its dual, by predicted cost."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter

import numpy as np

from pennon._linalg.cholesky import generic_vector
from pennon._linalg.sameness import is_same
from pennon._presolve.dual.dual import Dual
from pennon._presolve.exposed import ExposedFace
from pennon._presolve.face import Face, may_have_face
from pennon._presolve.far import WithoutRows, are_far
from pennon._presolve.prices import (
    LEAST_STEP,
    SLIGHT_BYTES,
    STEPS,
    VARIABLE_BYTES,
    NewtonCost,
    data_bytes,
    least_step_seconds,
    pause_before,
)
from pennon._presolve.reduction import Chain, Reduction
from pennon._presolve.rotation import RotatedCones
from pennon._presolve.rows import MergedRows
from pennon._presolve.substitution import Substitution
from pennon._presolve.symmetry.averaged import Averaged
from pennon._presolve.symmetry.search import in_blocks, may_search, symmetry_steps
from pennon._presolve.symmetry.signs import Pinched
from pennon._presolve.task import Task
from pennon._problem.data import ProblemData
from pennon._runtime.errors import InputError
from pennon._runtime.memory import available_bytes
from pennon._runtime.meter import Checkpoint
from pennon._runtime.options import Options

# A round of substitution passes over all the data, so it must remove this share of the unknowns.
WORTHWHILE = 0.03
# Each round takes a third of a chain of equalities at least, or one degree from a polynomial.
ROUNDS = 30
# A later form is worth a try if it costs at most so many times the first, or a step so many seconds.
GROWTH, SHORT_STEP = 20.0, 0.15
# A form that its author chose gives way only to one that is predicted to be this many times as fast.
GAIN = 2.0
# Without an objective, the dual has the solution 0, and takes many more steps to leave that along a proof.
IDLE_STEPS = 2.0
# A dual that leaves out far inequalities is solved in vain if one of them is active. One that has them as
# huge costs takes more steps.
FAR_STEPS = 1.5
# With Newton steps of fewer seconds than this, a symmetry would not repay the search for it.
BRIEF_STEP = 5 * LEAST_STEP
# The least price of a dual's step: the shortest of all steps, and its share of two more for the building.
LEAST_DUAL = (1 + 2 / STEPS) * LEAST_STEP


@dataclass(frozen=True, eq=False)
class Form(Chain):
    """It is the problem as stated if it has no steps. Otherwise they begin with those of its task."""

    task: Task
    is_simplified: bool = False  # there is nothing left for `simplified` to find

    @property
    def name(self) -> str:
        return "dual" if self.find(Dual) else "primal"

    @property
    def is_symmetric(self) -> bool:
        return bool(self.find(Pinched) or self.find(Averaged))

    @property
    def left_out(self) -> int:
        """The number of far inequalities."""
        return step.count if (step := self.find(WithoutRows)) else 0

    @property
    def outline(self) -> tuple:
        """Two forms with the same are as a rule the same."""
        return self.name, self.left_out, self.reduced.n, int(self.reduced.sizes.sum())

    @property
    def reasons(self) -> tuple[str, ...]:
        """For the log."""
        if self.is_symmetric:
            return (f"By symmetry, the {self.name} form needs only {self.reduced.n} unknowns.",)
        if self.name == "dual":
            without = f", without its {self.left_out} far inequalities" if self.left_out else ""
            return (f"The problem's dual form is solved{without}.",)
        removed = self.data.n - self.reduced.n
        if self.find(ExposedFace):
            return ("The constraints have no interior, so the problem is solved on their face.",)
        return (f"Presolve has taken out {removed} unknowns.",) if removed > 0 else ()

    @cached_property
    def cost(self) -> NewtonCost:
        return NewtonCost.of(self.reduced if self.steps else self.task.reduced)

    @property
    def seconds(self) -> float:
        """Of a Newton step."""
        return self.cost.step_seconds

    def moved(self, task: Task) -> Form | None:
        """The same form of another problem, if that differs only in its vectors."""
        if not self.steps:
            return Form(task.data, (), task, self.is_simplified)
        if not is_same(task.reduced.matrices, self.task.reduced.matrices):
            return None
        form = Form(task.data, task.steps, task, self.is_simplified)
        for step in self.steps[len(task.steps) :]:
            if (moved := step.moved(form.reduced)) is None:
                return None
            form = form.then(moved)
        return form


# A form with its price, or None beside a lower estimate of one that is yet to be built.
Priced = tuple[float, Form | None]


class Forms:
    """Those of a task after some `first` steps, each built only when it may be the next.

    The form of a problem that `is_modelled` is an accident of the modelling layer, so it has no advantage.
    """

    def __init__(
        self, task: Task, options: Options, checkpoint: Checkpoint, is_modelled: bool, *first: Reduction
    ) -> None:
        self.options, self._checkpoint, self._is_modelled = options, checkpoint, is_modelled
        self.task, self._base = task, Form(task.data, task.steps, task).then(*first)
        self._stated = self._base if first else Form(task.data, (), task)
        self._may_change = task.stated.has_linear_constraints and not task.stated.custom
        if options.form == "dual" and not (self._may_change and task.is_convex):
            raise InputError("form is 'dual', but that needs a convex problem with every block's entries")

    def __iter__(self) -> Iterator[Form]:
        """Those that are worth a try: the best of the usual ones by its symmetry, as it is, and on a face."""
        others = self._usual()
        best = next(others)
        forms = itertools.chain(self._symmetric(best), [best], self._on_face(), others)
        yield (first := next(forms))
        yield from (form for form in forms if _is_affordable(form.seconds, first))

    def _symmetric(self, form: Form) -> Iterator[Form]:
        options, data = self.options, form.reduced if form.steps else self._base.reduced
        if (
            options.needs_stated_blocks
            or options.has_plug_in
            or not (self._may_simplify and self.task.is_convex)
        ):
            return
        if not (len(data.sizes) and form.seconds > BRIEF_STEP):
            return
        if not may_search(data, room := available_bytes(options.memory_limit)):
            return
        base = form.then(*in_blocks(data)) if form.steps else self._merged
        found = base.then(*symmetry_steps(base.reduced, self._checkpoint))
        if found.is_symmetric and found.seconds < form.seconds / GAIN:
            yield found
            for seconds, dual in (
                self._duals(found, room) if (found.name, options.form) == ("primal", "auto") else ()
            ):
                if not _is_affordable(seconds, found):  # which spares building it
                    return
                if dual:
                    yield dual

    def _on_face(self) -> Iterator[Form]:
        if self._may_simplify and self.options.form != "dual":
            rotated = self._merged.then(RotatedCones(self._merged.reduced))  # t - u₁ may be zero
            if (form := _simplify(rotated, self._checkpoint, exposes=True)).find(ExposedFace):
                yield form

    def _usual(self) -> Iterator[Form]:
        """Last comes the cheapest that is not simplified."""
        options, tried = self.options, list[Form]()
        is_kept = not self._may_change or not (options.is_accelerated or self._is_open)
        pause_before(self._base.reduced, self._checkpoint)
        if is_kept or self._is_stated_first():
            tried.append(self._stated)
            yield self._stated
        for is_simplified in () if is_kept else (False,) if options.presolve == "no" else (True, False):
            for seconds, form in self._ranked(options.form, is_simplified):
                if tried and not _is_affordable(seconds, tried[0]):
                    break
                if form and not any(form.outline == other.outline for other in tried):
                    tried.append(form)
                    yield form
                if form and not is_simplified and options.presolve != "no":
                    break

    def like(self, earlier: Form) -> Form:
        """The form that did best for a similar problem."""
        if earlier.is_symmetric or (not earlier.steps and not earlier.is_simplified and self._has_face):
            return next(iter(self))
        is_as_stated = bool(earlier.steps) or not self._stated.steps
        if is_as_stated and (moved := earlier.moved(self.task)):
            return moved
        if not (self._may_change and self.task.is_convex):
            return next(iter(self))
        return next(form for _, form in self._ranked(earlier.name, earlier.is_simplified) if form)

    @cached_property
    def zeros(self) -> np.ndarray | None:
        """Which unknowns are zero at every feasible point, if the problem has a face.

        The judge may ask once the time is up, so this passes no checkpoint.
        """
        if not self._has_face:
            return None
        form = vars(self).get("_simplified") or _simplify(self._merged, lambda: None)
        return form.point(generic_vector(form.reduced.n)) == 0

    @property
    def _may_simplify(self) -> bool:
        return self._may_change and self.options.is_accelerated and self.options.presolve != "no"

    @property
    def _is_open(self) -> bool:
        """Whether the stated form has no advantage.

        Files state nonsymmetric cones as a modelling layer would. Unsimplified, some take twice as long.
        """
        is_modelled = self._is_modelled or (len(self.task.data.nonsymmetric) and not self.options.has_plug_in)
        return bool(is_modelled) or self.options.presolve == "yes" or self.options.form == "dual"

    @cached_property
    def _has_face(self) -> bool:
        if not (self._may_change and may_have_face(self._base.reduced)):
            return False
        return Face.find(self._merged.reduced) is not None

    def _is_stated_first(self) -> bool:
        """A plug-in may count on the user's variables."""
        options = self.options
        if self._is_open or (options.presolve != "no" and not options.has_plug_in and self._has_face):
            return False
        if options.has_plug_in or GAIN * _least_share(self.task.reduced, self.task.is_convex) > 1:
            return True
        most = self._stated.seconds / GAIN
        others = self._ranked(options.form, options.presolve != "no") if most > LEAST_STEP else ()
        for seconds, form in others:
            if form or seconds > most:
                return seconds > most
        return True

    @cached_property
    def _merged(self) -> Form:
        return self._base.then(MergedRows(self._base.reduced))

    @cached_property
    def _simplified(self) -> Form:
        return _simplify(self._merged, self._checkpoint)

    def _ranked(self, wanted: str, is_simplified: bool) -> Iterator[Priced]:
        """The merge is lazy, so the dual is examined only as far as its estimates keep it ahead.

        A dual that is `wanted` goes first whatever it costs.
        """
        merged = self._simplified if is_simplified else self._merged
        is_changed = len(merged.steps) > len(self._merged.steps)
        primal = merged if is_changed else replace(self._stated, is_simplified=is_simplified)
        if wanted == "dual":
            return itertools.chain(self._duals(merged, math.inf), [(merged.seconds, primal)])
        room = available_bytes(self.options.memory_limit)
        duals = self._duals(merged, room) if wanted == "auto" and self.task.is_convex else ()
        return heapq.merge([(merged.seconds, primal)], duals, key=itemgetter(0))

    def _duals(self, primal: Form, room: float) -> Iterator[Priced]:
        """The dual without the far inequalities, and then with them, if its data fits in `room` bytes."""
        # A matrix has at least a quarter of its entries in the dual, and each unknown eliminates at most one.
        order = float(primal.reduced.sizes.max(initial=0))
        yield LEAST_DUAL + least_step_seconds(order, max(order**2 / 4 - primal.reduced.n, 0.0)), None
        is_far, size = are_far(self._merged.reduced), primal.reduced.n + primal.reduced.n_equalities
        steps = (1.0 if primal.reduced.has_objective else IDLE_STEPS) * (FAR_STEPS if is_far.any() else 1.0)
        near = [self._merged.then(WithoutRows(self._merged.reduced, is_far))] if is_far.any() else []
        simplify = partial(_simplify, checkpoint=self._checkpoint) if primal.is_simplified else lambda f: f
        for form in (*map(simplify, near), primal):
            pause_before(form.reduced, self._checkpoint)
            dual = Dual(form.reduced)
            # A larger dual is cheaper only if it is rid of the primal's long rows.
            yield (primal.seconds - primal.cost.row_seconds) * dual.least_size / max(size, 1), None
            if VARIABLE_BYTES * dual.least_size > max(room, SLIGHT_BYTES):
                continue
            pause_before(form.reduced, self._checkpoint)
            form = form.then(dual.built())
            pause_before(form.reduced, self._checkpoint)
            form = simplify(form.then(MergedRows(dual.reduced))) if form.is_simplified else form
            if data_bytes(form.reduced) <= room:
                yield steps * _with_equalities(form), form


def _with_equalities(form: Form) -> float:
    """The seconds of a step. Equalities cost steps and digits, as if each were a further unknown."""
    growth, linear = 1 + form.reduced.n_equalities / max(form.reduced.n, 1), form.cost.vector_seconds
    return growth * linear + growth**3 * (form.seconds - linear)


def _is_affordable(seconds: float, first: Form) -> bool:
    return seconds <= max(GROWTH * first.seconds, SHORT_STEP)


def _simplify(form: Form, checkpoint: Checkpoint, exposes: bool = False) -> Form:
    """Its rows are merged, before and after."""
    for _ in range(ROUNDS):
        pause_before(form.reduced, checkpoint)
        if face := Face.find(form.reduced) or (ExposedFace.find(form.reduced) if exposes else None):
            form = form.then(face, MergedRows(face.reduced))
        pause_before(form.reduced, checkpoint)
        if substitution := Substitution.find(form.reduced, 0.0 if face else WORTHWHILE):
            form = form.then(substitution, MergedRows(substitution.reduced))
        if not (face or substitution):
            break
    return replace(form, is_simplified=True)


def _least_share(data: ProblemData, has_dual: bool) -> float:
    """Of the Newton system's order, about what substitution or the dual could leave."""
    is_equality, orders = data.row_lower == data.row_upper, data.sizes.astype(float)
    sides = sum(np.isfinite(side).sum() for side in (data.lower, data.upper, data.row_lower, data.row_upper))
    rows = sides - is_equality.sum() + len(data.cones.h) + orders @ (orders + 1) / 2
    dual = rows + np.count_nonzero(np.diff(data.H.indptr)) - data.n
    size, ties = data.n + is_equality.sum(), np.count_nonzero(is_equality & (np.diff(data.B.indptr) <= 2))
    return min(dual if has_dual else size, size - 2 * ties) / size if size else math.inf
