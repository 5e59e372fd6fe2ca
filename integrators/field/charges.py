"""Spline charges on a lattice, with their field and the corrections that make them interact by Coulomb's law."""

import copy

import numpy as np

from integrators.field.environment import Environment
from integrators.field.forces import PairSearch, energies_and_forces
from integrators.field.lattices import LatticePlan, even_lattice, layered_lattice
from integrators.field.layers import SHIFT, find_profile
from integrators.field.model import Model, acting_point
from integrators.field.one_body import describe_all
from integrators.field.windows import Window, deposit, empty_window, place
from integrators.images import NO_IMAGES, ImageTables, image_energy_and_forces
from integrators.neighbours import cell_counts, fill_cells, neighbour_buffer
from integrators.partners import Partners
from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs._units import COULOMB

_NO_DROPS = np.zeros((0, 0, 0, 0))
# Rough costs in ns an atom, from which `run_threaded` chooses the number of threads.
_WORK_TO_DESCRIBE = 60
_WORK_TO_CORRECT = 1000
# Two acting points can each be shifted by the largest shift. That is read at the panels' ends only, so allow some more.
_SHIFTS_IN_REACH = 2.2


class LatticeCharges:
    """The particles of a run on their lattice, with all that is needed for their electrostatic energy and forces.

    The integrator that owns this object changes `particles` and the flux of `field`. It must keep the particles
    described, which means that the fields of their records that follow from their positions are up to date. The flux
    starts at zero, so the owner must also make it obey Gauss's law.

    Attributes:
        particles: (atoms,) described records of the type `PARTICLE`.
        field: the flux on the lattice.
        model: the tables that the kernels read.
        plan: what the lattice was built from.
        excluded: the pairs whose Coulomb term is removed or scaled.
        images: those of curved boundaries that the lattice itself does not hold, or None.
        bounds: (3, 2) in Å, as in the `Environment` that the lattice was built for.
        reach: the distance (Å) between centres within which a pair may need a correction.
        uneven_axis: the axis along which the nodes are not evenly spaced, since it is layered or open; or else −1.
        is_uniform: whether the permittivity is the same everywhere.
        is_plain: whether the energy is just an Ewald sum. That takes a uniform periodic medium with no charged walls,
            no applied field and no Born radii.
    """

    def __init__(self, environment: Environment, plan: LatticePlan, particles: Array, excluded: Partners) -> None:
        self.plan = plan
        self.excluded = excluded
        self.images = environment.images
        self.bounds = environment.bounds
        self._is_periodic = environment.open_axis is None

        profile = find_profile(environment) if plan.layered else None
        if profile is None:
            self.field, self.model, self._constant = even_lattice(environment, plan)
            self.uneven_axis = -1 if environment.open_axis is None else environment.open_axis
        else:
            self.field, self.model, self._constant = layered_lattice(environment, profile, plan)
            self.uneven_axis = profile.axis

        has_more_terms = len(environment.sheets) or environment.applied_field.any() or environment.born_radii.any()
        self.is_uniform = environment.uniform_permittivity is not None and self.images is None
        self.is_plain = self.is_uniform and self._is_periodic and not has_more_terms
        self.reach = _reach_between_centres(self.model)
        self.particles = self.described(particles)
        self.particles["buried"] = self.images is not None and np.isin(np.arange(len(particles)), self.images.buried)

    @property
    def image_tables(self) -> ImageTables:
        """The tables of the `images`, which are worked out when they are first asked for."""
        return NO_IMAGES if self.images is None else self.images.tables

    def branch(self, *, shares_field: bool = False) -> "LatticeCharges":
        """Return a copy with particles and a flux of its own. It shares the tables, which never change."""
        other = copy.copy(self)
        other.particles = self.particles.copy()
        if not shares_field:
            other.field = self.field.branch()
        return other

    def describe(self) -> None:
        """Bring the records of `particles` up to date with their positions, in place."""
        self._describe(self.particles)

    def described(self, particles: Array, positions: Array | None = None) -> Array:
        """Return a described copy of some particles, moved to `positions` (Å) if those are given."""
        particles = particles.copy()
        if positions is not None:
            particles["position"] = positions
        self._describe(particles)
        return particles

    def node_charges(self, positions: Array | None = None) -> Array:
        """Return the charge (e) on each node, with the particles where they are or else at `positions`."""
        return self.spread(self._particles_at(positions))

    def spread(self, particles: Array) -> Array:
        """Return the charge (e) that any described particles put on each node, in the shape of the lattice."""
        nodes = np.zeros(self.field.grid.shape)
        _spread(self.model, particles, nodes, empty_window())
        return nodes

    def corrections(self, positions: Array | None = None, drops: Array = _NO_DROPS) -> tuple[float, Array]:
        """Return all of the energy but the field's (eV), and the forces of those terms: (atoms, 3) in eV/Å.

        The particles are where they are, or else at `positions`. With the `drops` of `Field.drops`, the forces include
        those of the field, and so are the whole electrostatic forces. The energy stays the same.
        """
        particles = self._particles_at(positions)
        count = len(particles)
        lengths = self.model.lengths
        cells = fill_cells(cell_counts(lengths, self.reach, count), lengths, particles["position"])
        search = PairSearch(particles, cells, self.reach, self.excluded)

        def scratch() -> tuple[Window, Array]:
            return empty_window(), neighbour_buffer(count)

        out = np.zeros((count, 4))
        work = _WORK_TO_CORRECT * count
        run_threaded(energies_and_forces, count, work, self.model, search, drops, out, scratch=scratch)
        energy = float(out[:, 0].sum()) + self._constant_for(particles)
        if self.images is None:
            return energy, out[:, 1:]
        image_energy, image_forces = image_energy_and_forces(self.images.tables, particles)
        return energy + image_energy, out[:, 1:] + image_forces

    def static_forces(self) -> Array:
        """Return the forces (atoms, 3), in eV/Å, in the field of least energy. It takes a global solve."""
        drops = self.field.drops(self.field.minimum(self.node_charges()))
        return self.corrections(drops=drops)[1]

    def coulomb_energy(self) -> float:
        """Return the electrostatic energy of the positions alone, in eV. It takes a global solve.

        It is what is left of the whole energy once the field's transverse part has dropped out.
        """
        least_field_energy = self.field.energy(self.field.minimum(self.node_charges()))
        return least_field_energy + self.corrections()[0]

    def _describe(self, particles: Array) -> None:
        count = len(particles)
        run_threaded(describe_all, count, _WORK_TO_DESCRIBE * count, self.model, particles, scratch=empty_window)

    def _particles_at(self, positions: Array | None) -> Array:
        return self.particles if positions is None else self.described(self.particles, positions)

    def _constant_for(self, particles: Array) -> float:
        """Return the energy (eV) that gives no force.

        It has three parts: Born's energy at home, the splines' overlap with the background, and the constant of the
        lattice, such as the walls' own energy.
        """
        energy = _born_energy_at_home(self.model, particles)
        if self._is_periodic and self.model.splines.layered_axis < 0:  # in layers it is part of the potential
            energy -= _overlap_with_background(self.model, particles, self.field.grid.volume)
        return energy + self._constant


