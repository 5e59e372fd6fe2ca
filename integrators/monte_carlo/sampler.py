"""Monte Carlo off the lattice, at a cost of O(1) a move.

`MonteCarlo` is the face that ASE and the user see. It reads the arguments into the `SamplerSetup` of setup.py, and
keeps the user's atoms in step with the particles. The Markov chain itself is the `Sweeper` of sweeps.py.
"""

import copy
import dataclasses
from collections.abc import Iterable
from functools import partial

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator
from ase.constraints import FixAtoms
from numpy.typing import ArrayLike
from tqdm.auto import trange

from integrators.base import Seed
from integrators.checkpoint import Checkpoint, Contents, plan_header
from integrators.conditions import Conditions, read_conditions
from integrators.curved_media import wants_images
from integrators.monte_carlo.calculators import find_short_range
from integrators.monte_carlo.configuration import ForceField
from integrators.monte_carlo.insertion import excess_chemical_potential
from integrators.monte_carlo.model_warnings import warn_about_stranded_ions
from integrators.monte_carlo.reactions import Move, read_salt
from integrators.monte_carlo.saving import restore, settings_to_save, state_to_save
from integrators.monte_carlo.setup import SamplerSetup, start_chain
from integrators.monte_carlo.species import SpeciesTable, ion_records
from integrators.monte_carlo.step_groups import limited_steps, tuned_steps
from integrators.monte_carlo.sweeps import DISPLACEMENT_ROW, MOVES, Sweeper
from integrators.observed import LogTarget, TrajectoryTarget
from integrators.obstacles import Shapes
from integrators.particles import joined
from integrators.plates import Voltage
from integrators.short_range import NO_TERMS, Walls, check_indices, read_cores, terms_of, with_terms
from integrators.spline_dynamics import Moment, SplineDynamics
from maggs._checks import positive_number, whole_number
from maggs._strays import naming_strays
from maggs._types import Array, PerAtom
from maggs._units import BOLTZMANN
from maggs.media import MapLike, Radii
from maggs.particles import ExclusionRows

_ATOMS_IN_A_BURST = 3000  # that are tried, over all of its sweeps


