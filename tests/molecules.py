"""Small molecules for PySCF, and the spheres that both solvents get."""

import numpy as np
from ase import Atoms, units
from ase.build import molecule
from pyscf import gto

KCAL = units.Hartree / (units.kcal / units.mol)  # in a hartree
WATER = 78.3553
_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
_IONS = {
    "NH4+": (Atoms("NH4", [(0, 0, 0), *(1.03 * _TETRAHEDRON)]), +1),
    "H3O+": (Atoms("OH3", [(0, 0, 0.08), (0.94, 0, -0.2), (-0.47, 0.81, -0.2), (-0.47, -0.81, -0.2)]), +1),
    "OH-": (Atoms("OH", [(0, 0, 0), (0, 0, 0.97)]), -1),
    "Cl-": (Atoms("Cl"), -1),
    "HCOO-": (Atoms("CO2H", [(0, 0, 0), (1.14, 0, 0.53), (-1.14, 0, 0.53), (0, 0, -1.13)]), -1),
}


def mole(name, basis="6-31g*", pose=0, **options):
    """In one of many poses on the lattice."""
    atoms, charge = _IONS[name] if name in _IONS else (molecule(name), 0)
    atoms, random = atoms.copy(), np.random.default_rng(pose)
    atoms.euler_rotate(*random.uniform(0, 180, 3))
    atoms.translate(random.uniform(-3, 3, 3))
    pairs = list(zip(atoms.symbols, atoms.positions, strict=True))
    return gto.M(atom=pairs, basis=basis, charge=charge, verbose=0, **options)


def in_pcm(mean_field):
    """PySCF's IEF-PCM, whose default spheres are maggs's too."""
    solvated = mean_field.PCM()
    solvated.with_solvent.set(method="IEF-PCM", eps=WATER)
    return solvated
