"""Constants in ASE's units."""

from ase import units

COULOMB: float = units.Hartree * units.Bohr  # eV Å / e²
BOLTZMANN: float = units.kB  # eV / K
MOLAR: float = units.mol * 1e-27  # ions per Å³ at 1 mol/L
KJ_PER_MOL: float = units.kJ / units.mol  # eV
KCAL_PER_MOL: float = units.kcal / units.mol  # eV
