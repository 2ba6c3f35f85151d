"""Many words of a text at once, held as offsets, since a Python object for each is several times slower."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pennon._io.text import floats, shown

UNKNOWN = -1

_IS_WORD = bytes(not bytes([code]).isspace() for code in range(256))
_NUMBER_SPELLINGS = bytes.maketrans(b"dD_\0", b"ee??")  # Python alone would read 1_0
# So many bytes sort as one integer, which is much faster than a string.
_KEY = np.dtype(np.uint64)


@dataclass(frozen=True)
class Fields:
    text: bytes
    start: np.ndarray
    stop: np.ndarray

    @staticmethod
    def of(text: bytes) -> Fields:
        is_word = np.frombuffer(text.translate(_IS_WORD), bool)
        edges = np.flatnonzero(np.diff(is_word, prepend=False, append=False))
        return Fields(text, edges[::2], edges[1::2])

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, chosen: np.ndarray | slice) -> Fields:
        return Fields(self.text, self.start[chosen], self.stop[chosen])

    def __iter__(self) -> Iterator[bytes]:
        return map(self.text.__getitem__, map(slice, self.start.tolist(), self.stop.tolist()))

    def shown(self, k: int | np.integer) -> str:
        return shown(self.text[self.start[k] : self.stop[k]])

    def start_with(self, characters: bytes) -> np.ndarray:
        """Which have one of these as their first."""
        is_listed = np.isin(np.arange(256), list(characters))
        return is_listed[np.frombuffer(self.text, np.uint8)[self.start]]

    def map(self, function: Callable[[bytes], object], dtype: type | str = np.int64) -> np.ndarray:
        """Its value for each field. It is called once for each distinct one."""
        distinct, place = self.numbered()
        return np.array(list(map(function, distinct)), dtype)[place]

    def numbered(self, known: Fields | None = None) -> tuple[Fields, np.ndarray]:
        """The distinct ones, after some `known` ones of the same text, and the place of each among all."""
        known = known or self[:0]
        every = Fields(self.text, np.append(known.start, self.start), np.append(known.stop, self.stop))
        first = every.first_equal()
        is_new = first == np.arange(len(first))
        return every[is_new], (np.cumsum(is_new) - 1)[first[len(known) :]]

    def places_in(self, known: Fields) -> np.ndarray:
        place = self.numbered(known)[1]
        return np.where(place < len(known), place, UNKNOWN)

    def first_equal(self) -> np.ndarray:
        """For each field, the first that is spelt the same."""
        first = np.zeros(len(self), np.int64)
        for chosen, letters in self._by_length():
            distinct, label = np.unique(_keys(letters), return_inverse=True)
            earliest = np.full(len(distinct), len(self))
            np.minimum.at(earliest, label, chosen)
            first[chosen] = earliest[label]
        return first

    def floats(self) -> np.ndarray:
        """NaN stands for a field that is no number."""
        values = np.zeros(len(self))
        for chosen, letters in self._by_length():
            plain = letters.tobytes().translate(_NUMBER_SPELLINGS)
            values[chosen] = floats(np.frombuffer(plain, f"S{letters.shape[1]}").tolist())
        return values

    def _by_length(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The fields of each length, and a row of bytes for each. So one long name does not pad them all."""
        length = self.stop - self.start
        for width in np.flatnonzero(np.bincount(length)).tolist():
            chosen = np.flatnonzero(length == width)
            windows = np.ndarray(len(self.text) - width + 1, f"V{width}", self.text, strides=(1,))
            yield chosen, windows[self.start[chosen]].view(np.uint8).reshape(-1, width)


def _keys(letters: np.ndarray) -> np.ndarray:
    """They are equal where the rows are. Long names seldom differ in more than a few places."""
    if letters.shape[1] > _KEY.itemsize:
        letters = letters[:, (letters != letters[0]).any(axis=0)]
    padded = np.zeros((len(letters), max(letters.shape[1], _KEY.itemsize)), np.uint8)
    padded[:, : letters.shape[1]] = letters
    return padded.view(_KEY if padded.shape[1] == _KEY.itemsize else f"S{padded.shape[1]}")[:, 0]
