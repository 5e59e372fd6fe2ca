"""Water in GPAW, in the gas phase, in maggs's solvent or in GPAW's own. It prints the energy, cycles and seconds."""

import sys
import time

from ase.build import molecule
from gpaw import GPAW
from gpaw.solvation import get_HW14_water_kwargs

from maggs.dft import GPAWSolvent

try:
    from gpaw.solvation import Solvation
except ImportError:  # GPAW 26.7
    from gpaw.new.solvation import Solvation

WATER = 78.36


def own_solvent(with_surface_term: bool = True) -> Solvation:
    """GPAW's model of water: Held and Walter, J. Chem. Phys. 141, 174108."""
    return Solvation(**get_HW14_water_kwargs() | ({} if with_surface_term else {"interactions": []}))


if __name__ == "__main__":
    atoms = molecule("H2O", vacuum=5.0)
    start = time.perf_counter()
    extensions = {"gas": list, "maggs": lambda: [GPAWSolvent(WATER)], "own": lambda: [own_solvent()]}[sys.argv[1]]()
    atoms.calc = GPAW(mode="fd", h=0.2, xc="PBE", txt=None, extensions=extensions)
    print(atoms.get_potential_energy(), atoms.calc.get_number_of_iterations(), time.perf_counter() - start)
