"""Reads a text file however it was saved."""

import atexit
import bz2
import codecs
import gzip
import io
import lzma
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from maggs._files import FilePath

_PACKED = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SAMPLE = 2**16  # bytes
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019\u2032", "'")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)


def plain_suffix(path: FilePath) -> str:
    """In lower case, and without that of a compression."""
    return Path(_unpacked_name(path)).suffix.lower()


def open_bytes(path: FilePath) -> BinaryIO:
    """Of a file that may be compressed, whatever its name."""
    if Path(path).is_fifo():
        raise ValueError(f"{path} must be a file on disk, which can be read twice, got a pipe")
    with open(path, "rb") as file:
        start = file.read(8)
    opener = next((opener for magic, opener in _PACKED.items() if start.startswith(magic)), open)
    return cast(BinaryIO, opener(path, "rb"))  # type: ignore[operator]


def on_disk(path: FilePath) -> FilePath:
    """The file itself, or a copy of what comes through a pipe, which can be read only once."""
    if not Path(path).is_fifo():
        return path
    with open(path, "rb") as pipe, (copy := scratch_path(Path(path).name)).open("wb") as file:
        shutil.copyfileobj(pipe, file)
    return copy


def text_lines(path: FilePath) -> Iterator[str]:
    """With their ends, from UTF-8, UTF-16, UTF-32 or a Windows code page. Typographic signs become ASCII."""
    with _unpacking(path):
        sample = _sample(path := on_disk(path))
        # Data are ASCII, so other bytes can only be in comments, or in lines that are then refused.
        newline = "\n" if b"\r\r\n" in sample else None
        with io.TextIOWrapper(open_bytes(path), _encoding(sample), "replace", newline) as file:
            for line in file:
                line = line if line.isascii() and "\x1a" not in line else line.translate(_TYPOGRAPHY)
                yield line.rstrip("\r\n") + "\n" if newline and line.endswith("\n") else line


def read_lines(path: FilePath) -> list[str]:
    return [line.rstrip("\n") for line in text_lines(path)]


def readable_path(path: FilePath) -> Path:
    """The file itself, or for text that other readers would stumble on, a plain copy that lasts with this process."""
    with _unpacking(path):
        sample = _sample(path)
    encoding, text = _encoding(sample), sample.decode("utf-8", "ignore")
    is_binary = encoding in ("utf-8", "cp1252") and b"\0" in sample
    has_odd_ends = b"\r\r\n" in sample or (b"\r" in sample and b"\n" not in sample)
    if is_binary or (encoding == "utf-8" and text == text.translate(_TYPOGRAPHY) and not has_odd_ends):
        return Path(path)
    with (copy := scratch_path(_unpacked_name(path))).open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(text_lines(path))
    return copy


def scratch_path(name: str) -> Path:
    """For a file that lasts with this process."""
    folder = tempfile.mkdtemp(prefix="maggs-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder, name)


def _unpacked_name(path: FilePath) -> str:
    return Path(path).stem if Path(path).suffix.lower() in _PACKED_SUFFIXES else Path(path).name


def _sample(path: FilePath) -> bytes:
    with open_bytes(path) as file:
        return file.read(_SAMPLE)


def _encoding(sample: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if sample.startswith(mark):
            return encoding
    for encoding in ("utf-16-le", "utf-16-be") if b"\0" in sample[:2] else ():
        if b"\0\0\0" not in sample[:64] and sample[:64].decode(encoding, "replace").translate(_TYPOGRAPHY).isascii():
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


@contextmanager
def _unpacking(path: FilePath) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):
            raise
        raise ValueError(f"{path} is a damaged or truncated compressed file: {error}") from None
