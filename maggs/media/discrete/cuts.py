"""The links that a molecular surface cuts: those with one node in the solute and one in the solvent."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Step, cell_lengths
from maggs.media.tiled_box import AnyBox

_TOO_NEAR = 0.3  # spacings
_CUTS_AT_ONCE = 2**20  # which bounds the memory of the working arrays


class _Columns(NamedTuple):
    """Those of `SurfaceCuts`, for one family of links."""

    first_nodes: Array
    second_nodes: Array
    along: Array
    steps_in_inverse: Array
    conductances: Array


class SurfaceCuts:
    """Its arrays have one row a cut link. They go by family, and within one by their first nodes.

    Attributes:
        first_nodes, second_nodes: its two ends, as indices in a flat node array.
        along: how far from the first to the second the surface crosses it, from 0 to 1.
        steps_in_inverse: by how much 1/ε changes there, from the first node's side to the second's.
        conductances: of the whole link, in e/V.
        families: for each step of the box, its rows.
    """

    def __init__(self, box: AnyBox, senses: Array, solvent_shares: Array, solute: float, solvent: Array) -> None:
        """`senses` and `solvent_shares` are link arrays, as `cut_links` gives; `solvent` is one, or one number."""
        self._box = box
        parts = []
        for family, step in enumerate(box.steps):
            of_family = solvent[family] if solvent.ndim else solvent
            parts.append(_cuts_along(box, step, senses[family], solvent_shares[family], solute, of_family))
        ends = itertools.accumulate((len(part.along) for part in parts), initial=0)
        self.families = dict(zip(box.steps, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))
        columns = _Columns(*map(np.concatenate, zip(*parts, strict=True)))
        self.first_nodes, self.second_nodes, self.along, self.steps_in_inverse, self.conductances = columns

    def points(self) -> Array:
        """Where the surface crosses each link, (cuts, 3), in Å."""
        points = np.empty((len(self.along), 3))
        for step, rows in self._batches():
            points[rows] = self._box.points_on_links(self.first_nodes[rows], step, self.along[rows])
        return points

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
        nearest, offsets = box.nearest_nodes(indices)
        is_end = np.zeros(math.prod(box.node_shape), bool)
        is_end[self.first_nodes] = is_end[self.second_nodes] = True
        candidates = np.flatnonzero(is_end[nearest])
        nearest, offsets = nearest[candidates], offsets[candidates]

        least_distance = _TOO_NEAR * cell_lengths(box.local_cell).min()
        too_near = np.zeros(len(indices), bool)
        for step, rows in self.families.items():
            first_nodes, along = self.first_nodes[rows], self.along[rows]
            if not len(first_nodes):
                continue
            for first, from_first in ((nearest, offsets), (box.nodes_ahead(nearest, step, -1), offsets + step)):
                found = np.searchsorted(first_nodes, first).clip(max=len(first_nodes) - 1)
                distances = cell_lengths((from_first - np.outer(along[found], step)) @ box.local_cell)
                too_near[candidates] |= (distances < least_distance) & (first_nodes[found] == first)
        return too_near

    def _batches(self) -> Iterator[tuple[Step, slice]]:
        for step, rows in self.families.items():
            for start in range(rows.start, rows.stop, _CUTS_AT_ONCE):
                yield step, slice(start, min(start + _CUTS_AT_ONCE, rows.stop))


def _cuts_along(box: AnyBox, step: Step, senses: Array, shares: Array, solute: float, solvent: Array) -> _Columns:
    first = np.flatnonzero(senses)
    weights = box.link_weights(first, step)
    first, weights = first[weights > 0], weights[weights > 0]
    sense = senses.ravel()[first]
    share = shares.ravel()[first].astype(float)
    solute_to_solvent = 1 / (solvent.ravel()[first] if solvent.ndim else solvent) - 1 / solute
    mean_inverse = 1 / solute + share * solute_to_solvent
    return _Columns(
        first_nodes=first,
        second_nodes=box.nodes_ahead(first, step),
        along=np.where(sense > 0, 1 - share, share),
        steps_in_inverse=sense * solute_to_solvent,
        conductances=weights / (4 * np.pi * COULOMB * mean_inverse),
    )
