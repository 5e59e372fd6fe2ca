"""The checkpoint of a binding energy: a text file that gains one line of JSON for each finished frame.

The first line has the format, its version, and the settings. Each later one has the fields of a `FrameRecord`. Lines
are only ever added, so a run that is killed can spoil no more than the last, which is then dropped.
"""

import json
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maggs._files import FilePath, atomic_path, replaceable_file
from maggs._types import Array

FORMAT = "maggs binding energies"
VERSION = 1


class FrameRecord(NamedTuple):
    """One finished frame."""

    frame: int  # its number in the trajectory
    time: float  # ps
    fingerprint: int  # of its coordinates, which tells it from a frame of another run
    energies: Array  # (terms, residues), eV


def fingerprint(*arrays: ArrayLike) -> int:
    """A checksum of some arrays' values, to the single precision that trajectories have."""
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(np.asarray(array, "<f4").tobytes(), checksum)
    return checksum


class Journal:
    """The file at `path`, for a run with these `settings`. One that holds frames of other settings is refused."""

    def __init__(self, path: FilePath, settings: dict[str, str]) -> None:
        self.path = path
        self._file = replaceable_file(path)
        is_new = not (self._file.exists() and self._file.stat().st_size)
        saved = {} if is_new else self._saved_settings()
        if is_new or next(self.records(), None) is None:  # A run that failed at once has left nothing to keep.
            saved = settings
            with atomic_path(path) as temporary:
                header = {"format": FORMAT, "version": VERSION, "settings": settings}
                temporary.write_text(json.dumps(header) + "\n", encoding="utf-8")
        for name, value in settings.items():
            if saved.get(name) != value:
                raise ValueError(
                    f"{path} was saved with other settings: its {name} is {saved.get(name)}, and this run's is "
                    f"{value}; use the same settings or another checkpoint, or delete it to start again"
                )

    def records(self) -> Iterator[FrameRecord]:
        """Read the finished frames, one at a time."""
        with self._file.open("rb") as file:
            next(file)
            for number, line in enumerate(file, 2):
                if not line.endswith(b"\n"):
                    return
                try:
                    record = FrameRecord(**json.loads(line))
                    energies = np.array(record.energies, float)
                except (ValueError, TypeError) as error:
                    raise ValueError(f"line {number} of {self.path} is damaged; delete that line: {error}") from None
                yield record._replace(energies=energies)

    def add(self, record: FrameRecord) -> None:
        """Write a frame through to the disk, in place of any line that was left unfinished."""
        line = json.dumps(record._asdict() | {"energies": record.energies.tolist()}) + "\n"
        with self._file.open("rb+") as file:
            file.truncate(_end_of_last_line(self._file))
            file.seek(0, os.SEEK_END)
            file.write(line.encode())
            file.flush()
            os.fsync(file.fileno())

    def _saved_settings(self) -> dict[str, str]:
        with self._file.open("rb") as file:
            first_line = file.readline(2**20)
        try:
            header = json.loads(first_line)
            file_format, version, saved = header["format"], header["version"], dict(header["settings"])
        except (ValueError, KeyError, TypeError):
            file_format = None
        if file_format != FORMAT:
            raise ValueError(f"checkpoint must be a new file or one of {FORMAT}, got {self.path}, which is neither")
        if version != VERSION:
            raise ValueError(f"{self.path} must have version {VERSION} of its format, got {version}; update maggs")
        return saved


def _end_of_last_line(path: Path) -> int:
    """How many bytes the file's whole lines take."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(end - 4096, 0))
            newline = file.read(end - start).rfind(b"\n")
            if newline >= 0:
                return start + newline + 1
            end = start
    return 0
