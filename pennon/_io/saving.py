"""Writes that damage nothing: an existing file is replaced only by a complete one."""

from __future__ import annotations

import contextlib
import errno
import gzip
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

from pennon._io.names import FilePath, compression, output_name

# The gzip program's own default. Python's 9 takes several times as long for a few percent.
GZIP_LEVEL = 6


def write_atomically(path: FilePath, pieces: Iterable[str]) -> None:
    """Write text, compressed as the suffix says. After any failure an existing file is as it was."""
    name = output_name(path)
    with _blaming(name), _destination(name) as file, _compressing(file, name) as stream:
        for piece in pieces:
            stream.write(piece.encode("ascii"))


def check_writable(path: FilePath) -> None:
    """Raise now the error that `write_atomically` would meet when it starts."""
    compression(name := output_name(path))
    with _blaming(name):
        status = _writable_status(name)
        if status is None or (stat.S_ISREG(status.st_mode) and standard_descriptor(name) is None):
            draft = _draft_name(os.path.realpath(name))
            open(draft, "xb").close()
            os.unlink(draft)


def standard_descriptor(name: str) -> int | None:
    """1 or 2 if standard output or standard error goes to this file, as for /dev/stdout."""
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.stat(name), os.fstat(descriptor)):
                return descriptor
    return None


def _destination(name: str) -> contextlib.AbstractContextManager[BinaryIO]:
    status = _writable_status(name)
    if descriptor := standard_descriptor(name):
        # Opening it anew would overwrite what has been printed there.
        (sys.stdout if descriptor == 1 else sys.stderr).flush()
        return open(descriptor, "wb", closefd=False)
    if status is not None and not stat.S_ISREG(status.st_mode):
        return open(name, "wb")  # a pipe or a device must not be replaced
    return _replacing(os.path.realpath(name), status)


def _writable_status(name: str) -> os.stat_result | None:
    """The status of the file, or None if there is none yet."""
    if os.path.isdir(name) or not os.path.basename(name):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    try:
        status = os.stat(name)
    except FileNotFoundError:
        return None
    if not (os.access(name, os.W_OK) or standard_descriptor(name)):  # a rename would not ask
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    return status


@contextlib.contextmanager
def _replacing(target: str, old: os.stat_result | None) -> Iterator[BinaryIO]:
    draft = _draft_name(target)
    try:
        with open(draft, "xb") as file:
            if old is not None:
                with contextlib.suppress(AttributeError, OSError):
                    os.chown(draft, old.st_uid, old.st_gid)
                with contextlib.suppress(OSError):  # not every file system has permissions
                    os.chmod(draft, stat.S_IMODE(old.st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)


def _draft_name(target: str) -> str:
    """A name in the same folder, since a rename is atomic only within one file system."""
    return os.path.join(os.path.dirname(target), f".pennon-{os.urandom(8).hex()}.tmp")


def _compressing(file: BinaryIO, name: str) -> contextlib.AbstractContextManager[Any]:
    codec = compression(name)
    if codec is gzip:  # without the draft's name and the time, equal problems give equal files
        return gzip.GzipFile("", "wb", GZIP_LEVEL, file, mtime=0)
    return codec.open(file, "wb") if codec else contextlib.nullcontext(file)


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Let an OSError name the user's file, not the draft."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
