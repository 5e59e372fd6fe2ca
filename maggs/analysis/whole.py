"""Puts together molecules that a periodic box has cut."""

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.lib.distances import minimize_vectors
from scipy import sparse
from scipy.sparse import csgraph

from maggs._types import Array
from maggs.analysis.inputs import local_bonds


class Assembly:
    """A tree over each molecule, along which every atom goes to the image nearest its parent.

    Edges are the bonds. Atoms that follow each other in a residue are joined too, which takes care of
    virtual sites; in a topology without bonds, those that follow each other in a segment are.
    """

    def __init__(self, group: AtomGroup) -> None:
        count, bonds = len(group), local_bonds(group)
        units = group.resindices if len(bonds) else group.segindices
        following = np.flatnonzero(units[1:] == units[:-1])
        edges = np.vstack([bonds, np.column_stack([following, following + 1])])
        lengths = np.repeat([1.0, 100.0], [len(bonds), len(following)])  # so that bonds are preferred
        lengths[len(bonds) :][np.isin(following, bonds.min(axis=1)[np.ptp(bonds, axis=1) == 1])] = 1.0
        tree = csgraph.minimum_spanning_tree(sparse.csr_matrix((lengths, edges.T), shape=(count, count)))
        self._molecules = csgraph.connected_components(tree, directed=False)[1]
        roots = np.unique(self._molecules, return_index=True)[1]
        parents = csgraph.dijkstra(tree, directed=False, indices=roots, return_predecessors=True, min_only=True)[1]
        self._parents = np.where(parents < 0, np.arange(count), parents)

    def whole(self, positions: Array, box: Array) -> Array:
        """Whole molecules, each at the image nearest the largest. `box` is MDAnalysis's six numbers."""
        box, ancestors = box.astype(float), self._parents
        offsets = minimize_vectors(positions - positions[ancestors], box)
        while (ancestors[ancestors] != ancestors).any():  # each pass doubles the stretch of path summed
            offsets, ancestors = offsets + offsets[ancestors], ancestors[ancestors]
        joined = positions[ancestors] + offsets
        sizes = np.bincount(self._molecules)
        centres = np.column_stack([np.bincount(self._molecules, column) / sizes for column in joined.T])
        apart = centres - centres[sizes.argmax()]
        return joined + (minimize_vectors(apart, box) - apart)[self._molecules]
