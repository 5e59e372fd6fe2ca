"""Trajectory files whose frames say what they are, read one frame at a time as ASE atoms."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from ase import Atoms

from maggs._files import FilePath
from maggs._types import Array
from maggs.io.text import open_bytes, readable_path

TIME = "maggs_time"  # in `Atoms.info`, in ps, where a file states it
TYPES = "maggs_types"  # in `Atoms.arrays`, where a file has kinds of atoms beside elements


class NoSuchModelError(ValueError):
    def __init__(self, message: str, count: int = 0) -> None:
        super().__init__(message)
        self.count = count  # of the models or frames in the file


class FrameFile:
    """Frames have initial charges only if the file states charges. A last frame that is cut short does not count."""

    path: Path
    counts: list[int]  # of the atoms in each frame
    is_cut = False

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, frame: int) -> Atoms:
        raise NotImplementedError


def kinds_of(atoms: Atoms) -> Array:
    return atoms.arrays[TYPES] if TYPES in atoms.arrays else np.array(atoms.get_chemical_symbols(), str)


class ListedFrames(FrameFile):
    def __init__(self, path: FilePath, frames: Sequence[Atoms]) -> None:
        self.path, self._frames, self.counts = Path(path), frames, [len(atoms) for atoms in frames]

    def __getitem__(self, frame: int) -> Atoms:
        return self._frames[frame].copy()


class Block(NamedTuple):
    """The lines of one frame."""

    head: list[bytes]
    rows: list[bytes]  # one an atom


class TextFrames(FrameFile):
    """A subclass cuts the text into frames with `_next_block`, and reads one with `_parse`."""

    def __init__(self, path: FilePath) -> None:
        self.path, self._readable, self.counts = Path(path), readable_path(path).resolve(), []
        self._offsets: list[int] = []
        self._file: BinaryIO | None = None
        with open_bytes(self._readable) as file:
            try:
                for offset, block in self._blocks(file):
                    self._offsets.append(offset)
                    self.counts.append(len(block.rows))
            except EOFError:
                self.is_cut = True
            except (ValueError, IndexError) as error:
                raise ValueError(f"{path}, frame {len(self)}: {error}") from None
        if not self.counts:
            raise ValueError(f"{path} must hold a whole frame, got {'a truncated one' if self.is_cut else 'none'}")

    def __getitem__(self, frame: int) -> Atoms:
        self._file = self._file or open_bytes(self._readable)
        self._file.seek(self._offsets[frame])
        block = self._next_block(self._file, frame % len(self) == 0)
        assert block is not None
        try:
            return self._parse(block)
        except (ValueError, KeyError, IndexError, OSError) as error:  # ASE's own is an OSError
            raise ValueError(f"{self.path}, frame {frame}: {error}") from None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_file": None}

    def __del__(self) -> None:
        if (file := getattr(self, "_file", None)) is not None:
            file.close()

    def _blocks(self, file: BinaryIO) -> Iterator[tuple[int, Block]]:
        before = None
        while True:
            offset = file.tell()
            if (block := self._next_block(file, before is None)) is None:
                return
            if before and block.rows and _ends_early(block.rows[-1], [*before.rows[-100:], *block.rows[-100:-1]]):
                raise EOFError
            yield offset, (before := block)

    def _next_block(self, file: BinaryIO, is_first: bool) -> Block | None:
        """None at the end of the file, and an `EOFError` if that comes within the frame."""
        raise NotImplementedError

    def _parse(self, block: Block) -> Atoms:
        raise NotImplementedError


def next_lines(file: BinaryIO, count: int) -> list[bytes]:
    """Blank lines do not count."""
    lines: list[bytes] = []
    while len(lines) < count:
        if not (line := file.readline()):
            raise EOFError
        if line.strip(b' \t\r\n,;"'):
            lines.append(line)
    return lines


def _ends_early(line: bytes, others: list[bytes]) -> bool:
    """Whether a line without an end has fewer fields than the others, or fewer digits in its last."""
    if line.endswith(b"\n") or not others:
        return False

    def size(row: bytes) -> tuple[int, int]:
        fields = row.split()
        return len(fields), len(fields[-1].lstrip(b"-"))

    return size(line) < min(map(size, others))
