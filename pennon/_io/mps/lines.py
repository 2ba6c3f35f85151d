"""The lines of a section of an MPS file, which are read and checked all at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pennon._io.mps.fields import UNKNOWN, Fields

# Writers that cannot spell infinity use this.
INFINITY = 1e30


class Fault(Exception):
    """What is wrong with a line. Line 0 stands for the last that has been read."""

    def __init__(self, cause: str, line: int | np.integer = 0) -> None:
        self.cause, self.line = cause, int(line)


def unsupported(part: str, demand: str) -> str:
    return f"{part} asks for {demand}, which pennon does not support in MPS files"


@dataclass(frozen=True)
class Lines:
    """Each has `count` of the `fields`, from its `first`.

    A check only notes its first fault, so that the earliest of all can be raised. Until then, a
    faulty line goes on with whatever it has.
    """

    fields: Fields
    first: np.ndarray
    count: np.ndarray
    number: np.ndarray
    faults: list[Fault]

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: np.ndarray | slice) -> Lines:
        return replace(self, first=self.first[chosen], count=self.count[chosen], number=self.number[chosen])

    def field(self, place: int | np.ndarray) -> Fields:
        return self.fields[np.minimum(self.first + place, len(self.fields) - 1)]

    def words(self, k: int) -> list[bytes]:
        return list(self.fields[self.first[k] : self.first[k] + self.count[k]])

    def pairs(self) -> tuple[np.ndarray, Lines]:
        """The one or two pairs of a name and a value that end each line, after the line of each."""
        owner = np.repeat(np.arange(len(self)), 1 + (self.count >= 4))
        pairs, is_second = self[owner], np.diff(owner, prepend=-1) == 0
        return owner, replace(pairs, first=pairs.first + pairs.count % 2 + 2 * is_second)

    def uncommented(self, *names: Fields) -> Lines:
        """A word after the second that starts with $ and is none of the names starts a comment."""
        if b"$" not in self.fields.text:
            return self
        marks = np.flatnonzero(self.fields.start_with(b"$"))
        for known in names:
            marks = marks[self.fields[marks].places_in(known) == UNKNOWN]
        marks = np.r_[marks, len(self.fields) + 1]
        following = marks[np.searchsorted(marks, self.first + 2)]
        return replace(self, count=np.minimum(self.count, following - self.first))

    def refuse(self, is_wrong: np.ndarray, cause: Callable[[int], str]) -> None:
        if is_wrong.any():
            k = int(is_wrong.argmax())
            self.faults.append(Fault(cause(k), self.number[k]))

    def require_count(self, is_right: np.ndarray, rule: str) -> None:
        unknown = "is neither a section that pennon knows nor a whole line of data"
        self.refuse(self.count == 1, lambda k: f"{self.field(0).shown(k)} {unknown}")
        self.refuse(~is_right, lambda k: f"a line of {rule}, but this one has {self.count[k]} fields")

    def require_one_set(self, section: str, place: int) -> None:
        names = self.field(place)
        self.refuse(
            names.first_equal() > 0,
            lambda k: (
                f"{section} has a second set, {names.shown(k)} after {names.shown(0)}. Some solvers "
                "would ignore it and others merge them, so delete one or give both the same name"
            ),
        )

    def numbers(self, place: int | np.ndarray, may_be_infinite: bool | np.ndarray = False) -> np.ndarray:
        fields, is_open = self.field(place), np.broadcast_to(may_be_infinite, len(self))
        values = fields.floats()
        self.refuse(
            np.isnan(values) | (np.isinf(values) & ~is_open),
            lambda k: f"expected a {'' if is_open[k] else 'finite '}number, but found {fields.shown(k)}",
        )
        return np.where(is_open & (abs(values) >= INFINITY), np.copysign(np.inf, values), values)
