"""ASE's `FixBondLengths`, compiled: its own loops take a hundred times as long as a step.

This is RATTLE (Andersen, J. Comput. Phys. 52, 24): each bond in turn is put right along its present direction.
"""

import numpy as np
from ase import Atoms
from ase.constraints import FixBondLengths

from integrators.particles import dot, plus, point_of
from maggs._runtime import kernel
from maggs._types import Array

_TIGHTEST = 1e-13  # the least tolerance, as a share of a bond's length


def keep_lengths(constraint: FixBondLengths, atoms: Atoms, mobilities: Array, vectors: Array, is_move: bool) -> None:
    """Correct `vectors` (atoms, 3) in place, so that they keep the lengths of the bonds.

    They are displacements if `is_move` is true, and else velocities. `mobilities` are one over the masses, and zero for
    fixed atoms. A constraint that has no lengths yet is given the present ones.
    """
    pairs = np.asarray(constraint.pairs, np.int64).reshape(-1, 2)
    bonds = _bond_vectors(atoms, pairs)
    if constraint.bondlengths is None:
        constraint.bondlengths = np.linalg.norm(bonds, axis=1)
    squared_lengths = np.square(constraint.bondlengths, dtype=float) if is_move else np.zeros(0)
    tolerance = max(constraint.tolerance, _TIGHTEST)
    wrong = _rattle(pairs, bonds, squared_lengths, mobilities, tolerance, constraint.maxiter, vectors)
    if wrong >= 0:
        raise RuntimeError(
            f"FixBondLengths did not converge for atoms {pairs[wrong].tolist()}; use a shorter timestep, and start "
            "from the bonds' lengths"
        )


def _bond_vectors(atoms: Atoms, pairs: Array) -> Array:
    """Return the vector (Å) to each pair's first atom from the nearest image of its second: (pairs, 3)."""
    cell = atoms.cell.array
    bonds = atoms.positions[pairs[:, 0]] - atoms.positions[pairs[:, 1]]
    periods = np.rint(bonds @ cell.T / (cell**2).sum(axis=1))  # the cell is orthorhombic
    return bonds - periods @ cell


@kernel
def _rattle(
    pairs: Array,
    bonds: Array,
    squared_lengths: Array,
    mobilities: Array,
    tolerance: float,
    most_sweeps: int,
    vectors: Array,
) -> int:
    """Sweep over the bonds until none needs a correction. Return a bond that is still wrong at the end, or −1.

    The `vectors` are displacements, after which the bonds must have their `squared_lengths`. If those are empty, the
    vectors are velocities, which must stretch no bond.
    """
    wrong = -1
    for _ in range(most_sweeps):
        wrong = -1
        for row in range(len(pairs)):
            i = pairs[row, 0]
            j = pairs[row, 1]
            bond = point_of(bonds, row)
            change = plus(point_of(vectors, i), point_of(vectors, j), -1.0)
            # `stretch` is the multiple of the bond that must be taken off its change.
            if len(squared_lengths):
                moved = plus(bond, change, 1.0)
                stretch = 0.5 * (dot(moved, moved) - squared_lengths[row]) / dot(moved, bond)
            else:
                stretch = dot(change, bond) / dot(bond, bond)
            pair_mobility = mobilities[i] + mobilities[j]
            if pair_mobility > 0 and not abs(stretch) <= tolerance:  # NaN counts as wrong
                wrong = row
                for axis in range(3):
                    vectors[i, axis] -= stretch * bond[axis] * mobilities[i] / pair_mobility
                    vectors[j, axis] += stretch * bond[axis] * mobilities[j] / pair_mobility
        if wrong < 0:
            break
    return wrong
