"""The solves behind the answers to one model, and what each leaves to the next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import pennon
from pennon._conic.answer import Answer
from pennon._conic.forms import Form, Wish, forms_of
from pennon._conic.program import ConicProgram
from pennon._conic.vectors import taken_apart
from pennon._linalg.sameness import is_same
from pennon._problem.result import Result, Status


class Solves:
    """Each is analysed afresh, and starts from the `previous` answer if that fits."""

    def __init__(self) -> None:
        self.previous: Answer | None = None

    def forms(self, program: ConicProgram, wish: Wish) -> Iterator[Form]:
        return forms_of(program, wish)

    def solve(self, form: Form, keywords: dict[str, Any], goes_on_from: Result | None = None) -> Result:
        keywords = keywords | {"warm_start": goes_on_from or self._warm_start(form)}
        return pennon.solve(form.problem, **keywords)

    def _warm_start(self, form: Form) -> Result | None:
        previous = self.previous
        if previous is None or previous.x is None or previous.status == Status.STALLED:
            return None
        problems = previous.problem, form.problem
        shapes = [(p.n_variables, p.n_linear, p.matrix_sizes, p.cone_sizes) for p in problems]
        return previous.result if previous.form == form.name and shapes[0] == shapes[1] else None


class _Built(NamedTuple):
    form: Form
    wish: Wish
    matrices: tuple  # of its program


class Series(Solves):
    """For a model with parameters. One Solver serves all solves, and the form that did best goes first."""

    def __init__(self) -> None:
        super().__init__()
        self._solver: pennon.Solver | None = None
        self._built: _Built | None = None  # the last form that was not merely moved

    def __reduce__(self) -> tuple:
        """CVXPY pickles and copies a model with its solver's cache."""
        return Series, ()

    def forms(self, program: ConicProgram, wish: Wish) -> Iterator[Form]:
        (vectors, matrices), built = taken_apart(program), self._built

        def kept(form: Form) -> Form:
            self._built = _Built(form, wish, matrices)
            return form

        if built and built.wish == wish and self.previous and self.previous.is_decided:
            moved = built.form.moved(vectors) if is_same(built.matrices, matrices) else None
            yield moved or kept(next(forms_of(program, replace(wish, form=built.form.name))))
            self.previous = None
        yield from map(kept, forms_of(program, wish))

    def solve(self, form: Form, keywords: dict[str, Any], goes_on_from: Result | None = None) -> Result:
        if self._solver is None:
            self._solver = pennon.Solver(form.problem)
        elif goes_on_from is None:
            self._solver.update(form.problem)
        is_warm = self.previous is not None and self.previous.form == form.name
        try:
            return self._solver.solve(warm_start=goes_on_from or is_warm, **keywords)
        finally:
            if keywords.get("backend"):  # nothing says when a series ends, and this may hold more than memory
                self._solver.close()
