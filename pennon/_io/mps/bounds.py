"""The BOUNDS section of an MPS file, and the bounds that hold where it says nothing."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pennon._io.mps.fields import UNKNOWN, Fields
from pennon._io.mps.lines import Lines, unsupported
from pennon._io.text import shown
from pennon._problem.repeats import sorted_places

# Two numbers that no type sets: one stands for the line's value, and one leaves a side alone.
VALUE, NEITHER = 2, 3
# The lower and the upper bound of each type, and whether it makes an integer.
_TYPES = {
    b"LO": (VALUE, NEITHER, False),
    b"UP": (NEITHER, VALUE, False),
    b"FX": (VALUE, VALUE, False),
    b"FR": (-np.inf, np.inf, False),
    b"MI": (-np.inf, NEITHER, False),
    b"PL": (NEITHER, np.inf, False),
    b"BV": (0, 1, True),
    b"LI": (VALUE, NEITHER, True),
    b"UI": (NEITHER, VALUE, True),
}
_UNSUPPORTED = {b"SC": "semi-continuous variables", b"SI": "semi-integer variables"}
_RULE = "BOUNDS has a type, a set, a column and a value"


class BoundLines(NamedTuple):
    """What each line says. NaN leaves a side alone."""

    column: np.ndarray = np.zeros(0, np.int64)
    lower: np.ndarray = np.zeros(0)
    upper: np.ndarray = np.zeros(0)
    is_integer: np.ndarray = np.zeros(0, bool)

    def with_defaults(self, n: int, marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A column between markers is binary if no line names it, as in CPLEX and HiGHS."""
        lower, upper = np.full(n, np.nan), np.full(n, np.inf)
        upper[np.setdiff1d(marked, self.column)] = 1.0
        for side, given in ((lower, self.lower), (upper, self.upper)):
            side[self.column[~np.isnan(given)]] = given[~np.isnan(given)]
        return np.where(np.isnan(lower), np.where(upper < 0, -np.inf, 0.0), lower), upper


def read_bounds(
    lines: Lines, declared: Fields, columns_at: Callable[[Lines, np.ndarray], np.ndarray]
) -> BoundLines:
    lines.require_count(lines.count > 1, _RULE)
    places = {kind: k for k, kind in enumerate(_TYPES)}
    kind = lines.field(0).map(lambda word: places.get(word.upper(), -1))
    lines.refuse(kind < 0, lambda k: _unknown_type(lines.words(k)[0]))
    lower, upper, is_integer = np.array([*_TYPES.values()])[kind].T

    has_value = (lower == VALUE) | (upper == VALUE) | (lines.count == 4)
    # Some writers give FR, MI, PL and BV a number, which means nothing.
    is_unclear = ~has_value & (lines.count == 3)
    has_value[is_unclear] = _are_numbers(lines[is_unclear].field(2), declared)
    value = np.zeros(len(lines))
    value[has_value] = lines[has_value].numbers(lines.count[has_value] - 1, may_be_infinite=True)

    place = lines.count - 1 - has_value  # of the column
    lines.require_count(np.isin(place, (1, 2)), _RULE)
    lines[place == 2].require_one_set("BOUNDS", 1)
    column, names = columns_at(lines, place), lines.field(place)
    lower, upper = (
        np.select([side == VALUE, side == NEITHER], [value, np.nan], side) for side in (lower, upper)
    )
    is_impossible = (lower == np.inf) | (upper == -np.inf)
    lines.refuse(is_impossible, lambda k: f"no value of {names.shown(k)} can meet the bound {value[k]}")
    for side in (lower, upper):
        is_set = ~np.isnan(side)
        _refuse_changes(lines[is_set], names[is_set], column[is_set], side[is_set])
    return BoundLines(column, lower, upper, is_integer == 1)


def _are_numbers(words: Fields, declared: Fields) -> np.ndarray:
    is_number = words.places_in(declared) == UNKNOWN
    is_number[is_number] = ~np.isnan(words[is_number].floats())
    return is_number


def _refuse_changes(lines: Lines, names: Fields, column: np.ndarray, side: np.ndarray) -> None:
    """Only an infinite bound may be replaced."""
    order, is_repeat = sorted_places([column])
    before = side.copy()
    before[order[is_repeat]] = side[order[:-1][is_repeat[1:]]]
    lines.refuse(
        np.isfinite(before) & (before != side),
        lambda k: f"the bound of {names.shown(k)} is {side[k]} here, but {before[k]} before",
    )


def _unknown_type(kind: bytes) -> str:
    if kind.upper() in _UNSUPPORTED:
        return unsupported(f"the bound type {kind.upper().decode()}", _UNSUPPORTED[kind.upper()])
    return f"expected a bound of type LO, UP, FX, FR, MI, PL, BV, LI or UI, but found {shown(kind)}"
