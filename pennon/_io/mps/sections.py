"""What the lines of each section of an MPS file say."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pennon._io.mps.bounds import BoundLines, read_bounds
from pennon._io.mps.fields import UNKNOWN, Fields
from pennon._io.mps.layout import UNSUPPORTED
from pennon._io.mps.lines import Fault, Lines, unsupported
from pennon._io.text import shown

_SYNONYMS = {b"QMATRIX": b"QUADOBJ", b"QSECTION": b"QUADOBJ", b"OBJSEN": b"OBJSENSE"}
_SENSES = {b"MIN": False, b"MINIMIZE": False, b"MINIMISE": False}
_SENSES |= {b"MAX": True, b"MAXIMIZE": True, b"MAXIMISE": True}


class Coordinates(NamedTuple):
    """Entries of a matrix, each with its line."""

    row: np.ndarray = np.zeros(0, np.int64)
    column: np.ndarray = np.zeros(0, np.int64)
    value: np.ndarray = np.zeros(0)
    line: np.ndarray = np.zeros(0, np.int64)


class Sections:
    """The content of a file, with rows and columns numbered in its order."""

    def __init__(self) -> None:
        self.reached = 0  # the last line that has been read
        self.maximize: bool | None = None
        self.rows = self.columns = Fields.of(b"")  # their names
        self.undeclared: dict[int, int] = {}  # the line of each column that is not in COLUMNS
        self.kinds = np.zeros(0, "S1")
        self.linear, self.quadratic = Coordinates(), Coordinates()
        self.is_triangle = True  # of the quadratic entries
        self.marked = np.zeros(0, np.int64)  # the columns between integer markers
        self.vectors: dict[str, np.ndarray] = {}  # RHS and RANGES, with NaN where they give nothing
        self.bounds = BoundLines()
        self._objective_name: Lines | None = None
        self._markers = np.zeros(0, np.int64)  # their lines
        self._seen: set[bytes] = set()

    def read(self, sections: Iterator[tuple[Lines, Lines]]) -> None:
        for heading, lines in sections:
            keyword = heading.words(0)[0].upper() if heading else b""
            self.reached = int(heading.number.max(initial=0))
            if keyword == b"ENDATA":
                return self._close(sections)
            take = self._open(keyword, replace(heading, first=heading.first + 1, count=heading.count - 1))
            if lines:
                self.reached = int(lines.number[-1])
                take(lines)
            if lines.faults:
                fault = min(lines.faults, key=lambda fault: fault.line)
                self.reached = fault.line
                raise fault
        raise Fault("the file ends without ENDATA, so it may be cut short")

    def objective(self) -> int:
        """Its row, or -1 if there is none."""
        if not self._objective_name:
            return self.kinds.tobytes().find(b"N")
        name, line = self._objective_name.field(0), self._objective_name.number[0]
        (row,) = name.places_in(self.rows)
        if row == UNKNOWN or self.kinds[row] != b"N":
            raise Fault(f"OBJNAME is {name.shown(0)}, which is no row of type N", line)
        return int(row)

    def _open(self, heading: bytes, rest: Lines) -> Callable[[Lines], None]:
        """What takes the lines of this section. `rest` has the words after its heading."""
        if heading == b"QSECTION" and rest.count[0]:
            self._require_objective(rest.field(0))
        if heading in UNSUPPORTED:  # some writers give every heading, with or without content
            return partial(_refuse, unsupported(f"the {heading.decode()} section", UNSUPPORTED[heading]))
        section = _SYNONYMS.get(heading, heading)
        if section in self._seen:
            raise Fault(f"{heading.decode()} repeats an earlier section")
        self._seen.add(section)
        self.is_triangle &= heading != b"QMATRIX"
        takers: dict[bytes, Callable[[Lines], None]] = {
            b"OBJSENSE": self._take_sense,
            b"OBJNAME": self._take_objective_name,
            b"ROWS": self._take_rows,
            b"COLUMNS": self._take_columns,
            b"RHS": partial(self._take_vector, "RHS"),
            b"RANGES": partial(self._take_vector, "RANGES"),
            b"BOUNDS": self._take_bounds,
            b"QUADOBJ": self._take_quadratic,
        }
        if section in (b"OBJSENSE", b"OBJNAME") and rest.count[0]:
            takers[section](rest)
        return takers.get(section, _refuse_stray)

    def _require_objective(self, name: Fields) -> None:
        if (row := name.places_in(self.rows)[0]) == UNKNOWN:
            raise Fault(f"the row {name.shown(0)} is not in ROWS")
        if row != self.objective():
            raise Fault(unsupported("QSECTION for a row other than the objective", "quadratic constraints"))

    def _close(self, later: Iterator[tuple[Lines, Lines]]) -> None:
        for heading, _ in later:
            if heading.words(0)[0].upper() != b"ENDATA":
                raise Fault("a section follows ENDATA, where it would be ignored", heading.number[0])
        if b"COLUMNS" not in self._seen:
            raise Fault("the file has no COLUMNS section")
        if b"OBJSENSE" in self._seen and self.maximize is None:
            raise Fault("the OBJSENSE section says neither MIN nor MAX")
        if len(self._markers) % 2:
            raise Fault("this INTORG marker has no INTEND", self._markers[-1])

    def _take_sense(self, lines: Lines) -> None:
        for k, number in enumerate(lines.number):
            sense = b" ".join(lines.words(k))
            if sense.upper() not in _SENSES or self.maximize is not None:
                raise Fault(f"OBJSENSE takes one MIN or MAX, but found {shown(sense)}", number)
            self.maximize = _SENSES[sense.upper()]

    def _take_objective_name(self, lines: Lines) -> None:
        for k, number in enumerate(lines.number):
            if lines.count[k] > 1 or self._objective_name:
                raise Fault("OBJNAME takes one name", number)
            self._objective_name = lines

    def _take_rows(self, lines: Lines) -> None:
        lines = lines.uncommented()
        lines.require_count(lines.count == 2, "ROWS has a type and a name")
        kinds, names = lines.field(0), lines.field(1)
        self.kinds = kinds.map(lambda kind: kind.upper() if len(kind) == 1 else b"?", "S1")
        lines.refuse(
            ~np.isin(self.kinds, (b"N", b"E", b"L", b"G")),
            lambda k: f"the type of a row is N, E, L or G, not {kinds.shown(k)}",
        )
        self.rows, row = names.numbered()
        lines.refuse(row != np.arange(len(row)), lambda k: f"the row {names.shown(k)} is declared twice")

    def _take_columns(self, lines: Lines) -> None:
        lines = lines.uncommented(self.rows, self.columns)
        row = lines.field(1).places_in(self.rows)
        is_marker = (row == UNKNOWN) & (lines.count == 3)
        is_marker[is_marker] = lines[is_marker].field(1).map(lambda word: _unquoted(word) == b"MARKER", bool)
        _check_markers(lines[is_marker])
        self._markers = lines.number[is_marker]
        lines, row, is_inside = lines[~is_marker], row[~is_marker], np.cumsum(is_marker)[~is_marker] % 2 == 1
        rule = "COLUMNS has a column, and a row and a value once or twice"
        lines.require_count(np.isin(lines.count, (3, 5)), rule)
        self.columns, column = lines.field(0).numbered(self.columns)
        self._mark(lines, column, is_inside)
        owner, pairs = lines.pairs()
        row, is_second = row[owner], np.diff(owner, prepend=-1) == 0
        row[is_second] = pairs[is_second].field(0).places_in(self.rows)
        _require_rows(pairs, row)
        self.linear = Coordinates(row, column[owner], pairs.numbers(1), pairs.number)

    def _mark(self, lines: Lines, column: np.ndarray, is_inside: np.ndarray) -> None:
        is_marked = np.zeros(len(self.columns), bool)
        is_marked[column[::-1]] = is_inside[::-1]  # as its first line has it
        lines.refuse(
            is_marked[column] != is_inside,
            lambda k: f"the column {lines.field(0).shown(k)} is both inside and outside the integer markers",
        )
        self.marked = np.flatnonzero(is_marked)

    def _take_vector(self, section: str, lines: Lines) -> None:
        lines = lines.uncommented(self.rows, self.columns)
        lines.require_count(lines.count <= 5, f"{section} has a set, and a row and a value once or twice")
        lines[lines.count % 2 == 1].require_one_set(section, 0)
        _, pairs = lines.pairs()
        names = pairs.field(0)
        _require_rows(pairs, row := names.places_in(self.rows))
        kind = np.append(self.kinds, b"?")[row]  # the last is for UNKNOWN
        value = pairs.numbers(1, may_be_infinite=kind != b"N")
        before = value[names.first_equal()]
        pairs.refuse(
            before != value,
            lambda k: f"{section} gives {names.shown(k)} the value {value[k]} here, but {before[k]} before",
        )
        if section == "RHS":
            is_impossible = np.isinf(value) & (kind != np.where(value > 0, b"L", b"G"))
            pairs.refuse(
                is_impossible, lambda k: f"the right-hand side of {names.shown(k)} cannot be {value[k]}"
            )
        else:
            pairs.refuse(
                kind == b"N", lambda k: f"the row {names.shown(k)} is of type N, so it can have no range"
            )
        self.vectors[section] = np.full(len(self.kinds), np.nan)
        self.vectors[section][row[row != UNKNOWN]] = value[row != UNKNOWN]

    def _take_bounds(self, lines: Lines) -> None:
        self.bounds = read_bounds(
            lines.uncommented(self.rows, self.columns), self.columns, self._late_columns
        )

    def _take_quadratic(self, lines: Lines) -> None:
        lines.require_count(np.isin(lines.count, (3, 5)), "the quadratic section has two columns and a value")
        owner, pairs = lines.pairs()
        places = np.c_[
            0 * owner, pairs.first - lines.first[owner]
        ].ravel()  # of both names, in the file's order
        both = self._late_columns(lines[np.repeat(owner, 2)], places)
        self.quadratic = Coordinates(both[::2], both[1::2], pairs.numbers(1), pairs.number)

    def _late_columns(self, lines: Lines, place: np.ndarray) -> np.ndarray:
        """Those that a section other than COLUMNS names at this place of each line."""
        known = len(self.columns)
        self.columns, column = lines.field(place).numbered(self.columns)
        is_new = column >= known
        self.undeclared |= zip(
            column[is_new][::-1].tolist(), lines.number[is_new][::-1].tolist(), strict=True
        )
        return column


def _require_rows(pairs: Lines, row: np.ndarray) -> None:
    pairs.refuse(row == UNKNOWN, lambda k: f"the row {pairs.field(0).shown(k)} is not in ROWS")


def _check_markers(markers: Lines) -> None:
    """They must be INTORG and INTEND in turn."""
    words = markers.field(2).map(_unquoted, object)
    opens, closes, is_open = words == b"INTORG", words == b"INTEND", np.arange(len(markers)) % 2 == 1
    markers.refuse(~(opens | closes), lambda k: f"the marker {shown(words[k])} is not supported")
    markers.refuse(closes & ~is_open, lambda _: "this INTEND marker has no INTORG")
    markers.refuse(
        opens & is_open,
        lambda k: f"the INTORG marker on line {markers.number[k - 1]} has no INTEND before this one",
    )


def _unquoted(word: bytes) -> bytes:
    return word.upper().strip(b"'\"")


def _refuse_stray(lines: Lines) -> None:
    _refuse(f"expected a section such as ROWS, but found {shown(b' '.join(lines.words(0)))}", lines)


def _refuse(cause: str, lines: Lines) -> None:
    raise Fault(cause, lines.number[0])
