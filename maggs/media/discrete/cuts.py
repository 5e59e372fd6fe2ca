"""The links that a molecular surface cuts: those with one node in the solute and one in the solvent."""

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import cell_lengths
from maggs.media.box import Box

_TOO_NEAR = 0.3  # spacings


class SurfaceCuts:
    """Its arrays have one row a cut link.

    Attributes:
        links: each one's index in a flat link array, rising.
        first_nodes, second_nodes: its two ends, as indices in a flat node array.
        along: how far from the first to the second the surface crosses it, from 0 to 1.
        points: that place, (cuts, 3), in Å.
        steps_in_inverse: by how much 1/ε changes there, from the first node's side to the second's.
        conductances: of the whole link, in e/V.
    """

    def __init__(self, box: Box, senses: Array, solvent_shares: Array, solute: float, solvent: Array) -> None:
        """`senses` and `solvent_shares` are link arrays, as `cut_links` gives; `solvent` is one, or one number."""
        self._box = box
        self.links = np.flatnonzero(senses)
        family, *first = np.unravel_index(self.links, senses.shape)
        steps = np.array(box.network.steps)[family].T
        self.first_nodes = box.flat_indices(np.transpose(first))
        self.second_nodes = box.flat_indices((first + steps).T)

        sense = senses[family, *first]
        share = solvent_shares[family, *first].astype(float)
        self.along = np.where(sense > 0, 1 - share, share)
        self.points = np.column_stack(box.points(first + self.along * steps))

        solute_to_solvent = 1 / np.broadcast_to(solvent, senses.shape)[family, *first] - 1 / solute
        self.steps_in_inverse = sense * solute_to_solvent
        mean_inverse = 1 / solute + share * solute_to_solvent
        # The even part of the lattice holds them all, so none is stretched.
        self.conductances = box.network.weights[family] / (4 * np.pi * COULOMB * mean_inverse)

    def interpolate(self, values: Array) -> Array:
        """Node values at the cuts."""
        flat = values.ravel()
        return (1 - self.along) * flat[self.first_nodes] + self.along * flat[self.second_nodes]

    def drops(self, values: Array) -> Array:
        """Of node values, from each link's first node to its second."""
        flat = values.ravel()
        return flat[self.first_nodes] - flat[self.second_nodes]

    def add_to_ends(self, nodes: Array, at_first: Array, at_second: Array) -> None:
        """Add to a contiguous node array at the two ends of each link."""
        np.add.at(nodes.ravel(), self.first_nodes, at_first)
        np.add.at(nodes.ravel(), self.second_nodes, at_second)

    def is_too_near(self, indices: Array) -> Array:
        """A mask of the places among the nodes (points, 3) that lie so near a cut that they would see it as a point.

        Such a cut lies on a link of the place's nearest node.
        """
        box = self._box
        nearest = np.round(indices).astype(int)
        is_end = np.zeros(box.grid.size, bool)
        is_end[self.first_nodes] = is_end[self.second_nodes] = True
        candidates = np.flatnonzero(is_end[box.flat_indices(nearest)])

        too_near = np.zeros(len(indices), bool)
        for family, step in enumerate(np.array(box.network.steps)):
            for first in (nearest[candidates], nearest[candidates] - step):
                links = family * box.grid.size + box.flat_indices(first)
                rows = np.searchsorted(self.links, links).clip(max=len(self.links) - 1)
                offsets = (indices[candidates] - first - np.outer(self.along[rows], step)) @ box.node_cell
                is_close = cell_lengths(offsets) < _TOO_NEAR * min(box.grid.spacing)
                too_near[candidates] |= is_close & (self.links[rows] == links)
        return too_near
