"""The name of a file, and what its suffixes say."""

from __future__ import annotations

import importlib
import os
from typing import Any

from pennon._runtime.errors import InputError

FilePath = str | os.PathLike[str]

COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}


def file_name(path: FilePath) -> str:
    try:
        name = os.fsdecode(path)
    except TypeError:
        raise InputError(f"path must be a file name, not {type(path).__name__}") from None
    if not name or "\0" in name:
        raise InputError(f"path must be a file name, not {name!r}")
    return name


def format_suffix(path: FilePath) -> str:
    """The suffix before that of any compression, in lower case."""
    stem, suffix = os.path.splitext(file_name(path).lower())
    return os.path.splitext(stem)[1] if suffix in COMPRESSIONS else suffix


def load_codec(module: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{name}: this Python was built without the {module} module") from None
