"""NAG's names for the options, and NAG's numbers for the parts of a model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pennon._problem.wording import Place, Vocabulary
from pennon._runtime.options import TABLE
from pennon.nag._layout import NagLayout

_NAMES = {name: repr(option.title) for name, option in TABLE.items()} | {
    "x0": "x",
    "warm_start": "the returned x and 'Initial U = Keep Previous'",
    "multistart": "another start",
}


class NagVocabulary(Vocabulary):
    def __init__(self, layout: NagLayout) -> None:
        self._is_enabled = {
            "variable": layout.variables,
            "linear constraint": layout.rows,
            "matrix inequality": layout.blocks,
        }

    def setting(self, name: str) -> str:
        return _NAMES[name]

    def place(self, place: Place) -> str:
        """The core counts the enabled parts from 0, and NAG all of them from 1."""
        index = int(np.flatnonzero(self._is_enabled[place.kind])[place.index]) + 1
        return super().place(replace(place, index=index, row=None if place.row is None else place.row + 1))
