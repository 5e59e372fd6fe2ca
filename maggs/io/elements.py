"""Elements from the names that force fields give their atoms."""

import re
from functools import lru_cache

from ase.data import atomic_numbers

_IONS = {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "LIT": "Li", "CES": "Cs", "RUB": "Rb", "BAR": "Ba"}
# Names that mean the two-letter element in any residue. CA, CD, HG and the like do so only in an ion.
_UNAMBIGUOUS = {"CL", "BR", "FE", "ZN", "MG", "MN", "CU", "SE", "LI", "SI"}
_AMINO_ACID = re.compile(
    r"[NC]?(ALA|ARG|AS[NPH]|CY[SXM]|GL[NUYH]|HI[SDEP]|HS[DEP]|ILE|LEU|LY[SN]|MET|PHE|PRO|SER|THR|TRP|TYR|VAL|ACE|NME)\w?"
)


def is_amino_acid(residue: str) -> bool:
    return bool(_AMINO_ACID.fullmatch(residue.upper()))


def is_dummy_mass(name: str, residue: str) -> bool:
    """Such as MN1 or MCB2, which carry the mass of a group whose hydrogens GROMACS has made virtual."""
    return bool(re.fullmatch(r"M([NC]\w*|W)\d", name.upper())) and is_amino_acid(residue)


@lru_cache(maxsize=4096)
def guess_atomic_number(name: str, residue: str) -> int:
    """Zero stands for no element, as for a virtual site."""
    if is_dummy_mass(name, residue):
        return 0
    letters, residue_letters = ("".join(filter(str.isalpha, text)).upper() for text in (name, residue))
    if letters in _IONS and letters == residue_letters:
        return atomic_numbers[_IONS[letters]]
    is_lone_ion = letters == residue_letters or _IONS.get(residue_letters, "").upper() == letters
    if (is_lone_ion or letters in _UNAMBIGUOUS) and letters.capitalize() in atomic_numbers:
        return atomic_numbers[letters.capitalize()]
    return atomic_numbers.get(letters[:1], 0)
