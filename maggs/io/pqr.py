"""Reads PQR files, which are PDB files with each atom's charge and radius in place of its occupancy and B-factor.

A file may be several that were joined, each closed by END. These sections together make one structure. A section may
hold several models, between MODEL and ENDMDL, of which one is chosen.
"""

import re
from collections.abc import Iterator

import numpy as np
import scipy  # loads scipy.spatial on first use
from ase import Atoms
from ase.cell import Cell

from maggs._checks import whole_number
from maggs._files import FilePath
from maggs.io.frames import NoSuchModelError
from maggs.io.labels import LABELS
from maggs.io.pqr_lines import AtomRecord, has_pdb_columns, may_be_title, parse_atom, parse_cell
from maggs.io.spreadsheets import plain_line, with_decimal_points
from maggs.io.text import read_lines
from maggs.media import RADII_MARK

# Comments, blank lines and the records of a PDB file that are skipped.
_OTHER_RECORDS = re.compile(
    r"#|$|REMARK|TER(?![A-Z])|HEADER|TITLE|COMPND|SOURCE|KEYWDS|EXPDTA|AUTHOR|REVDAT|JRNL|DBREF|SEQ|MODRES|HET\b|HETNAM|HETSYN"
    r"|FORMUL|HELIX|SHEET|TURN|SSBOND|LINK|CISPEP|SITE|ORIGX|SCALE|MTRIX|ANISOU|SIG|CONECT|MASTER|NUMMDL|MDLTYP"
    r"|OBSLTE|SPLIT|SPRSDE|CAVEAT|USER|HYDBND|SLTBRG|TVECT"
)
# `cat` glues a file's first record onto the last line of the one before, if that has no end.
_BETWEEN_GLUED_RECORDS = re.compile(
    r"(?<=^END)(?!MDL)(?=[A-Z#])"
    r"|(?<=^ENDMDL)(?=[A-Z#])"
    r"|(?<=\d)(?=ATOM\s+\d|HETATM\s*\d|REMARK|CRYST1)"
)
# An atom that is glued onto a record which would be skipped.
_HIDDEN_ATOM = re.compile(r"[^\s#](?<!^REMARK)(ATOM\s+|HETATM\s*)\d+(\s+\S+){2,}(\s*-?\d+\.\d+){5}")
_NOT_PQR = "as in a PDB file's occupancies and B-factors; name it .pdb, and maggs solve runs PDB2PQR on it"

_OVERLAP_OF_FRAMES = 1.0  # Å: two frames have atoms that are nearer than this, and a dimer's halves have none
# What makes "charges" and "radii" look like occupancies and B-factors:
_MEDIAN_STEP_IN_MOLECULE = 2.6  # Å: atoms that follow each other more closely form a molecule
_LEAST_MEDIAN_OCCUPANCY = 0.5
_GREATEST_MEDIAN_RADIUS = 5  # Å
_GREATEST_RADIUS = 8  # Å

_Model = list[AtomRecord]
_Section = list[_Model]


def read_pqr(path: FilePath, model: int | None = None, *, trust: bool = False) -> Atoms:
    """Read a PQR file as ASE atoms with initial charges.

    Their `arrays` hold radii, atomtypes (the atoms' names), residuenames, residuenumbers, chains and insertioncodes.

    Args:
        path: a PQR file, or several that were joined. A CRYST1 line sets the cell, but `pbc` stays False.
        model: which of several models to take, from 1.
        trust: read the last two numbers as charge and radius, even if they look like those of a PDB file.
    """
    sections, cell = _read_sections(path, expects_frames=model is not None)
    count = _count_models(sections)
    if model is None and count > 1:
        raise ValueError(f"{path} holds {count} models; choose one with model=1 (in the command, --model 1)")
    if model is not None and whole_number("model", model, minimum=1) > count:
        raise NoSuchModelError(f"model must be at most {count} for {path}, got {model}", count)
    index = 0 if model is None else int(model) - 1
    return _assemble(path, sections, index, cell, trust)


def read_pqr_models(path: FilePath) -> list[Atoms]:
    """Read every model of a PQR file, each as `read_pqr` would."""
    sections, cell = _read_sections(path, expects_frames=False)
    return [_assemble(path, sections, index, cell, trust=False) for index in range(_count_models(sections))]


def _count_models(sections: list[_Section]) -> int:
    """How many models there are to choose from. A section that has only one goes with each of them."""
    return min((len(models) for models in sections if len(models) > 1), default=1)


