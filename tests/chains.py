"""Starting points for the samplers: chains of beads, and salt between walls."""

import numpy as np
from ase import Atoms

NACL = Atoms("NaCl", charges=[1, -1])


def bead_chain(count, length, start=(0, 0, 0), charge=0.0):
    """A zigzag along x, and its bonds."""
    beads = np.arange(count)
    positions = start + length * np.column_stack([0.9 * beads, np.sqrt(0.19) * (beads % 2), 0 * beads])
    return Atoms(f"C{count}", positions, charges=np.full(count, charge)), np.column_stack([beads[:-1], beads[1:]])


def salt_between(cell, heights, per_side):
    """Ions of alternating sign, on a lattice that spans the cell along x and y, and these heights along z."""
    indices = np.indices((per_side,) * 3).reshape(3, -1).T
    positions = (indices + 0.5) / per_side * (*cell[:2], heights[1] - heights[0]) + (0, 0, heights[0])
    signs = (-1) ** indices.sum(axis=1)
    return Atoms(np.where(signs > 0, 11, 17), positions, charges=signs, cell=cell, pbc=True)
