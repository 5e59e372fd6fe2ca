"""Reads a text file however it was saved."""

import bz2
import codecs
import gzip
import re
import zlib
from pathlib import Path

from maggs._files import FilePath


def read_lines(path: FilePath) -> list[str]:
    """The lines of a file that may be compressed, and in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    data = Path(path).read_bytes()
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        elif data.startswith(b"BZh"):
            data = bz2.decompress(data)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise ValueError(f"{path} is a damaged compressed file: {error}") from None
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    # Data are ASCII, so bytes of another code page can only be in comments, or in lines that are then refused.
    text = data.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")
    return re.split(r"\r*\n|\r", text)
