"""Guesses elements from the names and the masses that force fields give their atoms."""

import re
from functools import lru_cache

import numpy as np
from ase.data import atomic_masses, atomic_numbers

from maggs._types import Array

_ION_NAMES = {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "LIT": "Li", "CES": "Cs", "RUB": "Rb", "BAR": "Ba"}
# Names that mean the two-letter element in any residue. CA, CD, HG and the like do so only in an ion.
_UNAMBIGUOUS_NAMES = {"CL", "BR", "FE", "ZN", "MG", "MN", "CU", "SE", "LI", "SI"}
_AMINO_ACID = re.compile(
    r"[NC]?"  # at the end of a chain
    r"(ALA|ARG|AS[NPH]|CY[SXM]|GL[NUYH]|HI[SDEP]|HS[DEP]|ILE|LEU|LY[SN]|MET|PHE|PRO|SER|THR|TRP|TYR|VAL|ACE|NME)"
    r"\w?"  # a variant
)
_DUMMY_MASS = re.compile(r"M([NC]\w*|W)\d")
_HYDROGEN_MASS = atomic_masses[1]  # amu
_HEAVIEST_HYDROGEN = 4.5  # amu, with mass moved onto it from the atom that it is bonded to
_ISOTOPE_MASSES = (2.0141, 3.0160)  # amu: of deuterium and tritium, which have taken nothing from another atom
_ISOTOPE_TOLERANCE = 5e-4  # amu: a hydrogen of twice the usual mass has 2.016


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


def natural_masses(masses: Array, bonds: Array) -> Array:
    """Undo hydrogen mass repartitioning: give each hydrogen's extra mass back to the atom that it is bonded to.

    Without this, an oxygen that has given two units to its hydrogen would pass for nitrogen. `masses` (atoms,) are in
    amu, and `bonds` (bonds, 2) are pairs of indices.
    """
    bonds = np.unique(np.sort(bonds, axis=1), axis=0)
    bond_counts = np.bincount(bonds.ravel(), minlength=len(masses))
    # A methyl's carbon may have given away so much that it is lighter than its hydrogens. Its bonds tell it from them.
    # A hydrogen of a rigid water may have two.
    is_hydrogen = (masses > 0.99 * _HYDROGEN_MASS) & (masses < _HEAVIEST_HYDROGEN) & (bond_counts < 3)

    both_ways = np.vstack([bonds, bonds[:, ::-1]])
    from_hydrogens = both_ways[is_hydrogen[both_ways[:, 0]] & ~is_hydrogen[both_ways[:, 1]]]
    hydrogens, first_bonds = np.unique(from_hydrogens[:, 0], return_index=True)
    heavy_atoms = from_hydrogens[first_bonds, 1]
    extra_masses = masses[hydrogens] - _HYDROGEN_MASS
    is_isotope = np.isclose(masses[hydrogens, None], _ISOTOPE_MASSES, rtol=0, atol=_ISOTOPE_TOLERANCE).any(axis=1)

    natural = masses.astype(float)
    np.add.at(natural, heavy_atoms[~is_isotope], extra_masses[~is_isotope])
    natural[hydrogens] = _HYDROGEN_MASS
    return natural


def _letters_of(text: str) -> str:
    return "".join(filter(str.isalpha, text)).upper()
