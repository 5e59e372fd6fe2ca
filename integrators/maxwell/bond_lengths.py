"""ASE's `FixBondLengths`, compiled: its own loops take a hundred times as long as a step.

This is RATTLE (Andersen, J. Comput. Phys. 52, 24): each bond in turn is put right along its present direction.
"""

import numpy as np
from ase import Atoms
from ase.constraints import FixBondLengths

from integrators.particles import dot, plus, point_of
from maggs._runtime import kernel
from maggs._types import Array

_TIGHTEST = 1e-13  # of a bond's length


def keep_lengths(constraint: FixBondLengths, atoms: Atoms, mobilities: Array, vectors: Array, is_move: bool) -> None:
    """Correct `vectors` in place: displacements if it `is_move`, and else velocities. Fixed atoms have no mobility."""
    pairs, cell = np.asarray(constraint.pairs, np.int64).reshape(-1, 2), atoms.cell.array
    bonds = atoms.positions[pairs[:, 0]] - atoms.positions[pairs[:, 1]]
    bonds -= np.rint(bonds @ cell.T / (cell**2).sum(axis=1)) @ cell
    if constraint.bondlengths is None:
        constraint.bondlengths = np.linalg.norm(bonds, axis=1)
    squares = np.square(constraint.bondlengths, dtype=float) if is_move else np.zeros(0)
    tolerance = max(constraint.tolerance, _TIGHTEST)
    if (bond := _rattle(pairs, bonds, squares, mobilities, tolerance, constraint.maxiter, vectors)) >= 0:
        raise RuntimeError(
            f"FixBondLengths did not converge for atoms {pairs[bond].tolist()}; use a shorter timestep, and start "
            "from the bonds' lengths"
        )


@kernel
def _rattle(
    pairs: Array, bonds: Array, squares: Array, mobilities: Array, tolerance: float, rounds: int, vectors: Array
) -> int:
    """Return a bond that is still wrong, or −1."""
    wrong = -1
    for _ in range(rounds):
        wrong = -1
        for row in range(len(pairs)):
            i, j, bond = pairs[row, 0], pairs[row, 1], point_of(bonds, row)
            change, both = plus(point_of(vectors, i), point_of(vectors, j), -1.0), mobilities[i] + mobilities[j]
            if len(squares):
                moved = plus(bond, change, 1.0)
                stretch = 0.5 * (dot(moved, moved) - squares[row]) / dot(moved, bond)
            else:
                stretch = dot(change, bond) / dot(bond, bond)
            if both > 0 and not abs(stretch) <= tolerance:
                wrong = row
                for axis in range(3):
                    vectors[i, axis] -= stretch * bond[axis] * mobilities[i] / both
                    vectors[j, axis] += stretch * bond[axis] * mobilities[j] / both
        if wrong < 0:
            break
    return wrong
