"""A medium on its lattice, as given atoms shape it."""

from functools import cached_property

import numpy as np

from maggs._types import Array
from maggs.lattice import Step, scaled
from maggs.media.discrete.background import Background, vacuum_potential
from maggs.media.discrete.cavity_links import CavityLinks
from maggs.media.discrete.solver import FieldSolver, SolvedField, Solver
from maggs.media.discrete.surroundings import Surroundings
from maggs.media.electrolyte import ION_SURFACE_WIDTH
from maggs.media.fixed_maps import harmonic_links
from maggs.media.medium import Structure
from maggs.media.surfaces import SoftSpheres, outside_share

_NEGLIGIBLE_CHARGE = 0.01  # e; the rounding of a force field's charges


class DiscreteMedium:
    """All that a solve needs but the charges. It never changes.

    Attributes:
        description: the `Medium` as the user gave it.
        nodes: where its node arrays live. That is the `box`, unless this is a `CompositeMedium`.
        cavity: the atoms' cavity on the links, or None in a fixed map.
        ion_spheres: what keeps the ions' centres away from the atoms, for each of the medium's `ion_radii`.
        accessibility: (rooms, *lattice): the share of each node's volume that those leave open; None without ions.
    """

    def __init__(self, surroundings: Surroundings, structure: Structure) -> None:
        self.surroundings = surroundings
        self.structure = structure
        self.description = medium = surroundings.medium
        self.box = surroundings.box
        self.nodes = nodes = surroundings.lattice.nodes
        centres = nodes.even_indices(structure.positions) @ nodes.local_cell

        self.cavity = None
        if medium.cavity:
            self.cavity = CavityLinks(medium.cavity, nodes, centres, structure.radii, surroundings.permittivity)
        self.ion_spheres = [SoftSpheres(centres, structure.radii + own, ION_SURFACE_WIDTH) for own in medium.ion_radii]
        self.accessibility = self._room_for_ions()

    @property
    def spline_order(self) -> int:
        """Cubic splines give smooth forces. A molecular surface has none, and charges may lie close under it."""
        return 2 if self.description.has_molecular_surface else 4

    @property
    def scaling(self) -> Array:
        """1/√ε_ref, at the nodes or as one number. ε_ref is the solute's for a cavity, and else the map itself."""
        if self.description.cavity:
            return np.array(self.description.cavity.solute**-0.5)
        return self.surroundings.inverse_root_permittivity

    @cached_property
    def unbalanced_charge(self) -> Array | None:
        """What an applied field adds to the charges on the nodes, in e."""
        applied_field = self.surroundings.applied_field
        return None if applied_field is None else applied_field.unbalanced_charge(self.links())

    def links(self) -> Array:
        """ε on the links, as a new array; one number if it is uniform."""
        return self.cavity.links() if self.cavity else self.surroundings.permittivity.links.copy()

    def links_along(self, step: Step) -> Array:
        """ε on a family of links that the lattice need not have, for a cavity or an array."""
        if self.cavity:
            return self.cavity.links_along(step)
        return harmonic_links(self.surroundings.permittivity.nodes, step)

    def make_solver(self) -> Solver:
        """The caller keeps it, so that a response does not hold the hierarchy's memory."""
        return FieldSolver(self.description, self.box, self.links()) if self.cavity else self.surroundings.solver

    def vacuum_potential(self, node_charges: Array, only_near: Array | None = None) -> Array:
        """The lattice's potential for ε = 1, in V, with the Coulomb sum's zero. This overwrites `node_charges`.

        Given the charges' places among the nodes, (n, 3), it may hold `only_near` them, as far as their splines reach.
        """
        return vacuum_potential(self.box, node_charges)

    def ion_excess(self, field: SolvedField, net_charge: float) -> list[float]:
        """For each species, how many more ions there are than the bulk's concentration would put where ions can go."""
        assert self.accessibility is not None
        counts = []
        for index, ion in enumerate(self.description.species):
            room = self.accessibility[index % len(self.accessibility)]
            surplus = field.plain_solution.concentrations[index] - (ion.bulk or 0.0) * room
            counts.append(float(scaled(surplus, self.box.network.widths, self.box.grid.node_volume, out=surplus).sum()))
        return counts

    def background_for(self, net_charge: float) -> Background:
        """What makes the lattice neutral, for charges with this sum."""
        medium = self.description
        if medium.has_counts:
            self._check_that_counts_stay(net_charge)
        if medium.has_reservoir:
            return self.surroundings.background_for(net_charge)
        if medium.has_counts:
            net_charge = self._left_by_counts(net_charge)
        if self._unit_background is None:
            return self.surroundings.background_for(net_charge)
        return self._unit_background._replace(charge=-net_charge)

    @cached_property
    def _unit_background(self) -> Background | None:
        """One that follows the atoms: it goes where the first ions can, or into the solvent round a cavity."""
        if self.description.has_counts and self.accessibility is not None:
            # Only in the even part, so that it stays near the ions that it makes up for.
            is_even = [(widths == 1).astype(float) for widths in self.box.network.widths]
            weights = scaled(self.accessibility[0], is_even)
        elif self.cavity and self.box.periodic.all():
            weights = self.cavity.background_weights()
        else:
            return None
        total = float(weights.sum())
        return Background(1.0, weights / total, weight_total=total) if total else None

    def _room_for_ions(self) -> Array | None:
        ions = self.surroundings.ions
        if ions is None:
            return None
        rooms = [outside_share(self.nodes, spheres, np.zeros(3)) for spheres in self.ion_spheres]
        accessibility = rooms[0][None] if len(rooms) == 1 else np.stack(rooms)
        if ions.accessibility is not None:
            accessibility *= ions.accessibility
        if not all(room.any() for room in accessibility):
            raise ValueError("the electrolyte has no room between the atoms; use a larger cell or a smaller ion_radius")
        return accessibility

    def _left_by_counts(self, net_charge: float) -> float:
        """The charge that the counted ions leave over, which must be no more than rounding."""
        total = net_charge + sum(ion.charge * (ion.amount or 0.0) for ion in self.description.species)
        if abs(total) > _NEGLIGIBLE_CHARGE:
            raise ValueError(
                f"the electrolyte's counts must neutralise the atoms' net charge of {net_charge:g} e, "
                f"got a total of {total:g} e; change counts, or add concentrations"
            )
        return total

    def _check_that_counts_stay(self, net_charge: float) -> None:
        medium = self.description
        if not self.box.periodic.any():
            raise ValueError("fixed counts of ions need a periodic cell or a slab, got pbc=False; give concentrations")
        are_counter_ions = all(ion.charge * net_charge < 0 for ion in medium.species)
        are_bound = are_counter_ions and not (medium.has_reservoir or medium.has_linear_ions)
        if self.surroundings.ions_at_ends.any() and not are_bound:
            raise ValueError(
                "fixed counts of ions would leave a slab, unless they are its own counter-ions, nonlinear and without "
                "a reservoir; give concentrations in mol/L, or close both sides with accessibility"
            )
