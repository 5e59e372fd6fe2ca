"""What a Monte Carlo run is made of, as one value, and the steps that turn it into a Markov chain."""

import dataclasses
from collections.abc import Iterable
from typing import Self

import numpy as np

from integrators.born_watch import BornWatch
from integrators.conditions import Conditions
from integrators.curved_media import Population, with_first_images, with_renewed_images
from integrators.field import Environment, LatticeCharges, LatticePlan, medium_in_reach
from integrators.monte_carlo.clusters import plan_clusters
from integrators.monte_carlo.configuration import ForceField
from integrators.monte_carlo.model_warnings import (
    warn_about_buried_sites,
    warn_about_net_charge,
    warn_about_point_charges,
)
from integrators.monte_carlo.planning import plan_exchange, plan_lattice
from integrators.monte_carlo.species import SpeciesTable, born_radii_of, inherited_values
from integrators.monte_carlo.step_groups import assign_step_groups, first_steps, limited_steps
from integrators.monte_carlo.sweeps import Sweeper
from integrators.obstacles import gaps_to_nearest, refuse_atoms_inside
from integrators.particles import joined
from integrators.partners import excluded_partners
from integrators.short_range import cores_for, refuse_overlaps, renumbered, within_walls
from maggs._types import Array, PerAtom


@dataclasses.dataclass(frozen=True)
class SamplerSetup:
    """All that stays the same during a run. The methods `with_...` complete it, and the records that they are given."""

    conditions: Conditions
    force_field: ForceField
    species: SpeciesTable  # of the ions that come and go
    depth: PerAtom | None  # the argument `epsilon`, as it was given, for new ions

    def with_ions(self, ions: Array, particles: Array) -> Self:
        """Give new `ions` the Born radii and the depths that the arguments imply. Return a setup that knows them."""
        conditions = self.conditions
        atom_radii = conditions.born_radii[particles["shell"]]
        conditions = conditions.with_shells(ions, born_radii_of(ions, conditions.born_rule, particles, atom_radii))
        if self.depth is not None and np.ndim(self.depth):
            ions["root_depth"] = inherited_values("epsilon", ions, particles, particles["root_depth"])
        elif self.depth is not None:
            ions["root_depth"] = np.sqrt(self.depth)
        return dataclasses.replace(self, conditions=conditions)

    def with_removable_ions_last(self, particles: Array) -> tuple[Self, Array]:
        """Return the particles in an order in which the other atoms keep their indices while ions come and go.

        The setup that comes with them has its exclusions, bonds and angles renumbered to match.
        """
        terms = self.force_field.terms
        excluded = self.conditions.excluded
        in_terms = np.append(terms.by_atom.owners, terms.excluded.owners)
        order = self.species.sort(particles, tied=np.append(in_terms, excluded.owners))
        new_indices = np.argsort(order)
        excluded = excluded_partners(excluded.renumbered(new_indices), len(order))
        if not np.array_equal(new_indices[in_terms], in_terms):
            terms = renumbered(terms, new_indices)
        conditions = dataclasses.replace(self.conditions, excluded=excluded)
        force_field = self.force_field._replace(terms=terms)
        return dataclasses.replace(self, conditions=conditions, force_field=force_field), particles[order]

    def with_cores_for(self, groups: Iterable[Array], lengths: Array) -> Self:
        """Return a setup whose cores suit these arrays of particles and all species, in a cell of `lengths`."""
        cores, walls, terms = self.force_field
        if 2 * terms.cutoff > lengths.min():
            raise ValueError(
                f"the cutoff of ShortRange must be at most half the cell's shortest side, {lengths.min() / 2:g} Å, "
                f"got {terms.cutoff:g} Å"
            )
        kinds = joined(*groups, self.species.templates[self.species.is_exchanged])
        is_shielded = gaps_to_nearest(self.conditions.obstacles, kinds["position"]).widths < 0
        is_shielded &= ~kinds["mobile"]
        deprotonated = kinds[self.species.sites]
        deprotonated["charge"] -= 1
        # No ion can collapse onto a point charge that is fixed within an obstacle.
        kinds["charge"][is_shielded] = 0
        deprotonated["charge"][is_shielded[self.species.sites]] = 0
        cores = cores_for(cores, joined(kinds, deprotonated), lengths, has_pair_terms=terms.cutoff > 0)
        return dataclasses.replace(self, force_field=ForceField(cores, walls, terms))

    def with_images(self, particles: Array, kT: float, has_own_spacing: bool) -> Self:
        """Return a setup in which images stand in for a curved map, if they can."""
        population = self._population(particles, kT)
        conditions = with_first_images(self.conditions, population, is_smooth=False, has_own_spacing=has_own_spacing)
        return dataclasses.replace(self, conditions=conditions)

    def with_renewed_images(self, particles: Array, kT: float) -> Self:
        """Return a setup whose images suit these particles. They are the same ones if they still do."""
        conditions = with_renewed_images(self.conditions, self._population(particles, kT), is_smooth=False)
        return dataclasses.replace(self, conditions=conditions)

    def _population(self, particles: Array, kT: float) -> Population:
        cores, _, terms = self.force_field
        species = self.species
        sites = species.sites
        protonated = species.protonated(particles)["charge"][sites]
        site_charges = np.maximum(np.abs(protonated), np.abs(protonated - 1))
        return Population(particles, species.templates[species.is_exchanged], sites, site_charges, cores, terms, kT)

    def environment(self, particles: Array, bounds: Array | None = None) -> Environment:
        """Return the environment, with the fixed cores that charges cannot enter, and the least radius of a charge."""
        kinds = joined(particles, self.species.templates[self.species.is_exchanged])
        may_be_charged = kinds["charge"] != 0
        may_be_charged[self.species.sites] = True
        radii = kinds["radius"][kinds["mobile"] & may_be_charged]
        clearance = float(radii.min()) if len(radii) else 0.0
        fixed_cores = particles[~particles["mobile"] & (particles["radius"] > 0)]
        cores = np.column_stack([fixed_cores["position"], fixed_cores["radius"]])
        return self.conditions.environment(particles, clearance, cores, bounds)

    def allowed_positions(self, particles: Array, lengths: Array) -> Array:
        """Return the positions with each mobile atom between the walls. Overlaps in a cell of `lengths` are refused."""
        cores, walls, terms = self.force_field
        space = self.conditions.space
        periods = np.where(space.cell.pbc, space.lengths, 0.0)
        positions = within_walls(walls, particles, periods)
        refuse_atoms_inside(self.conditions.obstacles, particles)
        refuse_overlaps(cores, particles, terms.excluded, lengths)
        return positions

    def lattice(self, plan: LatticePlan, particles: Array, bounds: Array | None = None) -> LatticeCharges:
        """Put the particles on a new lattice, which has no flux yet."""
        return LatticeCharges(self.environment(particles, bounds), plan, particles, self.conditions.excluded)


