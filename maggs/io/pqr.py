"""Reads PQR files, whether their fields are in fixed columns or between blanks."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.spatial on first use
from ase import Atoms
from ase.cell import Cell
from ase.data import atomic_numbers

from maggs._checks import whole_number
from maggs._files import FilePath
from maggs.io.elements import guess_atomic_number
from maggs.io.frames import NoSuchModelError
from maggs.io.spreadsheets import is_number, plain_line, with_points
from maggs.io.text import read_lines
from maggs.media import RADII_MARK

LABELS = ("atomtypes", "residuenames", "chains", "residuenumbers", "insertioncodes")
BLANK = "."  # a chain or an insertion code that is not given; ASE cannot write an empty one
_OTHER_RECORDS = re.compile(
    r"#|$|REMARK|TER(?![A-Z])|HEADER|TITLE|COMPND|SOURCE|KEYWDS|EXPDTA|AUTHOR|REVDAT|JRNL|DBREF|SEQ|MODRES|HET\b|HETNAM|HETSYN"
    r"|FORMUL|HELIX|SHEET|TURN|SSBOND|LINK|CISPEP|SITE|ORIGX|SCALE|MTRIX|ANISOU|SIG|CONECT|MASTER|NUMMDL|MDLTYP"
    r"|OBSLTE|SPLIT|SPRSDE|CAVEAT|USER|HYDBND|SLTBRG|TVECT"
)
# A full column touches the one before it: with its minus sign, or else after three decimals.
_JOINED_NUMBERS = re.compile(r"(?<=\w)(?=-\d+\.)|(?<=\.\d{3})(?=\d+\.)")
_FIRST_RECORD = re.compile(r"(?i:CRYST1|(ATOM|HETATM)\W*[\d*])|(ATOM|HETATM)\b.*\d")
_SEGMENT = re.compile(r"[A-Za-z]\w{0,3}")
_RESIDUE_NUMBER = re.compile(r"[A-Za-z]?-?\d+[A-Za-z]?|\w+\d{4}[A-Za-z]?")
_ELEMENT = re.compile(r"([A-Za-z]{1,2})(\d?[+-])?")
# `cat` glues a file's first record onto the last line of the one before, if that has no end.
_GLUED = re.compile(r"(?<=^END)(?!MDL)(?=[A-Z#])|(?<=^ENDMDL)(?=[A-Z#])|(?<=\d)(?=ATOM\s+\d|HETATM\s*\d|REMARK|CRYST1)")
_HIDDEN_ATOM = re.compile(r"[^\s#](?<!^REMARK)(ATOM\s+|HETATM\s*)\d+(\s+\S+){2,}(\s*-?\d+\.\d+){5}")
_PDB_COLUMNS = re.compile(r".{30}([ \d-]{4}\.\d{3}){3}  [01]\.\d\d[ \d-]{3}\.\d\d(\s.*)?")
_NOT_PQR = "as in a PDB file's occupancies and B-factors; run PDB2PQR"


class _Atom(NamedTuple):
    number: int
    labels: tuple[str, str, str, int, str]  # name, residue, chain, residue number and insertion code
    values: tuple[float, ...]  # x, y, z, charge and radius
    has_pdb_columns: bool


_Model = list[_Atom]


def read_pqr(path: FilePath, model: int | None = None, *, trust: bool = False) -> Atoms:
    """Atoms with initial charges, and these `arrays`: radii, atomtypes (their names), residuenames, residuenumbers,
    chains and insertioncodes.

    Args:
        path: a PQR file, or several that were joined. A CRYST1 line sets the cell, but `pbc` stays False.
        model: which of several models to take, from 1.
        trust: read the last two numbers as charge and radius, even if they look like those of a PDB file.
    """
    files, cell = _read(path, model is not None)
    count = _count_models(files)
    if model is None and count > 1:
        raise ValueError(f"{path} holds {count} models; choose one with model=1 (in the command, --model 1)")
    if model is not None and whole_number("model", model, minimum=1) > count:
        raise NoSuchModelError(f"model must be at most {count} for {path}, got {model}", count)
    return _assemble(path, files, int(model or 1) - 1, cell, trust)


def read_pqr_models(path: FilePath) -> list[Atoms]:
    files, cell = _read(path, False)
    return [_assemble(path, files, model, cell, False) for model in range(_count_models(files))]


def _count_models(files: list[list[_Model]]) -> int:
    return min((len(models) for models in files if len(models) > 1), default=1)


def _read(path: FilePath, expects_frames: bool) -> tuple[list[list[_Model]], Cell | None]:
    """The models of each of the files that were joined."""
    files: list[list[_Model]] = [[[]]]
    cell = None
    for number, line in _records(path):
        record = line[:6].upper()
        try:
            if record.startswith(("ATOM", "HETATM")):
                files[-1][-1].append(_parse_atom(line))
            elif record.startswith(("MODEL", "ENDMDL")):
                files[-1].append([])
            elif re.match(r"END\b", record):
                files.append([[]])
            elif record == "CRYST1":
                cell = _parse_cell(line)
            elif not _OTHER_RECORDS.match(record) or _HIDDEN_ATOM.search(line):
                raise ValueError("expected ATOM, HETATM or another PDB record")
        except ValueError as error:
            advice = f", which ends {_NOT_PQR}" if _PDB_COLUMNS.fullmatch(line) else ""
            raise ValueError(f"{path}, line {number}: {error}, got {line[:100]!r}{advice}") from None
    files = [found for models in files if (found := [model for model in models if model])]
    if not files:
        raise ValueError(f"{path} must hold ATOM or HETATM lines, got none")
    blocks = [models[0] for models in files]
    are_frames = len(files) > 1 and max(map(len, files)) == 1 and _are_frames(blocks, expects_frames)
    return [blocks] if are_frames else files, cell


def _records(path: FilePath) -> Iterator[tuple[int, str]]:
    """With their line numbers. A title above the first is left out."""
    begun = False
    for number, line in enumerate(with_points([plain_line(line) for line in read_lines(path)]), 1):
        begun = begun or not _may_be_title(line)
        if begun:
            pieces = [line] if line.startswith("#") else _GLUED.split(line)
            yield from ((number, piece) for piece in pieces)


def _may_be_title(line: str) -> bool:
    """What starts like an atom or ends like one is none, however broken: a title is dropped without a word."""
    numbers = sum(map(is_number, _JOINED_NUMBERS.sub(" ", line).split()[-7:]))
    return not (numbers >= 4 or _FIRST_RECORD.match(line) or _PDB_COLUMNS.fullmatch(line))


def _assemble(path: FilePath, files: list[list[_Model]], model: int, cell: Cell | None, trust: bool) -> Atoms:
    parts = [models[model if len(models) > 1 else 0] for models in files]
    if not trust and any(map(_looks_like_pdb, parts)):
        raise ValueError(
            f"{path} must hold charges and radii, got numbers {_NOT_PQR}, or if they are right, pass trust=True "
            "(in maggs solve, --trust)"
        )
    atoms = [atom for part in parts for atom in part]
    values = np.array([atom.values for atom in atoms])
    result = Atoms([atom.number for atom in atoms], values[:, :3], charges=values[:, 3], cell=cell)
    result.new_array("radii", values[:, 4])
    result.info[RADII_MARK] = True
    columns = zip(*(atom.labels for atom in atoms), strict=True)
    for name, column in zip(LABELS, map(np.array, columns), strict=True):
        # ASE cuts the labels of added atoms to the width of the first.
        result.new_array(name, column if column.dtype.kind == "i" else column.astype(np.result_type(column, "U8")))
    return result


def _are_frames(blocks: list[_Model], is_asked_for: bool) -> bool:
    """Some programs end each frame with END. Frames hold the same atoms, and unlike a dimer's halves they overlap."""
    if any([atom.labels for atom in block] != [atom.labels for atom in blocks[0]] for block in blocks):
        return False
    first, second = (np.array([atom.values[:3] for atom in block]) for block in blocks[:2])
    return is_asked_for or bool(scipy.spatial.KDTree(first).query(second)[0].min() < 1.0)


