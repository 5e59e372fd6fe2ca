"""F[ρ; ε, ions]: the least energy of the lattice's field and of the ions, in the medium.

F is a minimum, so its derivatives need no derivative of the field: they are those of the functional at a fixed field.
"""

import math
from functools import cached_property

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB, MOLAR
from maggs.lattice import AXIS_STEPS, ahead
from maggs.media.charges import Samples, Sites, SplineCharges
from maggs.media.discrete import CavityLinks, CompositeMedium, SolvedField
from maggs.media.energy.strain import links_by_strain
from maggs.media.energy.term import Gradients, Term
from maggs.media.surfaces import SurfaceGradient, outside_share_gradient
from maggs.solvers import by_room, energy_by_log_accessibility


class FieldEnergy(Term):
    """The main term. It depends on the atoms through the dielectric boundary and through the ions' room."""

    def __init__(self, charges: SplineCharges, field: SolvedField) -> None:
        self._charges = charges
        self._medium = charges.medium
        self._field = field
        self.energy = field.energy

    def potentials(self) -> Array:
        return self._charges.potentials(self._at_sites) + self._field.level

    def potential_at(self, sites: Sites) -> Array:
        return self._field.unit * sites.read_potential(self._field.solution.potential).values + self._field.level

    def gradients(self, with_strain: bool) -> Gradients:
        medium, field = self._medium, self._field
        by_point, by_strain = self._charges.gradients(self._at_sites)
        if with_strain:
            by_strain += field.unit**2 * links_by_strain(medium.box, field.solution.potential, medium.links_along)
            by_strain -= field.background.outside_energy * np.eye(3)  # round a slab, it goes as one over the area
        gradients = Gradients(by_point, by_strain=by_strain)

        # A background that moves with the atoms follows the ions if there are any, and else the cavity.
        by_background_weight = field.background.energy_by_weight(field.solution.potential)
        if medium.accessibility is not None:
            gradients += self._through_ions_room(medium.accessibility, by_background_weight)
        if medium.cavity is not None:
            follows_cavity = medium.accessibility is None or not medium.description.has_counts
            gradients += self._through_permittivity(medium.cavity, by_background_weight if follows_cavity else None)
        return gradients

    @cached_property
    def _at_sites(self) -> Samples:
        """The potential, in V, without its level."""
        return self._charges.sites.read_potential(self._field.solution.potential).times(self._field.unit)

    def _through_ions_room(self, accessibility: Array, by_background_weight: Array | None) -> Gradients:
        """The ions' excess pressure pushes on the surface that keeps them from the atoms.

        The ions' energy depends on each node only through its open volume, which is accessibility × node volume. So
        `by_log`, the derivative by ln(accessibility), is also that by ln(node volume). It is in the solver's unit, kT,
        as is `by_background_weight`.
        """
        medium, unit = self._medium.description, self._field.unit
        by_log = energy_by_log_accessibility(
            self._field.plain_solution, medium.species, accessibility, medium.has_linear_ions, medium.site_volume
        )
        by_node_volume = by_log.sum() * np.eye(3)
        if by_background_weight is not None and medium.has_counts:
            by_log[0] += accessibility[0] * by_background_weight
        by_atom, by_strain = self._by_ion_spheres(by_log)
        return Gradients(by_atom=unit * by_atom, by_strain=unit * (by_strain + by_node_volume))

    def _by_ion_spheres(self, by_log: Array) -> SurfaceGradient:
        """From the derivative by ln(accessibility) in each of the ions' rooms, (rooms, *lattice)."""
        rooms = zip(self._medium.ion_spheres, by_log, strict=True)
        parts = [outside_share_gradient(self._medium.nodes, spheres, np.zeros(3), own) for spheres, own in rooms]
        return SurfaceGradient(*(np.sum(of_rooms, axis=0) for of_rooms in zip(*parts, strict=True)))

    def _through_permittivity(self, cavity: CavityLinks, by_background_weight: Array | None) -> Gradients:
        """A link holds the energy 2πk D² V / ε, with V its volume, so the solvent is drawn to where D is strong."""
        network = self._medium.box.network
        by_inverse_permittivity = np.square(self._whole_displacement())
        link_volumes = network.weights * network.spans**2
        by_inverse_permittivity *= (2 * np.pi * COULOMB * link_volumes).reshape(-1, 1, 1, 1)
        by_background_link = None
        if by_background_weight is not None:  # a link is a sixth of the weight of each of its two nodes
            at_both_ends = [by_background_weight + ahead(by_background_weight, step) for step in AXIS_STEPS]
            by_background_link = np.stack(at_both_ends) * (self._field.unit / 6)
        by_atom, by_strain = cavity.gradient(by_inverse_permittivity, by_background_link)
        return Gradients(by_atom=by_atom, by_strain=by_strain)

    def _whole_displacement(self) -> Array:
        """D on the links, in e/Å², with the part of an applied field that the solver does not see."""
        displacement = self._field.plain_solution.displacement
        applied_field = self._medium.surroundings.applied_field
        if applied_field is None:
            return displacement
        network = self._medium.box.network
        fields = [applied_field.drops(step) / span for step, span in zip(network.steps, network.spans, strict=True)]
        return displacement + self._medium.links() * np.stack(fields) / (4 * np.pi * COULOMB)


