"""The names that a CVXPY model has for the unknowns and the rows of its conic program."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from cvxpy.constraints import PSD, SOC
from cvxpy.problems.problem import Problem
from cvxpy.reductions.chain import Chain

from pennon._problem.layout import Layout
from pennon._problem.wording import Place, Vocabulary
from pennon.cvxpy._caller import Unpacking

# A longer constraint is cut short, since it may print whole matrices.
LONGEST_QUOTE = 60

_PRINTED_MATRIX = re.compile(r"\[\[.*?\]\]", re.DOTALL)
_SETTINGS = {"x0": "start", "warm_start": "another solve", "multistart": "a larger `starts`"}


class Names(Vocabulary):
    def setting(self, name: str) -> str:
        return _SETTINGS.get(name, name)


class CanonicalNames(Names):
    """For the form that CVXPY's reductions make, in which atoms have added variables and constraints."""

    def __init__(
        self, layout: Layout, canonical: Any, constraints: Sequence[Any], caller: Unpacking | None
    ) -> None:
        self._layout, self._canonical, self._constraints, self._caller = (
            layout,
            canonical,
            constraints,
            caller,
        )

    def place(self, place: Place) -> str:
        index = self._layout.first_row(place)
        if self._caller is None:
            return f"{'unknown' if place.kind == 'variable' else 'row'} {index} of the problem data"
        model, reductions, inverse_data = self._caller
        chain = Chain(None, reductions)
        renamed = chain.compose_var_id_map()
        owners = {new: v for v in model.variables() for new in [v.id, *renamed.get(v.id, [])]}
        if place.kind == "variable":
            columns = self._canonical.var_id_to_col
            found = max((key for key in columns if columns[key] <= place.index), key=columns.get)
            return variable_name(owners[found]) if found in owners else self._term({found}, owners)

        k, entry = locate((constraint.size for constraint in self._constraints), index)
        constraint = self._constraints[k]
        real = {imag: key for data in inverse_data for key, imag in getattr(data, "real2imag", {}).items()}
        final = chain.compose_constr_id_map()
        for stated in model.constraints:
            if final.get(stated.id, stated.id) == real.get(constraint.id, constraint.id):
                return constraint_name(model, stated, entry)
        involved = {variable.id for variable in constraint.variables()}
        if len(involved) == 1 and (owner := owners.get(*involved)) is not None and owner.domain:
            return attribute_name(owner)
        return self._term(involved, owners)

    def _term(self, involved: set[int], owners: dict[int, Any]) -> str:
        """What an atom has added, by the nearest of the user's variables."""
        links = [{variable.id for variable in constraint.variables()} for constraint in self._constraints]
        while not involved & owners.keys():
            grown = involved.union(*(link for link in links if link & involved))
            if grown == involved:
                return "a nonlinear term"
            involved = grown
        names = sorted({owners[key].name() for key in involved & owners.keys()})
        return f"a nonlinear term in {_shortened(', '.join(names))}"


def locate(sizes: Iterable[int], index: int) -> tuple[int, int]:
    """Which of the parts that lie end to end holds an index, and where."""
    starts = np.cumsum([0, *sizes])
    k = int(np.searchsorted(starts, index, side="right")) - 1
    return k, index - int(starts[k])


def variable_name(variable: Any) -> str:
    return f"the variable {variable.name()}"


def attribute_name(variable: Any) -> str:
    return f"the attributes of {variable.name()}"


def constraint_name(model: Problem, constraint: Any, entry: int) -> str:
    number = [stated.id for stated in model.constraints].index(constraint.id)
    name = f"constraints[{number}] ({constraint.label or _shortened(str(constraint))})"
    if isinstance(constraint, PSD | SOC) or not entry < constraint.size > 1:
        return name
    return f"entry {[int(i) for i in np.unravel_index(entry, constraint.shape, order='F')]} of {name}"


def _shortened(text: str) -> str:
    text = _PRINTED_MATRIX.sub("[...]", text)
    return textwrap.shorten(text[: 10 * LONGEST_QUOTE], LONGEST_QUOTE, placeholder=" ...")
