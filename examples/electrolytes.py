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


def scattered_ions(charges: list[int], cell: np.ndarray, diameter: float, bodies: list) -> Atoms:
    """Ions at random nodes of a grid in an upright cell, clear of each other and of some `bodies` (maggs's shapes)."""
    sides = np.diag(cell)
    counts = (sides / (1.2 * diameter)).astype(int)
    places = (np.indices(counts).reshape(3, -1).T + 0.5) * sides / counts
    for body in bodies:
        for corner in np.indices((3, 3, 3)).reshape(3, -1).T - 1:  # of a cube that holds the ion, with room to spare
            places = places[np.isclose(body(*(places + 0.7 * diameter * corner).T), body.outside)]
    places = np.random.default_rng(0).permutation(places)[: len(charges)]
    symbols = [{-1: "Cl", 1: "Na", 2: "Ca", 3: "La"}[charge] for charge in charges]
    return Atoms(symbols, places, charges=charges, cell=cell, pbc=True)
