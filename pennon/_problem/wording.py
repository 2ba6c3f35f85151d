"""Messages as text with named parts, so that each front door can speak of its user's model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple


class Setting(NamedTuple):
    """An option, an argument or a function, by its name in `pennon`."""

    name: str


@dataclass(frozen=True)
class Place:
    """A variable or a constraint of a Problem."""

    kind: Literal[
        "variable",
        "linear constraint",
        "matrix inequality",
        "second-order cone",
        "exponential cone",
        "power cone",
    ]
    index: int
    side: Literal["lower", "upper"] | None = None  # of a variable, if one of its bounds is meant
    row: int | None = None  # of a matrix inequality, if only the independent block around it is meant


Wording = tuple[str | Setting | Place, ...]


class Vocabulary:
    """The words of `pennon.solve`. A front door overrides those that it has its own for."""

    def text(self, wording: Wording) -> str:
        return "".join(map(self._word, wording))

    def setting(self, name: str) -> str:
        return name

    def place(self, place: Place) -> str:
        side = f"the {place.side} bound of " if place.side else ""
        row = "" if place.row is None else f" (at its row {place.row})"
        return f"{side}{place.kind} {place.index}{row}"

    def _word(self, part: str | Setting | Place) -> str:
        if isinstance(part, Setting):
            return self.setting(part.name)
        return self.place(part) if isinstance(part, Place) else part
