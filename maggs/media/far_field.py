"""The reaction potential far from a cluster and its charges, where the lattice is graded.

A spline is as wide as the lattice is coarse there, and would blur 1/r by up to a fifth. So far points are read without
one. The reaction potential is the whole potential less the reference medium's, and the lattice has each a few per
cent wrong out there.

- Round a cavity in water, the reference is some 40 times the whole potential, and its error would swamp it. So the
  reference is summed exactly, by Coulomb's law.
- In a fixed map the two are nearly equal, and so are their errors. So both are taken from the lattice.
"""

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.charges import sites_in
from maggs.media.discrete import CompositeMedium
from maggs.media.energy import Reaction
from maggs.media.interpolation import cubic_values, quadratic_potential
from maggs.particles import potentials_at

_CLEARANCE = 2.0  # spacings, between a far point and the nearest charge


def is_far(points: Array, reaction: Reaction) -> Array:
    """A mask of the `points` (n, 3) that lie beyond the even part, and outside the box that holds the charges."""
    charges = reaction.charges
    box = charges.medium.box
    if isinstance(charges.medium, CompositeMedium):  # all charges lie on the levels that these reach beyond
        return sites_in(charges.medium, points).is_far
    if box.periodic.any():  # far from a slab the potential is linear, and splines read that exactly
        return np.zeros(len(points), bool)
    clearance = _CLEARANCE * max(box.grid.spacing)
    low = charges.points.min(axis=0, initial=np.inf) - clearance
    high = charges.points.max(axis=0, initial=-np.inf) + clearance
    is_clear = ((points < low) | (points > high)).any(axis=1)
    places = box.even_indices(points)
    far = is_clear & box.is_beyond_even_part(places)
    if charges.medium.scaling.ndim:  # the reference jumps at an interface, and only a folded spline keeps to one side
        axes = enumerate(box.network.axes)
        cells = tuple(np.searchsorted(nodes.positions, places[:, axis], "right") - 1 for axis, nodes in axes)
        far &= ~charges.medium.surroundings.is_near_interface[cells]
    return far


def far_potential(points: Array, reaction: Reaction) -> Array:
    """The whole potential at far `points` (n, 3), less that of the reference medium, in V."""
    charges = reaction.charges
    medium = charges.medium
    on_nodes = reaction.field.potential()
    applied_field = medium.surroundings.applied_field
    if applied_field is not None:
        on_nodes += applied_field.repeating_potential()

    reference = -np.einsum("ia,a->i", points, medium.description.applied_field)
    if medium.cavity:
        cell = medium.structure.cell
        coulomb = potentials_at(
            points, charges.points, charges.values, cell.vectors, cell.pbc, medium.description.accuracy
        )
        reference += COULOMB / medium.cavity.description.solute * coulomb
    else:
        on_nodes -= reaction.reference.vacuum_potential() * medium.scaling
    if isinstance(medium, CompositeMedium):
        return quadratic_potential(medium.nodes, on_nodes, points) - reference
    return cubic_values(medium.box, on_nodes, points) - reference
