"""Trajectory files whose frames describe themselves, read one frame at a time as ASE atoms."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from ase import Atoms

from maggs._files import FilePath
from maggs._types import Array
from maggs.io.text import open_bytes, readable_path

TIME = "maggs_time"  # the key in `Atoms.info` of a frame's time in ps, where a file states it
TYPES = "maggs_types"  # the key in `Atoms.arrays` of the atoms' types, where a file has such beside elements

_ROWS_TO_COMPARE = 100  # of each of the last two frames, to tell whether the file's last row is complete


class NoSuchModelError(ValueError):
    """A file has no model or frame of the number that was asked for, or has several and none was chosen."""

    def __init__(self, message: str, count: int = 0) -> None:
        super().__init__(message)
        self.count = count  # of the models or frames in the file


class FrameFile:
    """The frames of a file: `len(file)` counts them, and `file[n]` gives one as new ASE atoms, in Å and e.

    Frames have initial charges only if the file states charges. A last frame that is cut short does not count.
    """

    path: Path
    counts: list[int]  # of the atoms in each frame
    is_cut = False  # whether the file ends in a frame that is cut short

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, frame: int) -> Atoms:
        raise NotImplementedError


def kinds_of(atoms: Atoms) -> Array:
    """Each atom's kind as text: its type if the file has types, and else its chemical symbol."""
    if TYPES in atoms.arrays:
        return atoms.arrays[TYPES]
    return np.array(atoms.get_chemical_symbols(), str)


class ListedFrames(FrameFile):
    """Frames that have all been read into memory."""

    def __init__(self, path: FilePath, frames: Sequence[Atoms]) -> None:
        self.path = Path(path)
        self.counts = [len(atoms) for atoms in frames]
        self._frames = frames

    def __getitem__(self, frame: int) -> Atoms:
        return self._frames[frame].copy()


class FrameLines(NamedTuple):
    """The lines of one frame of a text file."""

    head: list[bytes]  # what stands above the atoms
    rows: list[bytes]  # one for each atom


class TextFrames(FrameFile):
    """A text file that is scanned once for where its frames start, and parsed only when a frame is asked for.

    A subclass cuts the text into frames with `_next_frame_lines`, and reads one with `_parse`.
    """

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self.counts = []
        self._readable = readable_path(path).resolve()
        self._offsets: list[int] = []  # of each frame, in bytes
        self._file: BinaryIO | None = None  # is opened on first use
        with open_bytes(self._readable) as file:
            try:
                for offset, lines in self._scan(file):
                    self._offsets.append(offset)
                    self.counts.append(len(lines.rows))
            except EOFError:
                self.is_cut = True
            except (ValueError, IndexError) as error:
                raise ValueError(f"{path}, frame {len(self)}: {error}") from None
        if not self.counts:
            raise ValueError(f"{path} must hold a whole frame, got {'a truncated one' if self.is_cut else 'none'}")

    def __getitem__(self, frame: int) -> Atoms:
        if self._file is None:
            self._file = open_bytes(self._readable)
        self._file.seek(self._offsets[frame])
        lines = self._next_frame_lines(self._file, is_first=frame % len(self) == 0)
        assert lines is not None
        try:
            return self._parse(lines)
        except (ValueError, KeyError, IndexError, OSError) as error:  # ASE's own is an OSError
            raise ValueError(f"{self.path}, frame {frame}: {error}") from None

    def __getstate__(self) -> dict[str, object]:
        """Leave the open file out of a pickle. The copy opens its own."""
        return vars(self) | {"_file": None}

    def __del__(self) -> None:
        file = getattr(self, "_file", None)  # the constructor may have failed before it set this
        if file is not None:
            file.close()

    def _scan(self, file: BinaryIO) -> Iterator[tuple[int, FrameLines]]:
        """Yield each frame's offset and lines. Raise `EOFError` at a frame that is cut short."""
        previous = None
        while True:
            offset = file.tell()
            lines = self._next_frame_lines(file, is_first=previous is None)
            if lines is None:
                return
            if previous is not None and _last_row_is_cut(lines.rows, previous.rows):
                raise EOFError
            yield offset, lines
            previous = lines

    def _next_frame_lines(self, file: BinaryIO, is_first: bool) -> FrameLines | None:
        """Read the next frame's lines. Return None at the end of the file, or raise `EOFError` within a frame."""
        raise NotImplementedError

    def _parse(self, lines: FrameLines) -> Atoms:
        """Turn one frame's lines into atoms."""
        raise NotImplementedError


def next_lines(file: BinaryIO, count: int) -> list[bytes]:
    """Read `count` lines, or raise `EOFError`. Blank lines and a spreadsheet's empty rows are skipped."""
    lines: list[bytes] = []
    while len(lines) < count:
        line = file.readline()
        if not line:
            raise EOFError
        if line.strip(b' \t\r\n,;"'):
            lines.append(line)
    return lines


def _last_row_is_cut(rows: list[bytes], previous_rows: list[bytes]) -> bool:
    """Whether the last row has no line end, and has fewer fields than those before it, or fewer digits in its last."""
    if not rows or rows[-1].endswith(b"\n"):
        return False
    others = previous_rows[-_ROWS_TO_COMPARE:] + rows[-_ROWS_TO_COMPARE:-1]
    if not others:
        return False
    return _row_size(rows[-1]) < min(map(_row_size, others))


def _row_size(row: bytes) -> tuple[int, int]:
    """The number of fields, and the length of the last one without its sign."""
    fields = row.split()
    return len(fields), len(fields[-1].lstrip(b"-"))