class MonteCarlo(SplineDynamics[Sweeper]):
    """Samples charged spheres and molecules. One step is a sweep of every kind of move, and of the field.

    Args:
        atoms: with initial charges, in an orthorhombic cell. One axis may be open, if it has walls. A `ShortRange`
            in `atoms.calc` gives pair, bond and angle terms.
        temperature_K: the temperature.
        permittivity: a number, a 3D array spanning the cell, or a function of (x, y, z).
        diameters: in Å, one number or one an atom: the hard spheres' size, or σ.
        rng: a numpy Generator, or a seed.
        potential: "hard", "lj" (Lennard-Jones, shifted to zero at `cutoff` σ) or "wca".
        epsilon: the depth for "lj" and "wca", in eV: one number or one an atom.
        cutoff: for "lj", in units of σ.
        walls: hard walls that spheres stay between, by cell vector, such as {"z": (5, 35)}, in Å.
        wall_charges: in e/Å² on the low and the high wall, such as {"z": (0.002, 0.002)}.
        voltage: such as {"z": 1.0}. Those walls are then metal, and the high one is so many V above the low one.
        obstacles: a list of `DielectricSphere` and `DielectricSlab`, as hard bodies. They set no permittivity.
        images: whether to work out the image charges of curved boundaries in advance, where ions keep away from them.
        born_radii: as in `MaggsCalculator`: each charge is then a shell, which pays to enter a lower permittivity.
        exclusions: rows (i, j) or (i, j, scale): pairs whose direct Coulomb interaction is removed, or scaled.
        applied_field: three Cartesian components in V/Å, as in `MaggsCalculator`.
        moves: a list of `Reservoir` and `Titration`. With these, `atoms` grows and shrinks in place.
        spacing: of the lattice, in Å. By default it follows the density, and resolves any map that ions can
            enter, unless it is layered.
        step_size: the largest move along each axis, in Å. It is kept below 2.5 spacings.
        trajectory, logfile, loginterval, append_trajectory: as in ASE's dynamics.
    """

    def __init__(
        self,
        atoms: Atoms,
        temperature_K: float,
        permittivity: MapLike = 1.0,
        diameters: PerAtom | None = None,
        rng: Seed = None,
        *,
        potential: str = "hard",
        epsilon: PerAtom | None = None,
        cutoff: float = 2.5,
        walls: Walls = None,
        wall_charges: Walls = None,
        voltage: Voltage = None,
        obstacles: Shapes = None,
        images: bool = True,
        born_radii: Radii = None,
        exclusions: ExclusionRows = None,
        applied_field: ArrayLike | None = None,
        moves: Iterable[Move] | None = None,
        spacing: float | None = None,
        step_size: float | None = None,
        trajectory: TrajectoryTarget = None,
        logfile: LogTarget = None,
        loginterval: int = 1,
        append_trajectory: bool = False,
    ) -> None:
        # Read the arguments.
        particles = self._read_system(atoms, permittivity, rng, has_walls=True, may_be_empty=bool(moves))
        kT = BOLTZMANN * positive_number("temperature_K", temperature_K)
        spacing = None if spacing is None else positive_number("spacing", spacing)
        step_size = None if step_size is None else positive_number("step_size", step_size)
        conditions = read_conditions(
            self._space,
            atoms,
            particles,
            born_radii,
            exclusions,
            applied_field,
            walls,
            wall_charges,
            obstacles,
            voltage,
        )
        cores = read_cores(particles, diameters, potential, epsilon, cutoff)
        self._calculator = atoms.calc  # to notice when the user attaches another
        self._short_range = find_short_range(atoms)
        terms = NO_TERMS if self._short_range is None else terms_of(self._short_range)
        check_indices(terms, len(atoms))
        species = SpeciesTable(moves, atoms)

        # Fit them to each other.
        setup = SamplerSetup(conditions, ForceField(cores, conditions.walls, terms), species, epsilon)
        setup = setup.with_ions(species.templates, particles)
        setup, particles = setup.with_removable_ions_last(particles)
        if setup.force_field.terms is not terms and self._short_range is not atoms.calc:
            raise ValueError("ions that moves can remove must follow the bonded atoms, if atoms.calc is a sum")
        lengths = setup.environment(particles).lengths
        self._setup = setup.with_cores_for([particles], lengths)
        particles["position"] = self._allowed_positions(particles, lengths)

        # Start the Markov chain.
        with naming_strays(atoms.positions, self._space.axes[~atoms.pbc]):
            if wants_images(images):
                self._setup = self._setup.with_images(particles, kT, has_own_spacing=spacing is not None)
            self._state, self._born_watch = start_chain(self._setup, particles, kT, spacing, step_size)
        self._state.draw_field(self.rng)
        warn_about_stranded_ions(particles, species)

        # Files and the user's atoms change only now, when no argument can be refused any more.
        self._open_outputs(trajectory, logfile, loginterval, append_trajectory)
        self._renumber_atoms()
        self._publish()

    @property
    def step_size(self) -> float:
        """The largest move of any atom along each axis, in Å. Only `equilibrate` changes it."""
        return float(self._state.steps.max())

    @property
    def acceptance_by_move(self) -> dict[str, float]:
        """The share accepted of each kind of move that has been tried since the start, or since equilibration."""
        tallies = zip(MOVES, self._state.tallies.tolist(), strict=True)
        return {name: accepted / tried for name, (accepted, tried) in tallies if tried}

    def equilibrate(self, sweeps: int, *, progress: bool = False) -> None:
        """Sweep while tuning a step size for each kind of atom. These sweeps are not counted, observed or logged."""
        sweeps = whole_number("sweeps", sweeps)
        self._follow_atoms()
        self._state.tallies[:] = 0
        for sweeps_done in trange(sweeps, unit="sweep", disable=not progress):
            self._all_or_nothing(partial(self._sweep_and_tune, sweeps_done))

    def get_excess_chemical_potential(
        self, salt: Atoms, diameters: PerAtom | None = None, trials: int = 100_000
    ) -> float:
        """Return what it costs to add one formula unit of `salt`, beyond the cost in an ideal gas, in eV.

        The `trials` are spread over sweeps of a copy of this sampler, so the run itself goes on unchanged. Between
        walls, this is the mean over all places that the ions' centres can reach.
        """
        self._follow_atoms()
        salt, diameters = read_salt(salt, diameters)
        ions = ion_records(salt, diameters)
        trials = whole_number("trials", trials, minimum=1)
        has_no_walls = np.isinf(self._conditions.walls[:, 0])
        if self._conditions.applied_field[has_no_walls].any():
            raise ValueError("applied_field must lie across walls, got one that drives a current, with no equilibrium")
        seed = int(copy.deepcopy(self.rng).integers(2**63))  # from a copy, which leaves the run's own numbers alone
        rng = np.random.default_rng([seed, self._state.insertions])
        sweeper = self._branch_for_insertion(ions, rng)
        self._state.insertions += 1
        return excess_chemical_potential(sweeper, ions, trials, rng)

    @property
    def _conditions(self) -> Conditions:
        return self._setup.conditions

    @property
    def _other_calculator(self) -> BaseCalculator | None:
        return self._short_range

    def _moment(self) -> Moment:
        particles = self._particles
        cores, _, terms = self._setup.force_field
        kT = self._state.kT
        thermal_energies = np.outer(particles["mobile"], [kT] * 3)
        newcomers = self._setup.species.templates
        return Moment(self.atoms, particles, newcomers, self._conditions, kT, thermal_energies, cores, terms.excluded)

    def _branch_for_insertion(self, ions: Array, rng: np.random.Generator) -> Sweeper:
        """Complete the test `ions`, and return a copy of the chain that can take them. This sampler stays as it is."""
        particles = self._particles
        setup = self._setup.with_ions(ions, particles)
        setup = setup.with_cores_for([particles, ions], np.array(self._lattice.model.lengths))
        setup = setup.with_renewed_images(joined(particles, ions), self._state.kT)
        sweeper = self._state.branch()
        sweeper.force_field = setup.force_field
        has_new_born_radius = len(setup.conditions.born_radii) > len(self._conditions.born_radii)
        has_new_images = setup.conditions.images is not self._conditions.images
        if has_new_born_radius or has_new_images:  # A lattice holds tables for both.
            sweeper.lattice = setup.lattice(self._lattice.plan, particles)
            sweeper.draw_field(rng)
        return sweeper

    # The run

    def _advance(self) -> None:
        self._state.sweep(self.rng)
        self._publish()
        self._watch_points(self._state.kT)

    def _longest_burst(self) -> int:
        """For a few hundred atoms, to back up the state and to update `atoms` takes a fifth of a sweep's time."""
        has_own_step = getattr(self.step, "__func__", None) is not MonteCarlo.step
        if has_own_step or self._state.exchanges:
            return 1
        return max(_ATOMS_IN_A_BURST // len(self._particles), 1)

    def _burst(self, count: int) -> None:
        self._follow_atoms()
        for _ in range(count):
            self._state.sweep(self.rng)
            self._watch_points(self._state.kT)
        self._publish()

    def _sweep_and_tune(self, sweeps_done: int) -> None:
        """Make one sweep that is not tallied, and adjust each step group's step size to its acceptance."""
        sweeper = self._state
        group_count = len(sweeper.steps)
        group_of_atom = self._particles["step_group"].copy()  # The sweep may add and remove atoms.
        tried = np.bincount(group_of_atom, weights=self._particles["mobile"], minlength=group_count)
        trials = sweeper.sweep(self.rng)
        accepted = np.bincount(group_of_atom, weights=trials.accepted, minlength=group_count)
        steps = tuned_steps(sweeper.steps, accepted, tried, sweeps_done)
        sweeper.steps = limited_steps(steps, self._lattice)
        sweeper.tallies[:] = 0
        self._publish()

    def _tally(self) -> tuple[int, int]:
        accepted, tried = self._state.tallies[DISPLACEMENT_ROW].tolist()
        return accepted, tried

    def _own_log_columns(self) -> dict[str, float]:
        columns = super()._own_log_columns()
        if self._state.exchanges:
            columns["atoms"] = len(self.atoms)
        return columns

    # Keeping the particles and the user's atoms in step

    def _renumber_atoms(self) -> None:
        """Make the calculator and the constraint of the user's atoms fit the order of the particles."""
        terms = self._setup.force_field.terms
        if self._short_range is not None and terms_of(self._short_range) is not terms:
            self._short_range = with_terms(self._short_range, terms)
            self._calculator = self._short_range
            self.atoms.calc = self._short_range
        fixed = np.flatnonzero(~self._particles["mobile"])
        if not np.array_equal(self._particles["source"][fixed], fixed):
            self.atoms.set_constraint(FixAtoms(fixed))

    def _rearrange_atoms(self) -> None:
        if self._state.exchanges:
            self._setup.species.update_atoms(self.atoms, self._particles)

    def _follow_atoms(self) -> None:
        """Also refuse a `ShortRange` that was attached after the start, since the moves would ignore it."""
        if self.atoms.calc is not self._calculator:
            if find_short_range(self.atoms) not in (None, self._short_range):
                raise ValueError(
                    "a ShortRange must be in atoms.calc when the sampler is made, got a new one; make a new sampler"
                )
            self._calculator = self.atoms.calc
        super()._follow_atoms()

    def _take_particles(self, particles: Array) -> None:
        """Take atoms that the user has moved, fixed or freed. Changed fixed atoms may call for a new lattice."""
        fixed_ions = np.flatnonzero(~particles["mobile"] & (particles["species"] >= 0))
        if len(fixed_ions):
            raise ValueError(
                f"ions that moves can remove must stay mobile, got atom {fixed_ions[0]} fixed; make a new sampler"
            )
        sweeper = self._state
        lattice = sweeper.lattice
        particles["position"] = self._allowed_positions(particles, np.array(lattice.model.lengths))
        low, high = self._conditions.bounds(particles).T
        old_low, old_high = lattice.bounds.T
        self._setup = self._setup.with_renewed_images(particles, sweeper.kT)
        has_new_images = self._conditions.images is not lattice.images
        if (low < old_low).any() or (high > old_high).any() or has_new_images:
            sweeper.lattice = self._setup.lattice(lattice.plan, particles)
            sweeper.draw_field(self.rng)
        else:
            lattice.particles = lattice.described(particles)
        sweeper.find_parts()

    def _allowed_positions(self, particles: Array, lengths: Array) -> Array:
        """Return the positions with each mobile atom between the walls. Overlaps and broken bonds are refused."""
        positions = self._setup.allowed_positions(particles, lengths)
        if self._short_range is not None and len(particles):
            # Its error names the atoms of a broken bond, by the indices that the user knows.
            self._short_range.calculate(self.atoms)
        return positions

    # Checkpoints

    def _own_contents(self) -> Contents:
        self._lattice.describe()  # as loading will, so that no last digit differs
        settings = settings_to_save(self._setup, self._state)
        state = state_to_save(self._state) | self._conditions.state_to_save()
        return Contents(plan_header(self._lattice.plan), state, settings)

    def _require_settings(self, saved: Checkpoint) -> None:
        saved.require(settings_to_save(self._setup, self._state))

    def _restore(self, saved: Checkpoint) -> None:
        conditions = self._conditions.of_saved_run(saved, self._space)
        if saved.version == 1:  # It gets today's lattice.
            conditions = dataclasses.replace(conditions, images=self._conditions.images)
        self._setup = dataclasses.replace(self._setup, conditions=conditions)
        restore(self._state, saved, self._setup, self.rng)
        warn_about_stranded_ions(self._particles, self._setup.species)