def _looks_like_pdb(atoms: _Model) -> bool:
    """Occupancies lie between 0 and 1. So may charges, but not all through a molecule, nor beside such radii."""
    values = np.array([atom.values for atom in atoms])
    charges, radii, steps = values[:, 3], values[:, 4], np.linalg.norm(np.diff(values[:, :3], axis=0), axis=1)
    if charges.min() < 0 or charges.max() > 1:
        return False
    is_molecule = len(atoms) > 2 and np.median(steps) < 2.6 and np.median(charges) >= 0.5
    odd_radii = not radii.any() or (len(atoms) > 1 and np.median(radii) > 5) or radii.max() > 8
    return bool(is_molecule or (odd_radii and all(atom.has_pdb_columns for atom in atoms)))


def _parse_atom(line: str) -> _Atom:
    """Read from the right, since only the labels on the left vary in number."""
    expected = "expected serial, name, residue, [chain], residue number, x, y, z, charge and radius"
    has_pdb_columns = bool(_PDB_COLUMNS.fullmatch(line))
    line = f"{line[:60]} {line[60:]}" if has_pdb_columns else line
    fields = line[6 if line[0] in "Hh" else 4 :].split()
    element = _ELEMENT.fullmatch(fields[-1]) if fields else None
    fields = fields[:-1] if element else fields
    fields = fields[:-1] if fields and _SEGMENT.fullmatch(fields[-1]) else fields
    fields = _JOINED_NUMBERS.sub(" ", " ".join(fields)).split()
    labels = fields[1:-5]
    if len(labels) > 3 and len(labels[-1]) == 1 and labels[-1].isalpha():
        labels[-2:] = ["".join(labels[-2:])]  # an insertion code that stands alone
    try:
        values = tuple(map(float, fields[-5:]))
    except ValueError:
        raise ValueError(expected) from None
    # A long name can touch the residue's name, and that the residue's number.
    complete = 3 <= len(labels) <= 5 or (len(labels) == 2 and max(map(len, labels)) > 5)
    if not (complete and _RESIDUE_NUMBER.fullmatch(labels[-1])):
        raise ValueError(expected)
    # With a column missing, the residue's number would pass for x, and a numbered chain for the residue's number.
    if (
        len(labels) == 3
        and len(labels[-1]) == 1
        and fields[-5].isdigit()
        and all("." in field for field in fields[-4:])
    ):
        raise ValueError(f"{expected}, with a decimal point in x")
    if not math.isfinite(sum(values)) or values[4] < 0:
        raise ValueError("expected finite numbers and a radius of zero or more")
    number = atomic_numbers.get(element[1].capitalize()) if element else None
    parted = _part_labels(labels)
    number = guess_atomic_number(*parted[:2]) if number is None else number
    return _Atom(number, parted, values, has_pdb_columns)


