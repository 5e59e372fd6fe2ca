"""Checkpoint files: a NumPy .npz archive of plain arrays and one JSON header. Nothing is pickled."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maggs._files import FilePath, atomic_path
from maggs._types import Array

FORMAT = "maggs checkpoint"
VERSION = 1
Header = dict[str, Any]  # whatever JSON holds


def write_checkpoint(path: FilePath, header: Header, arrays: Mapping[str, ArrayLike]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION} | header, default=lambda value: value.tolist())
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)  # type: ignore[arg-type]


def read_checkpoint(path: FilePath) -> tuple[Header, dict[str, Array]]:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if (broken := archive.testzip()) is not None:
                    raise ValueError(f"{broken} fails its checksum")
                arrays = {
                    name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
                    for name in archive.namelist()
                }
            header = json.loads(arrays.pop("header").tobytes())
            kind, version = header["format"], header["version"]
        except (
            zipfile.BadZipFile,
            zlib.error,
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            OSError,
            RuntimeError,
        ) as error:
            raise ValueError(f"{path} is damaged, or is no checkpoint: {type(error).__name__}: {error}") from None
    if kind != FORMAT or version != VERSION:
        raise ValueError(
            f"{path} must be a {FORMAT} of version {VERSION}, got {kind!r} of version {version}; update maggs"
        )
    return header, arrays
