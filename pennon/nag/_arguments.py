"""Checks of NAG-style arguments. They return private copies, with indices that count from 0."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any

import numpy as np

from pennon._problem import validation
from pennon._problem.repeats import first_repeat
from pennon._runtime.errors import InputError
from pennon.nag._errors import NagShapeError, NagTypeError, NagValueError


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise NagTypeError(f"{name} must be a string, not {type(value).__name__}")
    return value


def reals(name: str, value: Any) -> np.ndarray:
    """A vector. One number is a vector of length 1, and None one of length 0."""
    try:
        array = np.atleast_1d(validation.real_array(name, [] if value is None else value))
    except InputError as error:
        raise NagTypeError(str(error)) from None
    if array.ndim != 1:
        raise NagShapeError(f"{name} must be a vector, but has shape {array.shape}")
    return array


def integers(name: str, value: Any) -> np.ndarray:
    array = reals(name, value)
    try:
        return validation.indices(name, array)
    except InputError as error:
        raise NagTypeError(str(error)) from None


def real(name: str, value: Any) -> np.ndarray:
    """One number, as a vector of length 1."""
    array = reals(name, value)
    if len(array) != 1:
        raise NagTypeError(f"{name} must be one number, not {value!r}")
    return array


def integer(name: str, value: Any) -> int:
    return int(integers(name, real(name, value))[0])


def at_least(name: str, value: Any, least: int) -> int:
    number = integer(name, value)
    if number < least:
        raise NagValueError(f"{name} is {number}, but must be at least {least}", 6)
    return number


def finite(name: str, values: np.ndarray) -> np.ndarray:
    reject(~np.isfinite(values), name, values, "which is not a finite number", 8)
    return values


def positions(name: str, index: np.ndarray, count: int, errno: int) -> np.ndarray:
    """Indices from 1 to `count`, moved to count from 0."""
    reject((index < 1) | (index > count), name, index, f"outside the range 1 to {count}", errno)
    return index - 1


def position(name: str, value: Any, count: int, errno: int) -> int:
    return int(positions(name, np.array([integer(name, value)]), count, errno)[0])


def reject(wrong: np.ndarray, name: str, values: np.ndarray, why: str, errno: int) -> None:
    """Name the first wrong element of an argument."""
    if wrong.any():
        k = wrong.argmax()
        raise NagValueError(f"{name if len(values) == 1 else f'{name}[{k}]'} is {values[k]}, {why}", errno)


def same_length(**arrays: Sized) -> None:
    if len({len(array) for array in arrays.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise NagShapeError(f"the lengths must be equal, but {lengths}")


def has_length(name: str, array: Sized, length: int, meaning: str) -> None:
    if len(array) != length:
        raise NagValueError(f"{name} has length {len(array)}, but needs {length}: {meaning}", 4)


def no_repeats(names: str, *keys: np.ndarray) -> None:
    if repeat := first_repeat(keys):
        raise NagValueError(f"elements [{repeat[0]}] and [{repeat[1]}] of {names} name the same place", 8)


def coordinates(
    shape: tuple[int, int], matrix: np.ndarray | None = None, *, symmetric: bool, **given: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and values, given by name in that order.

    Where they hold several matrices, `matrix` says whose each entry is, and spare room at the end is ignored.
    """
    row_name, column_name, value_name = given
    row, column, value = arrays = [reals(name, array) for name, array in given.items()]
    same_length(**dict(zip(given, arrays, strict=True)))
    if matrix is None:
        matrix = np.zeros(len(value), np.int64)
    used = len(matrix)
    row = positions(row_name, integers(row_name, row[:used]), shape[0], 8)
    column = positions(column_name, integers(column_name, column[:used]), shape[1], 8)
    if symmetric:
        reject(row > column, row_name, row + 1, f"beyond {column_name}; give the upper triangle only", 8)
    no_repeats(f"{row_name} and {column_name}", matrix, row, column)
    return row, column, finite(value_name, value[:used])


def sides(infinity: float, **given: np.ndarray) -> np.ndarray:
    """Lower and upper bounds, given by name, as two columns with ±inf where they reach `infinity`."""
    same_length(**given)
    (lower_name, lower), (upper_name, upper) = given.items()
    reject(~(lower < infinity), lower_name, lower, f"but must be below {infinity:g}", 10)
    reject(~(upper > -infinity), upper_name, upper, f"but must be above {-infinity:g}", 10)
    reject(lower > upper, lower_name, lower, f"which is above {upper_name}", 10)
    both = np.column_stack([lower, upper])
    return np.where(abs(both) >= infinity, np.copysign(np.inf, both), both)
