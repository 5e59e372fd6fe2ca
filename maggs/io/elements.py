"""Guesses elements from the names that force fields give their atoms."""

import re
from functools import lru_cache

from ase.data import atomic_numbers

_ION_NAMES = {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "LIT": "Li", "CES": "Cs", "RUB": "Rb", "BAR": "Ba"}
# Names that mean the two-letter element in any residue. CA, CD, HG and the like do so only in an ion.
_UNAMBIGUOUS_NAMES = {"CL", "BR", "FE", "ZN", "MG", "MN", "CU", "SE", "LI", "SI"}
_AMINO_ACID = re.compile(
    r"[NC]?"  # at the end of a chain
    r"(ALA|ARG|AS[NPH]|CY[SXM]|GL[NUYH]|HI[SDEP]|HS[DEP]|ILE|LEU|LY[SN]|MET|PHE|PRO|SER|THR|TRP|TYR|VAL|ACE|NME)"
    r"\w?"  # a variant
)
_DUMMY_MASS = re.compile(r"M([NC]\w*|W)\d")


def is_amino_acid(residue: str) -> bool:
    """Whether a residue's name is that of an amino acid in any of its forms, or of a chain's cap."""
    return bool(_AMINO_ACID.fullmatch(residue.upper()))


def is_dummy_mass(name: str, residue: str) -> bool:
    """Whether a site, such as MN1 or MCB2, only carries the mass of a group whose hydrogens GROMACS made virtual."""
    return bool(_DUMMY_MASS.fullmatch(name.upper())) and is_amino_acid(residue)


@lru_cache(maxsize=4096)
def guess_atomic_number(name: str, residue: str) -> int:
    """Guess from an atom's name and its residue's. Zero stands for no element, as for a virtual site.

    The name's first letter is the element, except in a lone ion and in a few names that can mean nothing else.
    """
    if is_dummy_mass(name, residue):
        return 0
    letters = _letters_of(name)
    residue_letters = _letters_of(residue)
    if letters in _ION_NAMES and letters == residue_letters:
        return atomic_numbers[_ION_NAMES[letters]]
    is_lone_ion = letters == residue_letters or letters == _ION_NAMES.get(residue_letters, "").upper()
    symbol = letters.capitalize()
    if (is_lone_ion or letters in _UNAMBIGUOUS_NAMES) and symbol in atomic_numbers:
        return atomic_numbers[symbol]
    return atomic_numbers.get(letters[:1], 0)


def _letters_of(text: str) -> str:
    return "".join(filter(str.isalpha, text)).upper()
