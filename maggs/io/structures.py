"""Finds out what kind of file a structure or a trajectory is, by its content where that tells, and opens it."""

import codecs
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ase import Atoms

from maggs._files import FilePath
from maggs.io.ase_files import AseTrajectory, read_with_ase
from maggs.io.frames import FrameFile, NoSuchModelError
from maggs.io.lammps import LammpsDump, is_lammps_dump
from maggs.io.mol2 import MOLECULE_RECORD, read_mol2
from maggs.io.pqr import read_pqr
from maggs.io.protonation import Protonation, protonated_structure
from maggs.io.text import on_disk, open_bytes, plain_suffix, text_lines
from maggs.io.xyz import ExtendedXyz, is_extended_xyz

_SAMPLE_SIZE = 64  # bytes
_ASE_TRAJECTORY_SIGNATURES = (b"- of Ulm", b"AFFormat")
_WIDE_TEXT_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF32_BE)  # UTF-32's other mark starts with the first of these
_ATOM_RECORD = re.compile(r"\W*(ATOM|HETATM)[\W\d]*\d")
_LINES_TO_SEARCH = 5000  # for such a record
_PDB_SUFFIX = re.compile(r"\.(pdb\d*|ent)")
_APBS_BLOCK = re.compile(r"\s*(read|elec)\b", re.IGNORECASE)
# What to do with files that users bring, and that hold no structure with charges.
_FOR_RUNS = "it is the topology or the trajectory of a run, which `maggs binding` and `maggs trajectory` take"
_REMEDIES = dict.fromkeys((".prmtop", ".parm7", ".psf", ".top", ".itp", ".tpr", ".xtc", ".trr", ".dcd"), _FOR_RUNS)
_REMEDIES |= dict.fromkeys(
    (".sdf", ".mol", ".smi"), "convert it to MOL2 with charges, as with antechamber or Open Babel"
)
_REMEDIES |= dict.fromkeys((".dx", ".mrc", ".ccp4"), "it is a map; give the structure, as PDB, mmCIF, PQR or MOL2")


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


def read_structures(
    paths: list[Path], model: int | None, trust: bool, protonation: Protonation | None = None
) -> list[Atoms]:
    """Read one structure with charges from each file.

    `model` counts from 1, and chooses in those files that hold several. A file with only one gives that, as long as
    some other file has the model. `trust` is as in `read_pqr`. A PDB or mmCIF file gets its charges by the
    `protonation`, or by the default one. If one is given, some file must need it.
    """
    if protonation is not None and not any(_is_pdb(on_disk(path)) or _is_mmcif(on_disk(path)) for path in paths):
        raise ValueError(
            f"--force-field and --ph apply to a PDB or mmCIF file, got {paths[0]}, which keeps its charges"
        )
    structures = []
    files_with_one_model = 0
    for given in paths:
        path = on_disk(given)
        try:
            structures.append(_read_structure(path, model, trust, protonation))
        except NoSuchModelError as error:
            if error.count != 1:
                raise
            files_with_one_model += 1
            if files_with_one_model == len(paths):
                raise
            structures.append(_read_structure(path, None, trust, protonation))
    return structures


def _read_structure(path: FilePath, model: int | None, trust: bool, protonation: Protonation | None) -> Atoms:
    """Read one structure with the reader that fits the file. ASE's is the last resort."""
    if not Path(path).stat().st_size:
        raise ValueError(f"{path} is empty")
    frames = open_frames(path)
    suffix = plain_suffix(path)
    if frames is None:
        if suffix == ".pqr":
            return read_pqr(path, model, trust=trust)
        if suffix in _REMEDIES:
            raise ValueError(f"{path} holds no structure with charges: {_REMEDIES[suffix]}")
        if suffix == ".mol2" or any(line.strip() == MOLECULE_RECORD for line in _head(path)):
            return read_mol2(path, model)
        if _is_mmcif(path):
            return protonated_structure(path, True, model, protonation or Protonation())
        if _is_pdb(path):
            return _read_pdb(path, model, trust, protonation)
        if _has_atom_records(path):
            return _read_as_pqr(path, model, trust)
        if sum(bool(_APBS_BLOCK.match(line)) for line in _head(path)) > 1:
            raise ValueError(
                f"{path} is an input file of APBS, and those are not read; give the PQR file that it names, and its "
                "settings as options: pdie is --solute, sdie --solvent, ion --ion, srad --probe and lpbe --linear"
            )
    atoms = _choose_frame(path, frames or read_with_ase(path), model)
    if "initial_charges" not in atoms.arrays:
        raise ValueError(
            f"{path} holds no charges, only {', '.join(atoms.arrays)}; use a PDB, mmCIF, PQR or MOL2 file, or "
            "extended XYZ with an initial_charges column"
        )
    return atoms


def _head(path: FilePath) -> Iterator[str]:
    return islice(text_lines(path), _LINES_TO_SEARCH)


def _has_atom_records(path: FilePath) -> bool:
    return any(_ATOM_RECORD.match(line) for line in _head(path))


def _is_pdb(path: FilePath) -> bool:
    return bool(_PDB_SUFFIX.fullmatch(plain_suffix(path)))


def _is_mmcif(path: FilePath) -> bool:
    """A small molecule's CIF file names its columns in another way, and is left to ASE."""
    if plain_suffix(path) not in (".cif", ".mmcif", ".pdbx"):
        return False
    return any(line.lstrip().startswith("_atom_site.Cartn_x") for line in text_lines(path))


def _read_pdb(path: FilePath, model: int | None, trust: bool, protonation: Protonation | None) -> Atoms:
    """Some programs write charges and radii into a .pdb file. Those are kept, unless a `protonation` is asked for."""
    if trust:
        return _read_as_pqr(path, model, trust)
    if protonation is None:
        try:
            return read_pqr(path, model)
        except ValueError:  # It is a true PDB file.
            protonation = Protonation()
    return protonated_structure(path, False, model, protonation)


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
