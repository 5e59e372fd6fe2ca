"""Starting configurations for the Monte Carlo examples."""

import numpy as np
from ase import Atoms, units


def salt_on_a_lattice(side: int, molar: float, valence: int = 1) -> Atoms:
    """side³ ions of alternating sign, at a salt concentration in mol/L. `side` must be even."""
    length = (side**3 / (2 * molar * units.mol * 1e-27)) ** (1 / 3)
    sites = np.indices((side,) * 3).reshape(3, -1).T
    signs = 1 - 2 * (sites.sum(axis=1) % 2)
    positions = (sites + 0.5) * length / side
    return Atoms(np.where(signs > 0, 11, 17), positions, charges=valence * signs, cell=[length] * 3, pbc=True)
