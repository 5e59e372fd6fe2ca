"""Reads a text file however it was saved: compressed or not, in any common encoding, and with any line ends."""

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
from itertools import islice
from pathlib import Path
from typing import BinaryIO, cast

from maggs._files import FilePath

_OPENERS_BY_SIGNATURE = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_COMPRESSION_SUFFIXES = (".gz", ".bz2", ".xz")
# The order matters, since the first of UTF-32's marks starts with the first of UTF-16's.
_ENCODINGS_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SAMPLE_SIZE = 2**16  # bytes at the start of a file, which tell how it was saved
_UTF16_SAMPLE_SIZE = 64  # bytes, which tell UTF-16 without a mark from binary data
_DOUBLED_LINE_END = b"\r\r\n"
_DOS_END_OF_FILE = "\x1a"
_TYPOGRAPHY_TO_ASCII = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-")  # minus signs, hyphens and dashes
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")  # special spaces
    | dict.fromkeys("\u201c\u201d\u201e", '"')  # curly double quotes
    | dict.fromkeys("\u2018\u2019\u2032", "'")  # curly single quotes, and the prime
    | dict.fromkeys("\ufeff\u200b" + _DOS_END_OF_FILE, "")  # invisible characters
)


def plain_suffix(path: FilePath) -> str:
    """The file's suffix in lower case, and without that of a compression: ".pqr" for "a.PQR.gz"."""
    return Path(_uncompressed_name(path)).suffix.lower()


def open_bytes(path: FilePath) -> BinaryIO:
    """Open a file for reading bytes. If it is compressed, whatever its name, they come unpacked."""
    if Path(path).is_fifo():
        raise ValueError(f"{path} must be a file on disk, which can be read twice, got a pipe")
    with open(path, "rb") as file:
        start = file.read(8)
    for signature, opener in _OPENERS_BY_SIGNATURE.items():
        if start.startswith(signature):
            return cast(BinaryIO, opener(path, "rb"))  # type: ignore[operator]
    return open(path, "rb")


def on_disk(path: FilePath) -> FilePath:
    """The file itself, or a copy of what comes through a pipe, which can be read only once."""
    if not Path(path).is_fifo():
        return path
    copy = scratch_path(Path(path).name)
    with open(path, "rb") as pipe, copy.open("wb") as file:
        shutil.copyfileobj(pipe, file)
    return copy


def text_lines(path: FilePath) -> Iterator[str]:
    """Yield a file's lines with their ends, from UTF-8, UTF-16, UTF-32 or a Windows code page.

    Every kind of line end becomes a newline, and typographic signs become ASCII.
    """
    with _reporting_damage(path):
        path = on_disk(path)
        sample = _read_sample(path)
        has_doubled_ends = _DOUBLED_LINE_END in sample
        newline = "\n" if has_doubled_ends else None  # Python's own rule would make two lines of each
        # Data are ASCII, so bytes that cannot be decoded can only be in comments, or in lines that are then refused.
        with io.TextIOWrapper(open_bytes(path), _guess_encoding(sample), errors="replace", newline=newline) as file:
            for line in file:
                if not line.isascii() or _DOS_END_OF_FILE in line:
                    line = line.translate(_TYPOGRAPHY_TO_ASCII)
                if has_doubled_ends and line.endswith("\n"):
                    line = line.rstrip("\r\n") + "\n"
                yield line


def read_lines(path: FilePath) -> list[str]:
    """All of a file's `text_lines`, without their ends."""
    return [line.rstrip("\n") for line in text_lines(path)]


def first_lines(path: FilePath, count: int) -> list[str]:
    """The first `count` of a file's `text_lines`. Those that it lacks are empty."""
    lines = list(islice(text_lines(path), count))
    return lines + [""] * (count - len(lines))


def readable_path(path: FilePath) -> Path:
    """The file itself, or for text that other readers would stumble on, a plain copy that lasts with this process."""
    with _reporting_damage(path):
        sample = _read_sample(path)
    if not _needs_plain_copy(sample):
        return Path(path)
    copy = scratch_path(_uncompressed_name(path))
    with copy.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(text_lines(path))
    return copy


def scratch_path(name: str) -> Path:
    """A path with this file name, in a new folder that is removed when the process ends."""
    folder = tempfile.mkdtemp(prefix="maggs-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder, name)


def _uncompressed_name(path: FilePath) -> str:
    path = Path(path)
    return path.stem if path.suffix.lower() in _COMPRESSION_SUFFIXES else path.name


def _read_sample(path: FilePath) -> bytes:
    with open_bytes(path) as file:
        return file.read(_SAMPLE_SIZE)


def _needs_plain_copy(sample: bytes) -> bool:
    """Whether a file is text, but not plain UTF-8 with ASCII signs and the usual line ends."""
    encoding = _guess_encoding(sample)
    is_binary = encoding in ("utf-8", "cp1252") and b"\0" in sample
    if is_binary:
        return False
    if encoding != "utf-8":
        return True
    text = sample.decode("utf-8", "ignore")
    has_typography = text != text.translate(_TYPOGRAPHY_TO_ASCII)
    has_only_carriage_returns = b"\r" in sample and b"\n" not in sample
    return has_typography or has_only_carriage_returns or _DOUBLED_LINE_END in sample


def _guess_encoding(sample: bytes) -> str:
    """The encoding that a byte order mark names; or else UTF-16 or UTF-8 if they fit, and otherwise Windows-1252."""
    for mark, encoding in _ENCODINGS_BY_MARK.items():
        if sample.startswith(mark):
            return encoding
    start = sample[:_UTF16_SAMPLE_SIZE]
    if b"\0" in start[:2] and b"\0\0\0" not in start:  # in UTF-16, every other byte of ASCII text is zero
        for encoding in ("utf-16-le", "utf-16-be"):
            if start.decode(encoding, "replace").translate(_TYPOGRAPHY_TO_ASCII).isascii():
                return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)  # which lets the sample end within a character
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


@contextmanager
def _reporting_damage(path: FilePath) -> Iterator[None]:
    """Turn the errors of unpacking into a `ValueError`. The system's own errors, which have a number, pass."""
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):
            raise
        raise ValueError(f"{path} is a damaged or truncated compressed file: {error}") from None
