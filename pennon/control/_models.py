"""Plants from the user's matrices or state-space objects."""

from __future__ import annotations

from typing import Any

import numpy as np

from pennon._problem import validation as check
from pennon._runtime.errors import InputError
from pennon.control._checks import (
    count,
    is_list_of_matrices,
    is_system,
    number,
    period,
    periods_agree,
    refuse,
)
from pennon.control._plant import Plant

# What the rows and the columns of each matrix count.
_SHAPES = {
    "A": ("state", "state"),
    "B": ("state", "control input"),
    "C": ("measurement", "state"),
    "B1": ("state", "disturbance"),
    "C1": ("regulated output", "state"),
    "D11": ("regulated output", "disturbance"),
    "D12": ("regulated output", "control input"),
    "D21": ("measurement", "disturbance"),
    "D22": ("measurement", "control input"),
}
# The Gramians hold products of entries, so beyond this no figure can be computed.
LARGEST = 1e154


def checked_plants(given: dict[str, Any], dt: Any = 0, nmeas: Any = None, ncon: Any = None) -> list[Plant]:
    """The plants, from the matrices by their names or from the systems that stand in the place of A."""
    systems = _systems_in(given["A"])
    return _plants(_partitioned(systems, nmeas, ncon, given), _timebase(dt, systems))


def _timebase(dt: Any, systems: list[Any]) -> float:
    """0, True or the period that `dt` and the systems agree on."""
    if isinstance(dt, bool | np.bool_):
        dt = True if dt else 0
    elif dt is not None:
        dt = number("dt", dt)
    stated = [each for each in (dt or None, *map(period, systems)) if each is not None]
    if not periods_agree(*stated):
        raise InputError(f"dt and the systems must agree on one sampling period, but give {stated}")
    return next((float(each) for each in stated if each is not True), bool(stated) or 0)


def _systems_in(value: Any) -> list[Any]:
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not any(hasattr(item, "dt") for item in items):
        return []
    for item in items:
        if not is_system(item):
            raise InputError(f"a system must be a StateSpace, not a {type(item).__name__}: try control.ss")
    return items


def _partitioned(systems: list[Any], nmeas: Any, ncon: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The matrices that `given` names. Each system maps (w, u) to (z, y), and the counts are of y and u."""
    if not systems:
        if nmeas is not None or ncon is not None:
            raise InputError("nmeas and ncon split a StateSpace, so leave them out with matrices")
        return given
    if extra := [name for name, value in given.items() if name != "A" and value is not None]:
        raise InputError(f"the StateSpace holds the whole plant, so leave out {', '.join(extra)}")
    parts = []
    for system in systems:
        A, B, C, D = (check.real_array(name, getattr(system, name)) for name in "ABCD")
        nz = _rest("nmeas", nmeas, len(C), "output", "z" * ("C1" in given))
        nw = _rest("ncon", ncon, B.shape[1], "input", "w" * ("B1" in given))
        blocks = (A, B[:, nw:], C[nz:], B[:, :nw], C[:nz], D[:nz, :nw], D[:nz, nw:], D[nz:, :nw], D[nz:, nw:])
        parts.append(dict(zip(_SHAPES, blocks, strict=True)))
    return {name: [part[name] for part in parts] for name in given}


def _rest(name: str, value: Any, total: int, kind: str, other: str) -> int:
    """How many of a system's inputs or outputs are left for the other signal, if there is one."""
    if value is None and other:
        raise InputError(f"{name} is needed, to say how many of the last {kind}s are not in {other}")
    rest = 0 if value is None else total - count(name, value, 1)
    if rest < bool(other):
        need = f", and {other} needs one" if other else ""
        raise InputError(f"{name} is {value}, but the system has {total} {kind}{'s' * (total != 1)}{need}")
    return rest


def _plants(given: dict[str, Any], dt: float) -> list[Plant]:
    """A list of matrices has one for each plant, and anything else serves all of them."""
    lists = {name: value for name, value in given.items() if is_list_of_matrices(value)}
    lengths = {name: len(value) for name, value in lists.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"each list must have a matrix for each plant, but their lengths are {lengths}")
    found: list[Plant] = []
    for k in range(total := max(lengths.values(), default=1)):
        # One controller has to fit them all.
        known = dict(zip(("control input", "measurement"), found[0].gain_shape, strict=True)) if k else {}
        try:
            found.append(_plant(given | {name: value[k] for name, value in lists.items()}, known, dt))
        except InputError as error:
            raise InputError(f"plant {k}: {error}" if total > 1 else str(error)) from None
    return found


def _plant(given: dict[str, Any], counts: dict[str, int], dt: float) -> Plant:
    """A matrix that is left out is zero, and so is a D that is None or 0."""
    matrices = {}
    for name, value in given.items():
        if value is None and not name.startswith("D"):
            raise InputError(f"{name} must be a matrix, not None")
        array = check.real_array(name, 0 if value is None else value)
        if name.startswith("D") and array.ndim == 0 and array == 0:
            continue
        matrices[name] = _matrix(name, array, counts)
    for name, kinds in _SHAPES.items():
        matrices.setdefault(name, np.zeros([counts.get(kind, 0) for kind in kinds]))
    return Plant(**matrices, dt=dt)


def _matrix(name: str, array: np.ndarray, counts: dict[str, int]) -> np.ndarray:
    """Check a matrix against the counts that are known so far, and add those that it settles."""
    rows, columns = _SHAPES[name]
    shape = array.shape
    if array.ndim < 2:
        is_column = name.startswith("B") or counts.get(columns) == 1
        array = array.reshape((-1, 1) if is_column else (1, -1))
    if array.ndim != 2 or not array.size:
        hint = ". For several plants, give a list of matrices" * (array.ndim == 3)
        raise InputError(f"{name} must be a matrix with at least one entry, but has shape {shape}{hint}")
    if rows == columns and array.shape[0] != array.shape[1]:
        raise InputError(f"{name} must be square, but has shape {shape}")
    for line, kind, size in zip(("row", "column"), (rows, columns), array.shape, strict=True):
        if counts.setdefault(kind, size) != size:
            raise InputError(
                f"{name} must have a {line} for each {kind} ({counts[kind]}), but has shape {shape}"
            )
    refuse(name, array, ~np.isfinite(array))
    refuse(name, array, abs(array) > LARGEST, ", whose square overflows. Change the units")
    return array