def start_chain(
    setup: SamplerSetup, particles: Array, kT: float, spacing: float | None, step_size: float | None
) -> tuple[Sweeper, BornWatch | None]:
    """Lay a lattice that suits the medium, and plan the moves. Say where the model will mislead.

    Return the chain, whose field is yet to be drawn. With it comes a watch, if only the run can show
    whether point charges leave the solvent, or else None.
    """
    conditions, species = setup.conditions, setup.species
    volumes = species.volumes(conditions.walls, conditions.space.lengths)
    groups = assign_step_groups(particles, species, volumes, conditions, setup.force_field.terms, kT)
    environment = setup.environment(particles)

    medium = medium_in_reach(environment)
    # Fixed atoms or obstacles may keep ions out of a layer of low permittivity. So warn only if one gets in.
    has_barriers = not particles["mobile"].all() or len(conditions.obstacles.rows) > 0
    may_be_kept_out = medium.layered and has_barriers and medium.least < medium.greatest
    if not may_be_kept_out:
        warn_about_point_charges(medium, groups, kT)
    plan = plan_lattice(environment, medium, groups, spacing, kT)
    lattice = LatticeCharges(environment, plan, particles, conditions.excluded)

    permanent = int(np.count_nonzero(particles["species"] < 0))
    ions = species.for_kernels(conditions.walls, environment.lengths, permanent)
    exchanges = [plan_exchange(exchange, ions, lattice, groups, kT) for exchange in species.exchanges]
    warn_about_net_charge(environment, exchanges)
    warn_about_buried_sites(lattice, exchanges, medium.solvent, kT)
    steps = first_steps(lattice, groups, kT) if step_size is None else np.full(len(groups.radii), step_size)
    steps = limited_steps(steps, lattice)
    clusters = plan_clusters(groups)
    sweeper = Sweeper(lattice, setup.force_field, conditions.obstacles, clusters, ions, exchanges, steps, kT)
    return sweeper, BornWatch(medium.solvent) if may_be_kept_out else None
