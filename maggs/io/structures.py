"""Finds out what kind of file a structure or a trajectory is, by its content where that tells, and opens it."""

import codecs
import re
from itertools import islice
from pathlib import Path

from ase import Atoms

from maggs._files import FilePath
from maggs.io.ase_files import AseTrajectory, read_with_ase
from maggs.io.frames import FrameFile, NoSuchModelError
from maggs.io.lammps import LammpsDump, is_lammps_dump
from maggs.io.pqr import read_pqr
from maggs.io.text import on_disk, open_bytes, plain_suffix, text_lines
from maggs.io.xyz import ExtendedXyz, is_extended_xyz

_SAMPLE_SIZE = 64  # bytes
_ASE_TRAJECTORY_SIGNATURES = (b"- of Ulm", b"AFFormat")
_WIDE_TEXT_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF32_BE)  # UTF-32's other mark starts with the first of these
_ATOM_RECORD = re.compile(r"\W*(ATOM|HETATM)[\W\d]*\d")
_LINES_TO_SEARCH = 5000  # for such a record


def open_frames(path: FilePath, lammps_units: str | None = None) -> FrameFile | None:
    """Open an ASE trajectory, a LAMMPS dump or extended XYZ. Return None for any other file."""
    with open_bytes(path) as file:
        start = file.read(_SAMPLE_SIZE)
    if start.startswith(_ASE_TRAJECTORY_SIGNATURES):
        return AseTrajectory(path)
    is_binary = b"\0\0\0" in start and not start.startswith(_WIDE_TEXT_MARKS)
    if is_binary:
        return None
    if is_lammps_dump(path):
        return LammpsDump(path, lammps_units)
    if plain_suffix(path) != ".pqr" and is_extended_xyz(path):
        return ExtendedXyz(path, lammps_units)
    return None


def read_structures(paths: list[Path], model: int | None, trust: bool) -> list[Atoms]:
    """Read one structure with charges from each file.

    `model` counts from 1, and chooses in those files that hold several. A file with only one gives that, as long as
    some other file has the model. `trust` is as in `read_pqr`.
    """
    structures = []
    files_with_one_model = 0
    for given in paths:
        path = on_disk(given)
        try:
            structures.append(_read_structure(path, model, trust))
        except NoSuchModelError as error:
            if error.count != 1:
                raise
            files_with_one_model += 1
            if files_with_one_model == len(paths):
                raise
            structures.append(_read_structure(path, None, trust))
    return structures


def _read_structure(path: FilePath, model: int | None, trust: bool) -> Atoms:
    """Read one structure with the reader that fits the file: one of `open_frames`, the PQR reader, or else ASE's."""
    if not Path(path).stat().st_size:
        raise ValueError(f"{path} is empty")
    frames = open_frames(path)
    if frames is None and plain_suffix(path) == ".pqr":
        return read_pqr(path, model, trust=trust)
    if frames is None and _has_atom_records(path):
        return _read_as_pqr(path, model, trust)
    atoms = _choose_frame(path, frames or read_with_ase(path), model)
    if "initial_charges" not in atoms.arrays:
        raise ValueError(
            f"{path} holds no charges, only {', '.join(atoms.arrays)}; use a PQR file, or extended XYZ with an "
            "initial_charges column"
        )
    return atoms


def _has_atom_records(path: FilePath) -> bool:
    return any(_ATOM_RECORD.match(line) for line in islice(text_lines(path), _LINES_TO_SEARCH))


def _read_as_pqr(path: FilePath, model: int | None, trust: bool) -> Atoms:
    """Read a file that has a PDB file's records and another suffix than .pqr. An error says that PQR was tried."""
    try:
        return read_pqr(path, model, trust=trust)
    except NoSuchModelError:
        raise
    except ValueError as error:
        raise ValueError(f"{path} holds no charges that can be read as PQR: {error}") from None


def _choose_frame(path: FilePath, frames: FrameFile, model: int | None) -> Atoms:
    """The frame of this number, counting from 1, or the only one if no number is given."""
    if model is None and len(frames) == 1:
        return frames[0]
    if model is not None and 1 <= model <= len(frames):
        return frames[model - 1]
    message = f"{path} holds {len(frames)} structures; choose one with --model, counting from 1"
    raise NoSuchModelError(message, len(frames))
