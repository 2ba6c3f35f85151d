"""The calls that change a model between solves."""

from __future__ import annotations

from typing import Any

import numpy as np

from pennon.nag import _arguments as check
from pennon.nag._errors import NagValueError, nag_call
from pennon.nag._handle import Handle, editable
from pennon.nag._model import NagModel, open_bounds

_KINDS = {
    "variable": ("x", "var"),
    "linear constraint": ("lc",),
    "matrix inequality": ("mi",),
    "quadratic constraint": ("qc",),
    "nonlinear constraint": ("nlc",),
    "cone": ("cn",),
    "residual": ("nls",),
}


@nag_call
def handle_add_vars(handle: Handle, nadd: int) -> int:
    """Add `nadd` free variables with zero coefficients, and return the new number of variables."""
    model = editable(handle).model
    count = check.at_least("nadd", nadd, 0)
    model.c = np.r_[model.c, np.zeros(count)]
    model.H.resize((model.n, model.n))
    if model.bounds is not None:
        model.bounds = np.r_[model.bounds, open_bounds(count)]
    return model.n


@nag_call
def handle_disable(handle: Handle, comp: str, idx: Any) -> None:
    """Leave variables ('X'), linear constraints ('LC') or matrix inequalities ('MI') out of the solves.

    They keep their numbers and can still be edited. Their slots in x, u and ua come back as NaN.
    """
    disabled, chosen = _selection(editable(handle).model, comp, idx)
    disabled |= chosen


@nag_call
def handle_enable(handle: Handle, comp: str, idx: Any) -> None:
    """Undo `handle_disable`."""
    disabled, chosen = _selection(editable(handle).model, comp, idx)
    disabled -= chosen


@nag_call
def handle_set_bound(handle: Handle, comp: str, idx: int, bli: float, bui: float) -> None:
    """Replace both bounds of one variable ('X') or linear constraint ('LC')."""
    state = editable(handle)
    model, kind = state.model, _kind(comp)
    if kind not in ("variable", "linear constraint", "nonlinear constraint"):
        raise NagValueError(f"comp is {comp!r}, but a {kind} has no bounds", 7)
    k = check.position("idx", idx, model.count(kind), 4)
    lower, upper = check.real("bli", bli), check.real("bui", bui)
    (sides,) = check.sides(state.settings["infinite_bound_size"], bli=lower, bui=upper)
    if kind == "variable":
        model.bounds = model.all_bounds()
        model.bounds[k] = sides
    else:
        model.rows[k].sides = sides


@nag_call
def handle_set_linobj_coeff(handle: Handle, idxci: int, ci: float) -> None:
    """Set one coefficient of a linear objective."""
    model = editable(handle).model
    if model.H.nnz:
        raise NagValueError("the objective is quadratic; replace it with handle_set_quadobj", 3)
    (model.c[check.position("idxci", idxci, model.n, 4)],) = check.finite("ci", check.real("ci", ci))


@nag_call
def handle_set_linconstr_coeff(handle: Handle, idlc: int, icolbj: int, bij: float) -> None:
    """Set the coefficient of variable `icolbj` in linear constraint `idlc`."""
    model = editable(handle).model
    row = model.rows[check.position("idlc", idlc, len(model.rows), 4)]
    column, value = check.position("icolbj", icolbj, model.n, 4), check.finite("bij", check.real("bij", bij))
    others = row.columns != column
    row.columns, row.values = np.r_[row.columns[others], column], np.r_[row.values[others], value]


def _kind(comp: str) -> str:
    word = " ".join(check.text("comp", comp).lower().split())
    for kind, short_forms in _KINDS.items():
        if word == kind or word in short_forms:
            return kind
    raise NagValueError(f"comp is {comp!r}, but must be 'X', 'LC' or 'MI'", 7)


def _selection(model: NagModel, comp: str, idx: Any) -> tuple[set[int], set[int]]:
    """The model's set of disabled parts of a kind, and the parts that `idx` names."""
    kind = _kind(comp)
    chosen = check.positions("idx", check.integers("idx", idx), model.count(kind), 4)
    return model.disabled.setdefault(kind, set()), set(chosen.tolist())
