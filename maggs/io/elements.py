"""Elements from the names that force fields give their atoms."""

from functools import lru_cache

from ase.data import atomic_numbers

_IONS = {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "LIT": "Li", "CES": "Cs", "RUB": "Rb", "BAR": "Ba"}
# Names that mean the two-letter element in any residue. CA, CD, HG and the like do so only in an ion.
_UNAMBIGUOUS = {"CL", "BR", "FE", "ZN", "MG", "MN", "CU", "SE", "LI", "SI"}


@lru_cache(maxsize=4096)
def guess_atomic_number(name: str, residue: str) -> int:
    """Zero stands for no element, as for a virtual site."""
    letters, residue_letters = ("".join(filter(str.isalpha, text)).upper() for text in (name, residue))
    if letters in _IONS and letters == residue_letters:
        return atomic_numbers[_IONS[letters]]
    is_lone_ion = letters == residue_letters or _IONS.get(residue_letters, "").upper() == letters
    if (is_lone_ion or letters in _UNAMBIGUOUS) and letters.capitalize() in atomic_numbers:
        return atomic_numbers[letters.capitalize()]
    return atomic_numbers.get(letters[:1], 0)