def _reach_between_centres(model: Model) -> float:
    """Return the cutoff (Å), widened by how far acting points lie from their centres, but at most half the cell."""
    shift_cubics = model.layers.shells[:, :, SHIFT::2]
    shifts_at_ends = shift_cubics.sum(axis=1)  # at the offset 1, a cubic is the sum of its coefficients
    largest_shift = float(np.abs(shifts_at_ends).max(initial=0))
    return min(model.cutoff + _SHIFTS_IN_REACH * largest_shift, 0.5 * min(model.lengths))


def _born_energy_at_home(model: Model, particles: Array) -> float:
    """Return Σ (C q²/2a) (1/ε_home − 1) over the charges with a Born radius a: their solvation energy at home (eV)."""
    radii = model.born_radii[particles["shell"]]
    is_shell = radii > 0
    strengths = particles["charge"][is_shell] ** 2 / radii[is_shell]
    return float(COULOMB * (model.home_scale**2 - 1) / 2 * strengths.sum())


def _overlap_with_background(model: Model, particles: Array, volume: float) -> float:
    """Return how much more energy (eV) splines have than points in the background that neutralises a net charge Q.

    It is 2πC σ² (Q/volume) Σ q/ε, where σ² is a spline's variance along one axis.
    """
    charges = particles["charge"]
    variance = model.splines.order * np.mean(np.square(model.splines.spacing)) / 12
    net_density = charges.sum() / volume
    screened_charge = (charges * particles["scale"] ** 2).sum()
    return float(2 * np.pi * COULOMB * variance * net_density * screened_charge)


@kernel
def _spread(model: Model, particles: Array, nodes: Array, window: Window) -> None:
    """Add the charges of described particles to the `nodes`."""
    for atom in range(len(particles)):
        if particles[atom].charge != 0:
            place(model.splines, acting_point(model, particles[atom]), window)
            deposit(window, particles[atom].charge, nodes)