class CompositeFieldEnergy(FieldEnergy):
    """The same on a composite lattice, which has no background, and stays as it is under a strain."""

    _medium: CompositeMedium

    def gradients(self, with_strain: bool) -> Gradients:
        by_point, _ = self._charges.gradients(self._at_sites)
        return Gradients(by_point, self._by_dielectric_boundary() + self._by_ions_room())

    def _by_dielectric_boundary(self) -> Array:
        """At a fixed flux, a link's energy goes as 1/ε. A join's does so with the link whose ε it has."""
        medium, potential = self._medium, self._field.solution.potential
        assert medium.cavity is not None
        by_inverse_permittivity = medium.network.link_energies(potential)
        by_inverse_permittivity.ravel()[medium.network.join_links] += medium.network.join_energies(potential)
        by_inverse_permittivity *= medium.cavity.links(np.float32)
        unit = medium.nodes.spacing * self._field.unit**2 / (4 * np.pi * COULOMB)  # of those energies, in eV
        return unit * medium.cavity.gradient(by_inverse_permittivity, None).by_centre

    def _by_ions_room(self) -> Array | float:
        """The energy's derivative by ln(accessibility) is minus the excess pressure times the open volume."""
        medium = self._medium
        if medium.ions is None or medium.accessibility is None:
            return 0.0
        on_edge = ((medium.accessibility > 0) & (medium.accessibility < 1)).any(axis=0)
        volumes = medium.ions.open_volumes[:, on_edge]
        pressures = medium.ions.excess_pressures(volumes, self._field.solution.potential[on_edge])
        by_log = np.zeros(medium.accessibility.shape)
        by_log[:, on_edge] = -by_room(pressures, len(volumes))
        return self._field.unit * self._by_ion_spheres(by_log).by_centre


class IdealGasReference(Term):
    """−kT Σ N ln c, for N counted ions of each species: their reference state is an ideal gas of concentration c.

    That gas fills a periodic cell. Round a slab it has 1 mol/L.
    """

    def __init__(self, charges: SplineCharges) -> None:
        medium, box = charges.medium.description, charges.medium.box
        counts = [ion.amount for ion in medium.species if ion.amount]
        kT = medium.energy_unit
        if box.periodic.all():
            self.energy = -kT * sum(count * math.log(count / box.grid.volume) for count in counts)
            self._by_strain = kT * sum(counts) * np.eye(3)
        else:
            self.energy = -kT * sum(counts) * math.log(MOLAR)
            self._by_strain = np.zeros((3, 3))

    def gradients(self, with_strain: bool) -> Gradients:
        return Gradients(by_strain=self._by_strain)
