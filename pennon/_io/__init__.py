"""Problems in files."""

from __future__ import annotations

from pennon._io.cbf.reader import read_cbf
from pennon._io.cbf.writer import cbf_text
from pennon._io.formats import is_matlab, is_other_workspace, text_format
from pennon._io.loading import read_content
from pennon._io.mps.reader import read_mps
from pennon._io.names import FilePath, file_name, format_suffix, output_name
from pennon._io.saving import write_atomically
from pennon._io.sdpa.reader import read_sdpa
from pennon._io.sdpa.writer import sdpa_text
from pennon._io.stored.reader import read_stored
from pennon._io.stored.writer import stored_text
from pennon._io.text import plain_bytes
from pennon._problem.problem import Problem, data_of
from pennon._runtime.errors import InputError

__all__ = ["read", "write"]


def read(path: FilePath) -> Problem:
    """Read a file in SDPA's, SeDuMi's or pennon's own format, or in CBF or MPS, compressed or not.

    The content decides the format, not the name. A malformed file raises InputError,
    and one that cannot be opened raises OSError.
    """
    return read_with_format(path)[0]


def read_with_format(path: FilePath) -> tuple[Problem, str]:
    name = file_name(path)
    content = read_content(name)
    if is_matlab(content):
        from pennon._io.sedumi.reader import read_sedumi

        return read_sedumi(content, name), "sedumi"
    if is_other_workspace(content):
        raise InputError(f"{name}: Octave's own formats and HDF5 are not supported. Save it with -v7")
    content = plain_bytes(content, name)
    readers = {"sdpa": read_sdpa, "cbf": read_cbf, "mps": read_mps, "json": read_stored}
    kind = text_format(content, name)
    return readers[kind](content, name), kind


def write(path: FilePath, problem: Problem) -> None:
    """Write a problem: as CBF if `path` ends in .cbf, in pennon's own format if in .json, and else as SDPA.

    A further .gz, .bz2 or .xz compresses it. What the format cannot hold raises InputError, as does the
    suffix of another format, such as .mps. An existing file is replaced only once the new one is complete.
    """
    text = {".cbf": cbf_text, ".json": stored_text}.get(format_suffix(output_name(path)), sdpa_text)
    write_atomically(path, text(data_of(problem)))