def _part_labels(labels: list[str]) -> tuple[str, str, str, int, str]:
    """Full columns touch: a name of four letters the residue's name, and a number of four digits what is before it."""
    *words, last = labels
    found = re.fullmatch(r"([A-Za-z]?)(-?\d+)([A-Za-z]?)", last) or re.fullmatch(r"(\w+)(\d{4})([A-Za-z]?)", last)
    assert found is not None
    words += [found[1]] * bool(found[1])
    if len(words[0]) > 5:
        words[:1] = words[0][:4], words[0][4:]
    if len(words) == 2 and len(words[1]) == 5:
        words[1:] = words[1][:4], words[1][4:]
    if len(words) > 3:  # a letter for an alternate location
        del words[1]
    name, residue, chain = [*words, BLANK, BLANK][:3]
    return name, residue, chain, int(found[2]), found[3] or BLANK


def _parse_cell(line: str) -> Cell | None:
    try:
        numbers = [float(field) for field in _JOINED_NUMBERS.sub(" ", line[6:]).split()[:6]]
        if len(numbers) != 6 or not math.isfinite(sum(numbers)):
            raise ValueError
        # Structures that come from no crystal carry a unit cube, or zeros.
        return Cell.fromcellpar(numbers) if max(numbers[:3]) > 1 else None
    except (ValueError, AssertionError):
        raise ValueError("expected the three lengths and three angles of a cell") from None
