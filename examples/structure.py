"""Pair distributions for the examples."""

import numpy as np
from ase import Atoms


def pair_distributions(atoms: Atoms, edges: np.ndarray) -> np.ndarray:
    """g(r) of like and of unlike charges, in a cubic cell."""
    side, signs, (i, j) = atoms.cell[0, 0], np.sign(atoms.get_initial_charges()), np.triu_indices(len(atoms), 1)
    offsets = atoms.positions[i] - atoms.positions[j]
    distances, like = np.linalg.norm(offsets - side * np.round(offsets / side), axis=1), signs[i] == signs[j]
    shells = 4 * np.pi / 3 * np.diff(edges**3) / side**3
    return np.array([np.histogram(distances[kind], edges)[0] / (kind.sum() * shells) for kind in (like, ~like)])
