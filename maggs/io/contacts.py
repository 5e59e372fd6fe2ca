"""Atoms that lie near each other through a cell's faces, which tells whether a file's cell is its atoms' own."""

import numpy as np
import scipy  # loads scipy.spatial on first use

from maggs._checks import warn_user
from maggs._types import Array
from maggs.lattice import cell_lengths

_REACH = 2.5  # Å
_MANY = 100  # atoms: enough to tell how near they come to each other


def close_pairs(positions: Array, cell: Array, pbc: Array, reach: float) -> tuple[Array, Array]:
    """Rows (i, j) of atoms within `reach` by some image, and their distances. A pair may come more than once."""
    atoms, inverse = np.arange(len(positions)), np.linalg.inv(cell)
    fractions, margins = positions @ inverse, reach * cell_lengths(inverse.T)
    for axis in np.flatnonzero(pbc):
        fractions[:, axis] %= 1
        low = np.flatnonzero(fractions[:, axis] < margins[axis])
        atoms, fractions = np.append(atoms, atoms[low]), np.vstack([fractions, fractions[low] + np.eye(3)[axis]])
    points = fractions @ cell
    pairs = scipy.spatial.KDTree(points, balanced_tree=False).query_pairs(reach, output_type="ndarray")
    pairs = pairs[atoms[pairs[:, 0]] != atoms[pairs[:, 1]]]
    return atoms[pairs], cell_lengths(points[pairs[:, 0]] - points[pairs[:, 1]])


def warn_of_overlaps(positions: Array, cell: Array, pbc: Array, residues: Array, advice: str) -> bool:
    """Whether atoms of different residues come much nearer through a face than any do within the cell."""
    pairs, distances = close_pairs(positions, cell, pbc, _REACH)
    is_direct = cell_lengths(positions[pairs[:, 0]] - positions[pairs[:, 1]]) < distances + 1e-3
    apart = (residues[pairs[:, 0]] != residues[pairs[:, 1]]) | (residues == residues[:1]).all()
    limit = min(0.6 * distances[apart & is_direct].min(initial=_REACH), _REACH if len(positions) >= _MANY else 0.7)
    if len(overlaps := np.flatnonzero(apart & ~is_direct & (distances < limit))):
        worst = overlaps[distances[overlaps].argmin()]
        warn_user(
            f"atoms overlap across the faces of the cell: {' and '.join(map(str, sorted(pairs[worst])))} are "
            f"{distances[worst]:.2f} Å apart, so the cell is probably not that of these positions; {advice}"
        )
    return bool(len(overlaps))
