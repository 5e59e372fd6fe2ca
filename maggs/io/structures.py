"""Finds out what kind of file a structure or a trajectory is, by its content where that tells."""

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


def open_frames(path: FilePath, lammps_units: str | None = None) -> FrameFile | None:
    """An ASE trajectory, a LAMMPS dump or extended XYZ. None for any other file."""
    with open_bytes(path) as file:
        start = file.read(64)
    if start.startswith((b"- of Ulm", b"AFFormat")):
        return AseTrajectory(path)
    if b"\0\0\0" in start and not start.startswith((b"\xff\xfe", b"\0\0\xfe\xff")):
        return None
    if is_lammps_dump(path):
        return LammpsDump(path, lammps_units)
    return ExtendedXyz(path, lammps_units) if plain_suffix(path) != ".pqr" and is_extended_xyz(path) else None


def read_structures(paths: list[Path], model: int | None, trust: bool) -> list[Atoms]:
    """One structure with charges from each file. `model` counts from 1, and chooses in those that hold several."""
    structures, singles = [], 0
    for path in map(on_disk, paths):
        try:
            structures.append(_read_structure(path, model, trust))
        except NoSuchModelError as error:
            if error.count != 1 or (singles := singles + 1) == len(paths):
                raise
            structures.append(_read_structure(path, None, trust))
    return structures


def _read_structure(path: FilePath, model: int | None, trust: bool) -> Atoms:
    if not Path(path).stat().st_size:
        raise ValueError(f"{path} is empty")
    frames = open_frames(path)
    if frames is None and plain_suffix(path) == ".pqr":
        return read_pqr(path, model, trust=trust)
    if frames is None and any(re.match(r"\W*(ATOM|HETATM)[\W\d]*\d", line) for line in islice(text_lines(path), 5000)):
        try:
            return read_pqr(path, model, trust=trust)
        except NoSuchModelError:
            raise
        except ValueError as error:
            raise ValueError(f"{path} holds no charges that can be read as PQR: {error}") from None
    frames = frames or read_with_ase(path)
    if not (len(frames) == 1 if model is None else 1 <= model <= len(frames)):
        advice = "choose one with --model, counting from 1"
        raise NoSuchModelError(f"{path} holds {len(frames)} structures; {advice}", len(frames))
    atoms = frames[(model or 1) - 1]
    if "initial_charges" not in atoms.arrays:
        raise ValueError(
            f"{path} holds no charges, only {', '.join(atoms.arrays)}; use a PQR file, or extended XYZ with an "
            "initial_charges column"
        )
    return atoms
