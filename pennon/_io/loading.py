"""The bytes of a file, decompressed within the limits on size."""

from __future__ import annotations

import io
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO

from pennon._io import limits
from pennon._io.names import FilePath, file_name, load_codec
from pennon._runtime import memory
from pennon._runtime.errors import InputError

# Browsers sometimes compress a compressed download again; deeper nesting is no accident.
MOST_LAYERS = 2
# Large enough to make the loop free, small enough to overshoot a limit by little.
CHUNK = 2**20
# A decompressor copies what it is given beyond its stream, so many short streams need small portions.
FEED = 2**14

_MAGIC = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "lzma"}
_NO_PADDING = re.compile(rb"[^\0\s\x1a]")
_ARCHIVES = (
    (0, b"PK\3\4", "zip"),
    (0, b"\x28\xb5\x2f\xfd", "zstd"),
    (257, b"ustar\0", "tar"),
    (257, b"ustar  \0", "tar"),
)


def read_content(path: FilePath) -> bytes:
    """The bytes of a file, decompressed."""
    name = file_name(path)
    limit = limits.expanded_bytes()
    with open(name, "rb") as file:
        status = os.fstat(file.fileno())
        limits.require_reading(name, status.st_size * limits.MEMORY_PER_BYTE)
        content = file.read() if stat.S_ISREG(status.st_mode) else _joined(_chunks(file), name, limit)
    for _ in range(MOST_LAYERS):
        for magic, module in _MAGIC.items():
            if content.startswith(magic):
                content = _decompress(content, module, name, limit)
                break
    for offset, magic, kind in _ARCHIVES:
        if content.startswith(magic, offset):
            raise InputError(f"{name}: this is a {kind} archive. Unpack it first")
    return content


def _chunks(stream: BinaryIO) -> Iterator[bytes]:
    while chunk := stream.read(CHUNK):
        yield chunk


def _joined(chunks: Iterable[bytes], name: str, limit: float) -> bytes:
    content = io.BytesIO()
    for chunk in chunks:
        content.write(chunk)
        if content.tell() > limit:
            raise InputError(
                f"{name}: it expands to more than {memory.size(limit)}, the limit for compressed files "
                "and pipes. If it really is that large, store it as a plain file first"
            )
    return content.getvalue()


def _decompress(content: bytes, module: str, name: str, limit: float) -> bytes:
    codec = load_codec(module, name)
    if module == "gzip":
        chunks = _chunks(codec.open(io.BytesIO(content)))
    else:
        chunks = _every_stream(content, codec.BZ2Decompressor if module == "bz2" else codec.LZMADecompressor)
    try:
        return _joined(chunks, name, limit)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each codec has its own, and they share no other base
        raise InputError(f"{name}: the compressed data is damaged or cut short ({error})") from None


def _every_stream(content: bytes, new_decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """`bz2.open` and `lzma.open` would take a damaged later stream for trailing junk, and drop it."""
    position = 0
    while found := _NO_PADDING.search(content, position):
        position, stream = found.start(), new_decompressor()
        while not stream.eof:
            given = content[position : position + FEED] if stream.needs_input else b""
            if stream.needs_input and not given:
                raise EOFError("a stream has no end")
            position += len(given)
            yield stream.decompress(given, CHUNK)
        position -= len(stream.unused_data)
