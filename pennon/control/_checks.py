"""Tests of single arguments."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from pennon._runtime.errors import InputError


def number(name: str, value: Any, *, infinite: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise InputError(f"{name} must be a number that is not negative, not {value!r}")
    if value == math.inf and not infinite:
        raise InputError(f"{name} must be finite")
    return float(value)


def count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def refuse(name: str, array: np.ndarray, wrong: np.ndarray, cause: str = "") -> None:
    for i, j in np.argwhere(wrong):
        raise InputError(f"{name}[{i}, {j}] is {array[i, j]}{cause}")


def is_system(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("A", "B", "C", "D", "dt"))


def period(system: Any) -> Any:
    """Its dt as python-control has it, where None fits any. In SciPy, None means continuous time."""
    return 0 if system.dt is None and not hasattr(system, "isctime") else system.dt


def periods_agree(*periods: Any) -> bool:
    """As in python-control, True fits any but 0."""
    stated = [each for each in periods if each is not None]
    known = {float(each) for each in stated if each is not True}
    return len(known) <= 1 and not (0 in known and any(stated))


def is_list_of_matrices(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(_depth(item) == 2 for item in value)


def _depth(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    return getattr(value, "ndim", 0)
