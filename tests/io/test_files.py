"""Compression, limits on size, and writes that damage nothing."""

import bz2
import errno
import gzip
import io
import lzma
import os
import stat
import tarfile
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

import pennon
from pennon._io import limits, loading, read
from pennon._io.loading import read_content
from pennon._io.saving import check_writable, write_atomically
from pennon._runtime import memory

CODECS = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
TEXT = b"1\n1\n1\n2.0\n1 1 1 1 1.0\n"

each_codec = pytest.mark.parametrize("codec", CODECS.values(), ids=CODECS)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@each_codec
def test_compression_is_recognised_by_content(path, codec):
    for content in (
        codec.compress(TEXT),
        codec.compress(TEXT[:9]) + codec.compress(TEXT[9:]),
        gzip.compress(codec.compress(TEXT)),
    ):
        path.write_bytes(content)
        assert read_content(path) == TEXT


def test_suffix_does_not_matter_for_reading(tmp_path):
    (tmp_path / "plain.mat.gz").write_bytes(TEXT)
    assert read(tmp_path / "plain.mat.gz").matrix_sizes == (1,)


@each_codec
def test_damaged_compression(path, codec):
    whole = codec.compress(TEXT)
    for content in (whole[:-6], whole[:15] + bytes([whole[15] ^ 255]) + whole[16:]):
        path.write_bytes(content)
        with pytest.raises(pennon.InputError, match="file: the compressed data is damaged or cut short"):
            read(path)


@each_codec
def test_damage_anywhere_in_a_later_stream_is_noticed(path, codec):
    first, second = codec.compress(TEXT[:10]), codec.compress(TEXT[10:])
    for k in range(len(second)):
        for damaged in (second[:k] + bytes([second[k] ^ 255]) + second[k + 1 :], second[: max(k, 2)]):
            path.write_bytes(first + damaged)
            try:
                assert read_content(path) == TEXT  # a time stamp, say, is in no checksum
            except pennon.InputError as error:
                assert "damaged or cut short" in str(error)


@each_codec
def test_padding_between_streams_hides_nothing(path, codec, monkeypatch):
    monkeypatch.setattr(loading, "FEED", 7)
    monkeypatch.setattr(loading, "CHUNK", 3)
    path.write_bytes(codec.compress(TEXT[:10]) + bytes(8) + codec.compress(TEXT[10:]) + bytes(512))
    assert read_content(path) == TEXT


@each_codec
def test_expansion_is_limited(path, codec, monkeypatch):
    monkeypatch.setattr(limits, "STREAM_LIMIT", 2 * 10**6)
    path.write_bytes(codec.compress(b" " * 10**6) * 1000)
    with pytest.raises(pennon.InputError, match="expands to more than 2 MB"):
        read(path)


def test_file_too_large_for_memory(path, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e6)
    path.write_bytes(b" " * 10**6)
    with pytest.raises(pennon.InputError, match="file: reading it would need about 16 MB"):
        read(path)


@pytest.mark.parametrize("start, part", [("ROWS\n", "E r\n"), ("VER\n", "Q 1\n"), ('{"c": [', "0,")])
def test_terse_file_too_large_for_memory(path, start, part, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e6)
    path.write_text(start + part * (50_000 // len(part)))
    with pytest.raises(pennon.InputError, match="file: reading it would need about"):
        read(path)


def test_other_formats_are_refused_by_name(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("problem", TEXT)
    with pytest.raises(pennon.InputError, match="zip archive"):
        read(path)
    with tarfile.open(path, "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("problem"), io.BytesIO())
    with pytest.raises(pennon.InputError, match="tar archive"):
        read(path)
    path.write_bytes(bytes(range(256)))
    with pytest.raises(pennon.InputError, match="neither text nor a MAT-file"):
        read(path)


@pytest.mark.parametrize("start", ["Minimize", "<!DOCTYPE html>", "```json", "version https://git-lfs"])
def test_an_unknown_format_is_not_taken_for_sdpa(path, start):
    path.write_text(f"* A comment\n{start}\n1\n")
    with pytest.raises(pennon.InputError, match=f"file, line 2: no file of SDPA, .* starts with '{start}'"):
        read(path)


def test_missing_file(path):
    with pytest.raises(FileNotFoundError):
        read(path)


@pytest.mark.parametrize("name", [0, None, "", "a\0b", io.StringIO()])
def test_path_must_be_a_name(name):
    with pytest.raises(pennon.InputError, match="path must be a file name"):
        read(name)


@pytest.mark.parametrize("suffix", CODECS)
def test_suffix_chooses_the_compression(path, suffix):
    write_atomically(path.with_suffix(suffix), ["one ", "two"])
    assert CODECS[suffix].decompress(path.with_suffix(suffix).read_bytes()) == b"one two"


@pytest.mark.parametrize("suffix", ["", ".gz"])
@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_failed_write_leaves_the_old_file(path, suffix, failure):
    def pieces():
        yield "new" * 10**5
        raise failure

    path = path.with_suffix(suffix)
    path.write_text("old")
    with pytest.raises(type(failure)):
        write_atomically(path, pieces())
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


@posix_only
def test_link_and_permissions_survive(path):
    path.write_text("old")
    path.chmod(0o640)
    link = path.with_name("link")
    link.symlink_to("file")
    write_atomically(link, ["new"])
    assert link.is_symlink() and path.read_text() == "new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_new_file_has_the_usual_permissions(path):
    write_atomically(path, ["new"])
    path.with_name("usual").write_text("")
    assert path.stat().st_mode == path.with_name("usual").stat().st_mode


def test_read_only_file_is_not_replaced(path, monkeypatch):
    path.write_text("old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # no mode would stop the superuser
    with pytest.raises(PermissionError):
        write_atomically(path, ["new"])
    assert path.read_text() == "old"


@posix_only
def test_pipe_is_written_and_read_in_place(path):
    os.mkfifo(path)
    check_writable(path)
    with ThreadPoolExecutor() as pool:
        content = pool.submit(read_content, path)
        write_atomically(path, ["through"])
        assert content.result() == b"through"
    assert path.is_fifo()


@pytest.mark.parametrize("attempt", [check_writable, lambda name: write_atomically(name, ["new"])])
@pytest.mark.parametrize("name", ["missing/file", ".", "missing/"])
def test_unwritable_path_is_named(tmp_path, attempt, name):
    with pytest.raises(OSError) as caught:
        attempt(f"{tmp_path}/{name}")
    assert caught.value.filename == f"{tmp_path}/{name}"


def test_check_leaves_no_trace(path):
    check_writable(path)
    assert not list(path.parent.iterdir())
