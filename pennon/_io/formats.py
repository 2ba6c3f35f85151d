"""Which format some content is in."""

from __future__ import annotations

import re
from typing import Literal

from pennon._runtime.errors import InputError

_LINE_WITH_CONTENT = re.compile(rb'(?m)^[ \t\v\f]*([^\s*"#%].{0,40})')
_OPENINGS: dict[Literal["cbf", "mps", "json", "sdpa"], re.Pattern[bytes]] = {
    "cbf": re.compile(rb"(?i)(VER|PSDVAR|VAR|PSDCON|CON)\b"),
    "mps": re.compile(rb"(?i)(NAME|ROWS|COLUMNS|OBJSEN(SE)?|OBJNAME)\b"),
    "json": re.compile(rb'\{\s*"[A-Za-z_]+"\s*:'),
    "sdpa": re.compile(rb"[-+.0-9,;(){}[\]\x1a]"),
}

# What Octave saves unless it is told otherwise, as text or binary, and HDF5.
_OTHER_WORKSPACE = re.compile(rb"(# Created by Octave.*\s+)?# name: \w+\s+# type: |Octave-1-[LB]|\x89HDF\r\n")


def is_other_workspace(content: bytes) -> bool:
    """Whether it holds saved variables, but not as a MAT-file."""
    return bool(_OTHER_WORKSPACE.match(content))


def is_matlab(content: bytes) -> bool:
    """MAT-files from version 5 on have 124 bytes of text, a version number and a byte-order mark."""
    return content[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI") or content.startswith(b"MATLAB ")


def text_format(text: bytes, name: str) -> Literal["cbf", "mps", "json", "sdpa"]:
    """The first word after the comments decides. SDPA starts with a number, perhaps in brackets."""
    line = _LINE_WITH_CONTENT.search(text)
    if not line:
        return "sdpa"
    for kind, opening in _OPENINGS.items():
        if opening.match(text, line.start(1)):
            return kind
    number, found = text.count(b"\n", 0, line.start()) + 1, line[1].decode(errors="replace").rstrip()
    raise InputError(f"{name}, line {number}: no file of SDPA, CBF, MPS or JSON starts with {found!r}")
