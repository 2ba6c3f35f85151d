"""The sequences of a Result, whose items are formed only when they are read."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, overload

# A longer sequence is shown by its length alone.
MOST_SHOWN = 10


class Lazy(Sequence[Any]):
    """It indexes and slices like a list."""

    _noun = "matrices"

    @property
    def _is_cheap(self) -> bool:
        """Whether an item may be formed just to be shown."""
        return True

    @abstractmethod
    def _item(self, k: int) -> Any:
        """For 0 <= k < len(self)."""

    @overload
    def __getitem__(self, index: int) -> Any: ...
    @overload
    def __getitem__(self, index: slice) -> list[Any]: ...
    def __getitem__(self, index: int | slice) -> Any:
        places = range(len(self))
        return list(map(self._item, places[index])) if isinstance(index, slice) else self._item(places[index])

    def __repr__(self) -> str:
        is_shown = len(self) <= MOST_SHOWN and self._is_cheap
        return repr(list(self)) if is_shown else f"<{len(self)} {self._noun}>"
