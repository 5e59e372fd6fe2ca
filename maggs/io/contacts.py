"""Finds atoms that lie near each other through a cell's faces, which tells whether a file's cell is its atoms' own."""

import numpy as np
import scipy  # loads scipy.spatial on first use

from maggs._checks import warn_user
from maggs._types import Array
from maggs.lattice import cell_lengths

_CONTACT_REACH = 2.5  # Å
_OVERLAP_RATIO = 0.6  # atoms overlap if they are nearer than this share of the shortest contact within the cell
_MANY_ATOMS = 100  # enough to tell how near they come to each other
_OVERLAP_AMONG_FEW = 0.7  # Å: fewer atoms must also be nearer than this
_SAME_DISTANCE = 1e-3  # Å


def close_pairs(positions: Array, cell: Array, pbc: Array, reach: float) -> tuple[Array, Array]:
    """Find the atoms that are within `reach` of each other in some periodic image. All lengths are in Å.

    Returns their indices, of shape (pairs, 2), and their distances. A pair may come more than once.
    """
    inverse = np.linalg.inv(cell)
    fractions = positions @ inverse
    margins = reach * cell_lengths(inverse.T)  # the reach, as a fraction of each cell vector
    atom_of_point = np.arange(len(positions))
    for axis in np.flatnonzero(pbc):
        # Wrap the points, and copy those near the lower face to beyond the upper one.
        fractions[:, axis] %= 1
        near_face = np.flatnonzero(fractions[:, axis] < margins[axis])
        atom_of_point = np.append(atom_of_point, atom_of_point[near_face])
        fractions = np.vstack([fractions, fractions[near_face] + np.eye(3)[axis]])
    points = fractions @ cell
    pairs = scipy.spatial.KDTree(points, balanced_tree=False).query_pairs(reach, output_type="ndarray")
    pairs = pairs[atom_of_point[pairs[:, 0]] != atom_of_point[pairs[:, 1]]]
    return atom_of_point[pairs], _distances(points, pairs)


def warn_of_overlaps(positions: Array, cell: Array, pbc: Array, residues: Array, advice: str) -> bool:
    """Warn if atoms of different residues come much nearer through a face than any do within the cell.

    `residues` has each atom's residue. If there is only one, all pairs count. The warning ends with `advice`. Returns
    whether there was one.
    """
    pairs, distances = close_pairs(positions, cell, pbc, _CONTACT_REACH)
    is_within_cell = _distances(positions, pairs) < distances + _SAME_DISTANCE
    has_one_residue = (residues == residues[:1]).all()
    counts = (residues[pairs[:, 0]] != residues[pairs[:, 1]]) | has_one_residue

    shortest_within_cell = distances[counts & is_within_cell].min(initial=_CONTACT_REACH)
    limit = _OVERLAP_RATIO * shortest_within_cell
    if len(positions) < _MANY_ATOMS:
        limit = min(limit, _OVERLAP_AMONG_FEW)
    overlaps = np.flatnonzero(counts & ~is_within_cell & (distances < limit))
    if not len(overlaps):
        return False
    worst = overlaps[distances[overlaps].argmin()]
    first, second = sorted(pairs[worst])
    warn_user(
        f"atoms overlap across the faces of the cell: {first} and {second} are "
        f"{distances[worst]:.2f} Å apart, so the cell is probably not that of these positions; {advice}"
    )
    return True


def _distances(points: Array, pairs: Array) -> Array:
    """The plain distance between the two points of each pair, without periodic images."""
    return cell_lengths(points[pairs[:, 0]] - points[pairs[:, 1]])
