"""Reads PQR files, whether their fields are in fixed columns or between blanks."""

import math
import re
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.data import atomic_numbers

from maggs._checks import whole_number
from maggs._files import FilePath
from maggs.io.elements import guess_atomic_number
from maggs.io.text import read_lines

_OTHER_RECORDS = re.compile(
    r"#|$|REMARK|TER(?![A-Z])|HEADER|TITLE|COMPND|SOURCE|KEYWDS|EXPDTA|AUTHOR|REVDAT|JRNL|DBREF|SEQ|MODRES|HET\b|HETNAM|HETSYN"
    r"|FORMUL|HELIX|SHEET|TURN|SSBOND|LINK|CISPEP|SITE|ORIGX|SCALE|MTRIX|ANISOU|SIG|CONECT|MASTER|NUMMDL|MDLTYP"
    r"|OBSLTE|SPLIT|SPRSDE|CAVEAT|USER|HYDBND|SLTBRG|TVECT"
)
# A full column touches the one before it: with its minus sign, or else after three decimals.
_JOINED_NUMBERS = re.compile(r"(?<=\w)(?=-\d+\.)|(?<=\.\d{3})(?=\d+\.)")
_RESIDUE_NUMBER = re.compile(r"[A-Za-z]?-?\d+[A-Za-z]?|\w+\d{4}[A-Za-z]?")
_ELEMENT = re.compile(r"([A-Za-z]{1,2})(\d?[+-])?")


class _Atom(NamedTuple):
    number: int
    name: str
    values: tuple[float, ...]  # x, y, z, charge and radius


def read_pqr(path: FilePath, model: int | None = None) -> Atoms:
    """Atoms with initial charges, `arrays["radii"]` and `arrays["atomtypes"]`, which holds their names.

    A CRYST1 line sets the cell, but `pbc` stays False. From a file of several models, choose one with
    `model`, which counts from 1.
    """
    models: list[list[_Atom]] = [[]]
    cell = None
    for number, line in enumerate(read_lines(path), 1):
        line = line.strip()
        record = line[:6].upper()
        try:
            if record.startswith(("ATOM", "HETATM")):
                models[-1].append(_parse_atom(line[6 if record == "HETATM" else 4 :]))
            elif record.startswith(("MODEL", "END")):
                models.append([])
            elif record == "CRYST1":
                cell = _parse_cell(line)
            elif not _OTHER_RECORDS.match(record):
                raise ValueError("expected ATOM, HETATM or another PDB record")
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}, got {line[:100]!r}") from None
    atoms = _choose_model(path, [found for found in models if found], model)
    values = np.array([atom.values for atom in atoms])
    if (values[:, 3] == 1).all() and any(atom.number == 6 for atom in atoms):
        raise ValueError(
            f"{path} must hold charges, got 1.00 for every atom, as in a PDB file's occupancies; run PDB2PQR"
        )
    result = Atoms([atom.number for atom in atoms], values[:, :3], charges=values[:, 3], cell=cell)
    result.new_array("radii", values[:, 4])
    result.new_array("atomtypes", np.array([atom.name for atom in atoms]))
    return result


def _choose_model(path: FilePath, models: list[list[_Atom]], model: int | None) -> list[_Atom]:
    if not models:
        raise ValueError(f"{path} must hold ATOM or HETATM lines, got none")
    if model is None and len(models) > 1:
        raise ValueError(f"{path} holds {len(models)} models; choose one with model=1 (in the command, --model 1)")
    if model is not None and whole_number("model", model, minimum=1) > len(models):
        raise ValueError(f"model must be at most {len(models)} for {path}, got {model}")
    return models[int(model or 1) - 1]


def _parse_atom(text: str) -> _Atom:
    """Read from the right, since only the labels on the left vary in number."""
    expected = "expected serial, name, residue, [chain], residue number, x, y, z, charge and radius"
    fields = text.split()
    element = _ELEMENT.fullmatch(fields[-1]) if fields else None
    fields = _JOINED_NUMBERS.sub(" ", " ".join(fields[:-1] if element else fields)).split()
    labels = fields[1:-5]
    if len(labels) > 3 and len(labels[-1]) == 1 and labels[-1].isalpha():
        labels.pop()  # an insertion code that stands alone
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
    return _Atom(guess_atomic_number(labels[0], labels[1]) if number is None else number, labels[0], values)


def _parse_cell(line: str) -> Cell | None:
    try:
        numbers = [float(field) for field in _JOINED_NUMBERS.sub(" ", line[6:]).split()[:6]]
        if len(numbers) != 6 or not math.isfinite(sum(numbers)):
            raise ValueError
        # Structures that come from no crystal carry a unit cube, or zeros.
        return Cell.fromcellpar(numbers) if max(numbers[:3]) > 1 else None
    except (ValueError, AssertionError):
        raise ValueError("expected the three lengths and three angles of a cell") from None
