"""Finds out what kind of file a structure or a trajectory is, by its content where that tells."""

import re
from itertools import islice
from pathlib import Path

from ase import Atoms

from maggs._files import FilePath
from maggs.io.ase_files import AseTrajectory, read_with_ase
from maggs.io.frames import FrameFile
from maggs.io.lammps import LammpsDump, is_lammps_dump
from maggs.io.pqr import read_pqr
from maggs.io.text import open_bytes, plain_suffix, text_lines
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
    return ExtendedXyz(path) if plain_suffix(path) != ".pqr" and is_extended_xyz(path) else None


def read_structure(path: FilePath, model: int | None, trust: bool) -> Atoms:
    """One structure with charges. `model` counts from 1."""
    if not Path(path).stat().st_size:
        raise ValueError(f"{path} is empty")
    frames = open_frames(path)
    if frames is None and plain_suffix(path) == ".pqr":
        return read_pqr(path, model, trust=trust)
    if frames is None and any(re.match(r"\W*(ATOM|HETATM)[\W\d]*\d", line) for line in islice(text_lines(path), 5000)):
        try:
            return read_pqr(path, model, trust=trust)
        except ValueError as error:
            raise ValueError(f"{path} holds no charges that can be read as PQR: {error}") from None
    frames = frames or read_with_ase(path)
    if not 1 <= (model or 1) <= len(frames) or model == 0 or (model is None and len(frames) > 1):
        raise ValueError(f"{path} holds {len(frames)} structures; choose one with --model, counting from 1")
    atoms = frames[(model or 1) - 1]
    if "initial_charges" not in atoms.arrays:
        raise ValueError(f"{path} holds no charges; use a PQR file, or extended XYZ with an initial_charges column")
    return atoms
