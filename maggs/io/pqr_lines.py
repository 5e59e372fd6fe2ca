"""Parses single lines of a PQR file, whether their fields are in fixed columns or between blanks.

An atom's line is read from the right, since only the labels on the left vary in number:

    ATOM  serial  name  residue  [chain]  number  x  y  z  charge  radius  [segment]  [element]
"""

import math
import re
from typing import NamedTuple

from ase.cell import Cell
from ase.data import atomic_numbers

from maggs.io.elements import guess_atomic_number
from maggs.io.labels import BLANK
from maggs.io.spreadsheets import is_number

# A full column touches the one before it: with its minus sign, or else after three decimals.
_BETWEEN_JOINED_NUMBERS = re.compile(r"(?<=\w)(?=-\d+\.)|(?<=\.\d{3})(?=\d+\.)")
_FIRST_RECORD = re.compile(r"(?i:CRYST1|(ATOM|HETATM)\W*[\d*])|(ATOM|HETATM)\b.*\d")
_SEGMENT = re.compile(r"[A-Za-z]\w{0,3}")
_ELEMENT = re.compile(r"([A-Za-z]{1,2})(\d?[+-])?")  # perhaps with a formal charge, as in "Ca2+"
# The three groups are what touches the number from the left, the number, and an insertion code.
_RESIDUE_NUMBER = re.compile(r"([A-Za-z]?)(-?\d+)([A-Za-z]?)")
_FULL_RESIDUE_NUMBER = re.compile(r"(\w+)(\d{4})([A-Za-z]?)")
_PDB_COLUMNS = re.compile(
    r".{30}"  # the labels
    r"([ \d-]{4}\.\d{3}){3}"  # x, y and z
    r"  [01]\.\d\d"  # an occupancy
    r"[ \d-]{3}\.\d\d"  # a B-factor
    r"(\s.*)?"
)
_B_FACTOR_COLUMN = 60  # where it starts, counting from 0
_NUMBER_COUNT = 5  # x, y, z, charge and radius
_EXPECTED_FIELDS = "expected serial, name, residue, [chain], residue number, x, y, z, charge and radius"


class AtomLabels(NamedTuple):
    """An atom's labels, in the order of `LABELS`. One that is not given is `BLANK`."""

    name: str
    residue: str
    chain: str
    residue_number: int
    insertion_code: str


class AtomRecord(NamedTuple):
    """What one ATOM or HETATM line says."""

    atomic_number: int  # zero for no element
    labels: AtomLabels
    values: tuple[float, ...]  # x, y and z in Å, the charge in e, and the radius in Å
    has_pdb_columns: bool


def has_pdb_columns(line: str) -> bool:
    """Whether the line is laid out exactly as a PDB file's atom, with an occupancy and a B-factor."""
    return bool(_PDB_COLUMNS.fullmatch(line))


def may_be_title(line: str) -> bool:
    """Whether a line above the first record may be dropped as a title.

    That happens without a word. So what starts like an atom or ends like one is no title, however broken.
    """
    last_fields = _split_fields(line)[-(_NUMBER_COUNT + 2) :]  # a segment and an element may follow the numbers
    ends_like_atom = sum(map(is_number, last_fields)) >= _NUMBER_COUNT - 1
    return not (ends_like_atom or _FIRST_RECORD.match(line) or has_pdb_columns(line))


def parse_atom(line: str) -> AtomRecord:
    """Parse an ATOM or HETATM line. A `ValueError` says what was expected."""
    in_pdb_columns = has_pdb_columns(line)
    if in_pdb_columns:  # the last two numbers may touch
        line = f"{line[:_B_FACTOR_COLUMN]} {line[_B_FACTOR_COLUMN:]}"
    fields, element = _fields_and_element(line)
    numbers = fields[-_NUMBER_COUNT:]
    words = fields[1:-_NUMBER_COUNT]  # the labels, without the serial number
    if len(words) > 3 and len(words[-1]) == 1 and words[-1].isalpha():  # an insertion code that stands alone
        insertion_code = words.pop()
        words[-1] += insertion_code
    try:
        values = tuple(map(float, numbers))
    except ValueError:
        raise ValueError(_EXPECTED_FIELDS) from None

    labels = _parse_labels(words)
    if _seems_to_lack_a_column(words, numbers):
        raise ValueError(f"{_EXPECTED_FIELDS}, with a decimal point in x")
    radius = values[-1]
    if not math.isfinite(sum(values)) or radius < 0:
        raise ValueError("expected finite numbers and a radius of zero or more")
    if element in atomic_numbers:
        atomic_number = atomic_numbers[element]
    else:
        atomic_number = guess_atomic_number(labels.name, labels.residue)
    return AtomRecord(atomic_number, labels, values, in_pdb_columns)


def parse_cell(line: str) -> Cell | None:
    """Parse a CRYST1 line. Structures that come from no crystal carry a unit cube or zeros, and give None."""
    try:
        numbers = [float(field) for field in _split_fields(line[len("CRYST1") :])[:6]]
        if len(numbers) != 6 or not math.isfinite(sum(numbers)):
            raise ValueError
        return Cell.fromcellpar(numbers) if max(numbers[:3]) > 1 else None
    except (ValueError, AssertionError):
        raise ValueError("expected the three lengths and three angles of a cell") from None


def _split_fields(text: str) -> list[str]:
    """Split at blanks, and between numbers that touch."""
    return _BETWEEN_JOINED_NUMBERS.sub(" ", text).split()


def _fields_and_element(line: str) -> tuple[list[str], str | None]:
    """An atom's fields from its serial number to its radius, and its element's symbol if the line ends in one."""
    record = "HETATM" if line[0] in "Hh" else "ATOM"
    words = line[len(record) :].split()
    element = None
    found = _ELEMENT.fullmatch(words[-1]) if words else None
    if found:
        element = found[1].capitalize()
        words.pop()
    if words and _SEGMENT.fullmatch(words[-1]):
        words.pop()
    return _split_fields(" ".join(words)), element


def _seems_to_lack_a_column(words: list[str], numbers: list[str]) -> bool:
    """With a column missing, the residue's number would pass for x, and a numbered chain for the residue's number."""
    may_end_in_chain = len(words) == 3 and len(words[-1]) == 1
    return may_end_in_chain and numbers[0].isdigit() and all("." in number for number in numbers[1:])


def _parse_labels(words: list[str]) -> AtomLabels:
    """Find the labels in the words between the serial number and x.

    Full columns touch: a name of four letters touches the residue's name, and a number of four digits what is before
    it. So there may be as few as two words, of which one is then long.
    """
    is_complete = 3 <= len(words) <= 5 or (len(words) == 2 and max(map(len, words)) > 5)
    if not is_complete:
        raise ValueError(_EXPECTED_FIELDS)
    *names, last = words
    found = _RESIDUE_NUMBER.fullmatch(last) or _FULL_RESIDUE_NUMBER.fullmatch(last)
    if found is None:
        raise ValueError(_EXPECTED_FIELDS)
    before_number, number, insertion_code = found.groups()
    if before_number:
        names.append(before_number)
    if len(names[0]) > 5:  # the atom's name and the residue's
        names[:1] = [names[0][:4], names[0][4:]]
    if len(names) == 2 and len(names[1]) == 5:  # the residue's name and the chain
        names[1:] = [names[1][:4], names[1][4:]]
    if len(names) > 3:  # a letter for an alternate location
        del names[1]
    name, residue, chain = [*names, BLANK, BLANK][:3]
    return AtomLabels(name, residue, chain, int(number), insertion_code or BLANK)
