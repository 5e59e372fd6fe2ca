"""−F[ρ/√ε_ref; 1]: the lattice's energy in a vacuum, for the charges scaled at the nodes.

Wherever the medium is uniform and has ε_ref, this cancels the medium's own F exactly.
"""

import numpy as np

from maggs._types import Array
from maggs.media.charges import Sites, SplineCharges
from maggs.media.discrete import CompositeMedium, plain_background
from maggs.media.energy.strain import links_by_strain
from maggs.media.energy.term import Gradients, Term

_VACUUM = np.array(1.0)


class ReferenceEnergy(Term):
    """From `scaled_node_charges`, which is ρ/√ε_ref and is overwritten."""

    def __init__(self, charges: SplineCharges, scaled_node_charges: Array) -> None:
        self._charges = charges
        self._box = charges.medium.box
        # On a composite lattice, a smooth surface reads it only at the charges, until a user asks for other points.
        medium = charges.medium
        is_partial = isinstance(medium, CompositeMedium) and not medium.description.has_molecular_surface
        potential = medium.vacuum_potential(scaled_node_charges, charges.sites.indices if is_partial else None)
        self._vacuum_potential = None if is_partial else potential
        self._at_sites = charges.sites.read_scaled(potential).times(-1.0)
        self.energy = 0.5 * float((charges.site_charges * self._at_sites.values).sum())

    def vacuum_potential(self) -> Array:
        """Of the scaled charges, on the nodes, in V."""
        if self._vacuum_potential is None:
            _, scaled_node_charges = self._charges.sites.spread(self._charges.site_charges)
            self._vacuum_potential = self._charges.medium.vacuum_potential(scaled_node_charges)
        return self._vacuum_potential

    def free_memory(self) -> None:
        """Drop the potential. It is found again if it is needed."""
        self._vacuum_potential = None

    def potentials(self) -> Array:
        return self._charges.potentials(self._at_sites)

    def potential_at(self, sites: Sites) -> Array:
        return -sites.read_scaled(self.vacuum_potential()).values

    def gradients(self, with_strain: bool) -> Gradients:
        by_point, by_strain = self._charges.gradients(self._at_sites)
        if with_strain and self._box.periodic.any():
            by_strain -= links_by_strain(self._box, self.vacuum_potential(), lambda step: _VACUUM)
            background = plain_background(self._box, _VACUUM, float(self._charges.scaled().sum()))
            by_strain += background.outside_energy * np.eye(3)  # round a slab, it goes as one over the area
        return Gradients(by_point, by_strain=by_strain)
