"""The name of a file, and what its suffixes say."""

from __future__ import annotations

import importlib
import os
from typing import Any

from pennon._runtime.errors import InputError

FilePath = str | os.PathLike[str]

COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
# Formats of problems, of arrays and of archives that nothing here writes.
FOREIGN_SUFFIXES = {
    *(".mps", ".qps", ".mat", ".lp", ".nl", ".sif", ".qplib", ".opf", ".ptf", ".task"),
    *(".npy", ".npz", ".pkl", ".pickle", ".h5", ".hdf5", ".xlsx"),
    *(".zip", ".tar", ".tgz", ".7z", ".zst", ".lz4", ".lzma", ".z"),
}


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
    return format_suffix(stem) if suffix in COMPRESSIONS else suffix


def output_name(path: FilePath) -> str:
    """The name of a file to write. It must not promise what the file would not hold."""
    name = file_name(path)
    if (suffix := format_suffix(name)) in FOREIGN_SUFFIXES:
        raise InputError(
            f"{name}: pennon does not write {suffix} files. Give a problem .dat-s, .cbf or .json and a "
            "solution .sol, with .gz, .bz2 or .xz after it for compression"
        )
    return name


def compression(name: str) -> Any:
    """The module that compresses a file of this name, or None."""
    module = COMPRESSIONS.get(os.path.splitext(name)[1].lower())
    return module and load_codec(module, name)


def load_codec(module: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{name}: this Python was built without the {module} module") from None
