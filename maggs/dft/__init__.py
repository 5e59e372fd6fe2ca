"""A solvent and an electrolyte for the electron density of another program.

Nuclei and electrons become point charges, and a `Continuum` gives their energy and its derivative by each charge. That
derivative is the reaction potential, so a self-consistent field that feels it is variational.

`solvent.py` holds what all programs share. PySCF and GPAW are imported only when they are used.
"""

from maggs.dft.gpaw_solvent import GPAWSolvent
from maggs.dft.pyscf_solvent import use_in_pyscf
from maggs.dft.sampled_density import solvate_density
from maggs.dft.solvent import default_radii

__all__ = ["GPAWSolvent", "use_in_pyscf"]
