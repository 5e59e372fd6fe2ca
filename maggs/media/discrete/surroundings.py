"""The part of a medium that the atoms do not shape, on a lattice. It serves for as long as the lattice does."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy  # loads scipy.ndimage on first use

from maggs._types import Array
from maggs.media.box import layers_at_ends
from maggs.media.discrete.applied_field import CLOSED, AppliedField, IonRegion
from maggs.media.discrete.background import Background, plain_background
from maggs.media.discrete.curvature import MissingSelfEnergy
from maggs.media.discrete.solver import FieldSolver, field_tolerance
from maggs.media.fixed_maps import filter_modes, rough_nodes, sample_permittivity
from maggs.media.medium import Medium
from maggs.media.planning import Lattice
from maggs.media.shells import born_energy
from maggs.solvers import EndlessVacuum

_LEAST_BORN_RADIUS = 1.0  # Å, of an ion that a membrane keeps out
_METAL = 500.0  # a permittivity from here up is no liquid's
_LEVEL = 1.001  # the permittivity is level at a node if no neighbour's is higher by this factor
_RAREST_ION = 1e-9  # a Boltzmann factor below this closes a node


class Surroundings:
    """The fixed maps and the applied field. A user's function is read here, and never again."""

    def __init__(self, medium: Medium, lattice: Lattice) -> None:
        self.medium = medium
        self.lattice = lattice
        self.box = lattice.box
        self.permittivity = sample_permittivity(medium.permittivity, self.box, lattice.cell)
        self.ions = self._ion_region() if medium.species else None
        self.applied_field = None
        if medium.applied_field.any():
            self.applied_field = AppliedField(medium.applied_field, self.box, self.permittivity.links, self.ions)

    def on(self, lattice: Lattice) -> "Surroundings":
        """The same, for a lattice that has the same nodes but was chosen for other atoms."""
        shared = copy.copy(self)
        shared.lattice = replace(lattice, box=self.box, tiles=self.lattice.tiles)
        return shared

    @property
    def ions_at_ends(self) -> Array:
        """(3, 2): whether ions reach each axis's low end and its high end."""
        return np.zeros((3, 2), bool) if self.ions is None else self.ions.at_ends

    @cached_property
    def solver(self) -> FieldSolver:
        """For the medium without a cavity."""
        return self._new_solver()

    @cached_property
    def endless_vacuum(self) -> EndlessVacuum:
        """The reference on a composite lattice."""
        tiles = self.lattice.tiles
        assert tiles is not None
        return EndlessVacuum(tiles.lattice, tiles.solute_depth, field_tolerance(self.medium))

    @cached_property
    def inverse_root_permittivity(self) -> Array:
        """1/√ε at the nodes, or one number."""
        return np.asarray(self.permittivity.nodes**-0.5)

    @cached_property
    def is_near_interface(self) -> Array:
        """A mask of the nodes from which a cubic spline can reach more than one medium."""
        mask = np.zeros(self.box.grid.shape, bool)
        mask[*rough_nodes(self.permittivity.nodes, self.box, links=2).T] = True
        return mask

    @cached_property
    def missing_self_energy(self) -> MissingSelfEnergy:
        return MissingSelfEnergy(self.box, self.permittivity)

    @cached_property
    def energy_without_atoms(self) -> float:
        """The minimum F that the applied field has here alone, in eV."""
        if self.applied_field is None or not (self.permittivity.varies or self.ions):
            return 0.0
        if self.ions is None or self.medium.has_counts:  # fixed counts cannot stay without the atoms they neutralise
            background, accessibility = plain_background(self.box, self.permittivity.nodes, 0.0), None
        else:
            background, accessibility = self.background_for(0.0), self.ions.accessibility
        solver = self._new_solver() if self.medium.cavity else self.solver  # a cavity has no further use for it
        charges = self.applied_field.unbalanced_charge(self.permittivity.links)
        return solver.solve(charges, background, accessibility).energy

    def background_for(self, net_charge: float) -> Background:
        """Where it does not follow the atoms."""
        if not self.medium.has_reservoir:
            return plain_background(self.box, self.permittivity.nodes, net_charge)
        if self.box.periodic.any() or self.ions_at_ends.any():
            return Background(0.0)  # the ions screen it all
        return plain_background(self.box, self.permittivity.nodes, net_charge)._replace(floats=True)

    def _new_solver(self) -> FieldSolver:
        return FieldSolver(self.medium, self.box, self.permittivity.links.copy())

    def _ion_region(self) -> IonRegion:
        medium = self.medium
        accessibility = None
        if medium.accessibility is not None:
            accessibility = medium.accessibility.at_nodes(self.box, self.lattice.cell)
        if medium.cavity and medium.electrolyte and self.permittivity.varies:
            solubility = self._solubility(max(min(medium.ion_radii), _LEAST_BORN_RADIUS))
            accessibility = solubility if accessibility is None else solubility * accessibility

        at_ends = np.zeros((3, 2), bool)
        for axis in self.box.open_axes:
            if accessibility is None:
                at_ends[axis] = True
            else:
                at_ends[axis] = layers_at_ends(accessibility, axis).max(axis=(1, 2)) > CLOSED
        return IonRegion(accessibility, at_ends)

    def _solubility(self, radius: float) -> Array:
        """Boltzmann's factor at each node, for a unit charge's Born energy there against that in the best solvent.

        A metal is no solvent: it holds no ions, and the reservoir's concentration does not refer to it.
        """
        nodes = self.permittivity.nodes
        is_solvent = nodes < _METAL if nodes.min() < _METAL else np.ones(nodes.shape, bool)
        cost = born_energy(radius, nodes) - born_energy(radius, self._best_solvent(is_solvent))
        factors = np.exp(-cost.clip(0) / self.medium.energy_unit)
        return np.where(is_solvent & (factors > _RAREST_ION), factors, 0.0)

    def _best_solvent(self, is_solvent: Array) -> float:
        """The highest permittivity of a solvent. The slope that leads up to a metal is not one."""
        nodes = self.permittivity.nodes
        highest_nearby = scipy.ndimage.maximum_filter(nodes, 3, mode=filter_modes(self.box))
        is_level = is_solvent & (highest_nearby < _LEVEL * nodes)
        if not is_level.any():  # a gap so narrow that the slopes meet
            return float(nodes.min())
        return float(nodes[is_level].max())
