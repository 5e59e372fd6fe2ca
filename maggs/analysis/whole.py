"""Puts together molecules and complexes that a periodic box has cut.

Throughout, `positions` has shape (atoms, 3) and `cell` (3, 3), both in Å. `bonds` holds pairs of indices, with shape
(bonds, 2), and `pbc` is three booleans.
"""

import itertools

import numpy as np
from ase.cell import Cell
from ase.geometry import find_mic
from MDAnalysis import AtomGroup
from scipy import sparse, spatial
from scipy.sparse import csgraph

from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.fitting import FrameFit
from maggs.analysis.reading import Frame
from maggs.io import close_pairs

_CONTACT_REACH = 6.0  # Å: also between the beads of a coarse model
_SAME_MOLECULE_REACH = 1.2  # Å: hydrogens and virtual sites lie nearer than this only to their own molecule
_LEAST_WEIGHT = 0.01  # is added to every edge, since a sparse graph takes a weight of zero for no edge


def whole_solute(frame: Frame, group: AtomGroup, bonds: Array, pbc: Array, fit: FrameFit) -> Array:
    """Return the positions of a group in one frame: made whole, and in the periodic image that its solvent means."""
    if len(inputs.atoms_in(frame, group)) < len(group):
        raise ValueError(
            f"the selection must be the same atoms in every frame, got some that frame {frame.number} lacks"
        )
    positions = inputs.frame_positions(frame, group.ix)
    pbc = pbc & frame.cell.any(axis=1)
    if not pbc.any():
        return positions
    cell = Cell(frame.cell).complete().array
    return fit.in_its_medium(whole_complex(positions, bonds, cell, pbc), positions, cell, pbc)


def whole_complex(positions: Array, bonds: Array, cell: Array, pbc: Array) -> Array:
    """Return positions in which all the atoms hang together, each having moved by whole cell vectors.

    Atoms follow their bonds, and then their nearest contacts. Pieces that are still loose go to the image in which
    they come nearest to the largest piece.
    """
    joined, piece_of_atom = _join_pieces(positions, bonds, cell, pbc, _CONTACT_REACH)
    largest = np.bincount(piece_of_atom).argmax()
    in_largest = joined[piece_of_atom == largest]
    tree = spatial.KDTree(in_largest)
    middle = in_largest.mean(axis=0)
    to_neighbour_cells = _neighbour_shifts(cell, pbc)
    for piece in range(piece_of_atom.max() + 1):
        if piece == largest:
            continue
        in_piece = piece_of_atom == piece
        # Try the image whose centre is nearest, and those round it.
        separation = joined[in_piece].mean(axis=0) - middle
        least_separation, _ = find_mic(separation, cell, pbc)
        shifts = least_separation - separation + to_neighbour_cells
        distances, _ = tree.query(joined[in_piece] + shifts[:, None])  # (shifts, atoms)
        joined[in_piece] += shifts[distances.min(axis=1).argmin()]
    return joined


def molecules_in_cell(positions: Array, bonds: Array, cell: Array, pbc: Array) -> Array:
    """Return positions in which each molecule is whole, with its centre in the cell."""
    joined, molecule_of_atom = _join_pieces(positions, bonds, cell, pbc, _SAME_MOLECULE_REACH)
    position_sums = np.column_stack([np.bincount(molecule_of_atom, column) for column in joined.T])
    centres = position_sums / np.bincount(molecule_of_atom)[:, None]
    cells_away = np.floor(centres @ np.linalg.inv(cell)) * pbc
    return joined - (cells_away @ cell)[molecule_of_atom]


def molecule_numbers(bonds: Array, residues: Array) -> Array:
    """For each atom, the number of its molecule: a set of residues that bonds join. `residues` has each atom's."""
    count = residues.max() + 1
    bonded_residues = sparse.csr_array((np.ones(len(bonds)), residues[bonds].T), shape=(count, count))
    _, molecule_of_residue = csgraph.connected_components(bonded_residues, directed=False)
    return molecule_of_residue[residues]


def _neighbour_shifts(cell: Array, pbc: Array) -> Array:
    """The vectors to the cell itself and to each periodic image that touches it, as rows in Å."""
    steps = [(0, -1, 1) if is_periodic else (0,) for is_periodic in pbc]
    return np.array(list(itertools.product(*steps))) @ cell


def _join_pieces(positions: Array, bonds: Array, cell: Array, pbc: Array, reach: float) -> tuple[Array, Array]:
    """Make whole each piece that bonds, or contacts within `reach` Å, hold together.

    Along a tree of the shortest links, every atom goes to the image nearest its parent. Returns the new positions,
    and the number of each atom's piece.
    """
    forest = _spanning_forest(positions, bonds, cell, pbc, reach)
    _, piece_of_atom = csgraph.connected_components(forest, directed=False)
    _, roots = np.unique(piece_of_atom, return_index=True)
    _, parents, _ = csgraph.dijkstra(forest, directed=False, indices=roots, return_predecessors=True, min_only=True)

    # Sum the steps from parent to child, all the way from the root. Each pass doubles the stretch of path summed.
    ancestors = np.where(parents < 0, np.arange(len(positions)), parents)  # a root is its own ancestor
    offsets, _ = find_mic(positions - positions[ancestors], cell, pbc)
    while (ancestors[ancestors] != ancestors).any():
        offsets = offsets + offsets[ancestors]
        ancestors = ancestors[ancestors]
    return positions[ancestors] + offsets, piece_of_atom


def _spanning_forest(positions: Array, bonds: Array, cell: Array, pbc: Array, reach: float) -> sparse.csr_matrix:
    """The minimum spanning tree of each piece. A contact weighs its length, and a bond less than any contact."""
    count = len(positions)
    contacts, distances = close_pairs(positions, cell, pbc, reach)
    edges = np.sort(np.vstack([bonds, contacts]), axis=1)
    weights = np.append(np.zeros(len(bonds)), distances) + _LEAST_WEIGHT

    # A pair may come several times, and a sparse matrix would add up its weights. Keep only the lightest.
    by_weight = np.argsort(weights, kind="stable")
    pair_keys = edges[by_weight] @ (count, 1)
    _, first_of_each = np.unique(pair_keys, return_index=True)
    kept = by_weight[first_of_each]
    graph = sparse.csr_matrix((weights[kept], edges[kept].T), (count, count))
    return csgraph.minimum_spanning_tree(graph)
