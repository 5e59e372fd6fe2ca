"""Puts together molecules and complexes that a periodic box has cut."""

import itertools

import numpy as np
from ase.geometry import find_mic
from scipy import sparse, spatial
from scipy.sparse import csgraph

from maggs._types import Array
from maggs.io import close_pairs

_CONTACT = 6.0  # Å: also between the beads of a coarse model
_OWN_ATOM = 1.2  # Å: hydrogens and virtual sites lie nearer than this only to their own molecule


def whole_complex(positions: Array, bonds: Array, cell: Array, pbc: Array) -> Array:
    """Atoms follow their bonds, then their nearest contacts. Loose pieces go where they come nearest the largest."""
    joined, pieces = _joined(positions, bonds, cell, pbc, _CONTACT)
    largest = np.bincount(pieces).argmax()
    tree, middle = spatial.KDTree(joined[pieces == largest]), joined[pieces == largest].mean(axis=0)
    images = np.array(list(itertools.product(*((0, -1, 1) if periodic else (0,) for periodic in pbc)))) @ cell
    for piece in (pieces == number for number in range(pieces.max() + 1) if number != largest):
        apart = joined[piece].mean(axis=0) - middle
        shifts = find_mic(apart, cell, pbc)[0] - apart + images
        joined[piece] += shifts[tree.query(joined[piece] + shifts[:, None])[0].min(axis=1).argmin()]
    return joined


def molecules_in_cell(positions: Array, bonds: Array, cell: Array, pbc: Array) -> Array:
    """Each molecule whole, with its centre in the cell."""
    joined, molecules = _joined(positions, bonds, cell, pbc, _OWN_ATOM)
    centres = np.column_stack([np.bincount(molecules, column) for column in joined.T]) / np.bincount(molecules)[:, None]
    return joined - (np.floor(centres @ np.linalg.inv(cell)) * pbc @ cell)[molecules]


def molecule_numbers(bonds: Array, residues: Array) -> Array:
    """For each atom, the group of residues that bonds join it to."""
    count = residues.max() + 1
    joins = sparse.csr_array((np.ones(len(bonds)), residues[bonds].T), shape=(count, count))
    return csgraph.connected_components(joins, directed=False)[1][residues]


def _joined(positions: Array, bonds: Array, cell: Array, pbc: Array, reach: float) -> tuple[Array, Array]:
    """Along a tree of the shortest links, every atom goes to the image nearest its parent. Also number the trees."""
    count, (pairs, distances) = len(positions), close_pairs(positions, cell, pbc, reach)
    edges, lengths = np.sort(np.vstack([bonds, pairs]), axis=1), np.append(np.zeros(len(bonds)), distances) + 0.01
    order = np.argsort(lengths, kind="stable")
    shortest = order[np.unique(edges[order] @ (count, 1), return_index=True)[1]]
    tree = csgraph.minimum_spanning_tree(sparse.csr_matrix((lengths[shortest], edges[shortest].T), (count, count)))
    pieces = csgraph.connected_components(tree, directed=False)[1]
    roots = np.unique(pieces, return_index=True)[1]
    parents = csgraph.dijkstra(tree, directed=False, indices=roots, return_predecessors=True, min_only=True)[1]
    ancestors = np.where(parents < 0, np.arange(count), parents)
    offsets = find_mic(positions - positions[ancestors], cell, pbc)[0]
    while (ancestors[ancestors] != ancestors).any():  # each pass doubles the stretch of path summed
        offsets, ancestors = offsets + offsets[ancestors], ancestors[ancestors]
    return positions[ancestors] + offsets, pieces
