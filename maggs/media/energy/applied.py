"""What an applied field adds beside the minimum F. `discrete/applied_field.py` derives it."""

import numpy as np

from maggs._types import Array
from maggs.media.charges import Sites, SplineCharges
from maggs.media.discrete import AppliedField
from maggs.media.energy.direct import UniformFieldEnergy
from maggs.media.energy.term import Gradients, Term


class AppliedFieldEnergy(Term):
    """Σ ρ φ₀ − ½ Σ g d², less what the medium has without atoms, and less the −Σ q E·r of a uniform medium.

    Its derivative by the atoms is in `FieldEnergy`, and that by a strain has no closed form here.
    """

    def __init__(self, charges: SplineCharges, applied_field: AppliedField) -> None:
        self._charges = charges
        self._applied_field = applied_field
        medium = charges.medium
        # φ₀ is a potential that repeats, less E·r along the periodic axes. So only E·r along the open axes is left.
        self._open_field = medium.description.applied_field - applied_field.along_periodic_axes
        self._rest = UniformFieldEnergy(-self._open_field, charges.points, charges.values)
        self._at_sites = charges.sites.read_potential(applied_field.repeating_potential())

        self.energy = float((charges.values * self.potentials()).sum()) - medium.surroundings.energy_without_atoms
        if medium.cavity:
            self.energy -= applied_field.stored_energy(medium.links() - medium.surroundings.permittivity.links)

    def potentials(self) -> Array:
        return self._charges.potentials(self._at_sites) + self._rest.potentials()

    def potential_at(self, sites: Sites) -> Array:
        repeating = sites.read_potential(self._applied_field.repeating_potential()).values
        return repeating + np.einsum("ia,a->i", sites.points, self._open_field)

    def gradients(self, with_strain: bool) -> Gradients:
        by_point, _ = self._charges.gradients(self._at_sites)
        return Gradients(by_point + self._rest.gradients(with_strain).by_point)