def _read_sections(path: FilePath, expects_frames: bool) -> tuple[list[_Section], Cell | None]:
    """The file's sections, of which none is empty, and its cell. Sections that are frames become one's models."""
    parsed, cell = _parse_records(path)
    sections = []
    for models in parsed:
        with_atoms = [model for model in models if model]
        if with_atoms:
            sections.append(with_atoms)
    if not sections:
        raise ValueError(f"{path} must hold ATOM or HETATM lines, got none")
    if len(sections) > 1 and all(len(models) == 1 for models in sections):
        lone_models = [models[0] for models in sections]
        if _are_frames(lone_models, expects_frames):
            return [lone_models], cell
    return sections, cell


def _parse_records(path: FilePath) -> tuple[list[_Section], Cell | None]:
    """Sort the file's atoms into sections and models, which may be empty. The cell is that of the last CRYST1."""
    sections: list[_Section] = [[[]]]
    cell = None
    for number, line in _records(path):
        record = line[:6].upper()
        models = sections[-1]
        try:
            if record.startswith(("ATOM", "HETATM")):
                models[-1].append(parse_atom(line))
            elif record.startswith(("MODEL", "ENDMDL")):
                models.append([])
            elif re.match(r"END\b", record):
                sections.append([[]])
            elif record == "CRYST1":
                cell = parse_cell(line)
            elif not _OTHER_RECORDS.match(record) or _HIDDEN_ATOM.search(line):
                raise ValueError("expected ATOM, HETATM or another PDB record")
        except ValueError as error:
            advice = f", which ends {_NOT_PQR}" if has_pdb_columns(line) else ""
            raise ValueError(f"{path}, line {number}: {error}, got {line[:100]!r}{advice}") from None
    return sections, cell


def _records(path: FilePath) -> Iterator[tuple[int, str]]:
    """Yield each record with the number of its line. A title above the first is left out."""
    lines = with_decimal_points([plain_line(line) for line in read_lines(path)])
    is_in_title = True
    for number, line in enumerate(lines, 1):
        if is_in_title and may_be_title(line):
            continue
        is_in_title = False
        records = [line] if line.startswith("#") else _BETWEEN_GLUED_RECORDS.split(line)
        for record in records:
            yield number, record


def _are_frames(models: list[_Model], are_expected: bool) -> bool:
    """Whether sections are the frames of a run, which some programs close with END, and not parts of a structure.

    Frames hold the same atoms. Unlike a dimer's halves they also overlap, which is not checked if they are expected.
    """
    first_labels = [atom.labels for atom in models[0]]
    for model in models[1:]:
        if [atom.labels for atom in model] != first_labels:
            return False
    if are_expected:
        return True
    first_positions = [atom.values[:3] for atom in models[0]]
    second_positions = [atom.values[:3] for atom in models[1]]
    distances, _ = scipy.spatial.KDTree(first_positions).query(second_positions)
    return bool(distances.min() < _OVERLAP_OF_FRAMES)


def _assemble(path: FilePath, sections: list[_Section], index: int, cell: Cell | None, trust: bool) -> Atoms:
    """Join the model of this index from every section into one structure."""
    chosen = [models[index] if len(models) > 1 else models[0] for models in sections]
    if not trust and any(map(_looks_like_pdb, chosen)):
        raise ValueError(
            f"{path} must hold charges and radii, got numbers {_NOT_PQR}, or if they are right, pass trust=True "
            "(in maggs solve, --trust)"
        )
    records = [record for model in chosen for record in model]
    values = np.array([record.values for record in records])
    atoms = Atoms([record.atomic_number for record in records], values[:, :3], charges=values[:, 3], cell=cell)
    atoms.new_array("radii", values[:, 4])
    atoms.info[RADII_MARK] = True
    for place, name in enumerate(LABELS):
        column = np.array([record.labels[place] for record in records])
        if column.dtype.kind != "i":
            # Leave room for eight letters, since ASE cuts the labels of added atoms to the width of the first.
            column = column.astype(np.result_type(column, "U8"))
        atoms.new_array(name, column)
    return atoms


def _looks_like_pdb(model: _Model) -> bool:
    """Whether the charges and radii seem to be a PDB file's occupancies and B-factors.

    Occupancies lie between 0 and 1. So may charges, but not all through a molecule, nor beside radii that no atom has.
    """
    values = np.array([atom.values for atom in model])
    charges = values[:, 3]
    radii = values[:, 4]
    if charges.min() < 0 or charges.max() > 1:
        return False
    steps = np.linalg.norm(np.diff(values[:, :3], axis=0), axis=1)
    is_molecule = len(model) > 2 and np.median(steps) < _MEDIAN_STEP_IN_MOLECULE
    if is_molecule and np.median(charges) >= _LEAST_MEDIAN_OCCUPANCY:
        return True
    are_mostly_large = len(model) > 1 and np.median(radii) > _GREATEST_MEDIAN_RADIUS
    has_odd_radii = not radii.any() or are_mostly_large or radii.max() > _GREATEST_RADIUS
    return bool(has_odd_radii and all(atom.has_pdb_columns for atom in model))
