"""Monte Carlo off the lattice, at a cost of O(1) a move.

`MonteCarlo` is the face that ASE and the user see. It reads the arguments, keeps the user's atoms in step with the
particles, and saves and restores a run. The Markov chain itself is the `Sweeper` of sweeps.py.
"""

import copy
from collections.abc import Iterable

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms
from numpy.typing import ArrayLike
from tqdm.auto import trange

from integrators.base import LogTarget, Seed, TrajectoryTarget
from integrators.checkpoint import Checkpoint, Numbers
from integrators.field import Environment, LatticeCharges, LatticePlan, medium_in_reach
from integrators.monte_carlo.calculators import find_short_range, terms_fingerprint
from integrators.monte_carlo.configuration import ForceField
from integrators.monte_carlo.heat_bath import thermalise
from integrators.monte_carlo.insertion import excess_chemical_potential
from integrators.monte_carlo.model_warnings import (
    warn_about_buried_sites,
    warn_about_net_charge,
    warn_about_point_charges,
)
from integrators.monte_carlo.planning import plan_exchange, plan_lattice
from integrators.monte_carlo.reactions import Move, read_salt
from integrators.monte_carlo.species import SpeciesTable, born_radii_of, inherited_values, ion_records
from integrators.monte_carlo.step_groups import StepGroups, assign_step_groups, first_steps, limited_steps, tuned_steps
from integrators.monte_carlo.sweeps import DISPLACEMENT_ROW, MOVES, Sweeper
from integrators.particles import joined
from integrators.partners import excluded_partners
from integrators.short_range import (
    NO_TERMS,
    Walls,
    check_indices,
    cores_for,
    read_cores,
    refuse_overlaps,
    renumbered,
    terms_of,
    with_terms,
    within_walls,
)
from integrators.spline_dynamics import SplineDynamics
from maggs._checks import positive_number, whole_number
from maggs._types import Array, PerAtom
from maggs._units import BOLTZMANN
from maggs.media import MapLike, Radii
from maggs.particles import ExclusionRows


class MonteCarlo(SplineDynamics):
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
        born_radii: as in `MaggsCalculator`: each charge is then a shell, which pays to enter a lower permittivity.
        exclusions: rows (i, j) or (i, j, scale): pairs whose direct Coulomb interaction is removed, or scaled.
        applied_field: three Cartesian components in V/Å, as in `MaggsCalculator`.
        moves: a list of `Reservoir` and `Titration`. With these, `atoms` grows and shrinks in place.
        spacing: of the lattice, in Å. By default it follows the density, and resolves a map that is not layered.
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
        shell_radii = self._read_surroundings(born_radii, exclusions, applied_field, walls, wall_charges)
        self._give_shells(particles, shell_radii)
        self._read_force_field(particles, diameters, potential, epsilon, cutoff)
        self._read_moves(moves, particles)
        particles = self._put_removable_ions_last(particles)

        # Set up the Markov chain.
        groups = self._assign_step_groups(particles, kT)
        environment = self._environment_for(particles)
        self._force_field = self._force_field_for(joined(particles, self._species.templates), environment.lengths)
        particles["position"] = self._allowed_positions(particles, environment.lengths)
        self._choose_lattice(environment, particles, groups, spacing, kT)
        self._make_sweeper(environment, groups, step_size, kT)
        self._draw_field()
        self._insertions = 0  # the calls of `get_excess_chemical_potential`, so that each draws other numbers

        # Files and the user's atoms change only now, when no argument can be refused any more.
        self._start(trajectory, logfile, loginterval, append_trajectory)
        self._renumber_atoms()
        self._publish()

    @property
    def step_size(self) -> float:
        """The largest move of any atom along each axis, in Å. Only `equilibrate` changes it."""
        return float(self._sweeper.steps.max())

    @property
    def acceptance_by_move(self) -> dict[str, float]:
        """The share accepted of each kind of move that has been tried since the start, or since equilibration."""
        tallies = zip(MOVES, self._sweeper.tallies.tolist(), strict=True)
        return {name: accepted / tried for name, (accepted, tried) in tallies if tried}

    def equilibrate(self, sweeps: int, *, progress: bool = False) -> None:
        """Sweep while tuning a step size for each kind of atom. These sweeps are not counted, observed or logged."""
        self._follow_atoms()
        try:
            for sweeps_done in trange(whole_number("sweeps", sweeps), unit="sweep", disable=not progress):
                self._sweep_and_tune(sweeps_done)
        finally:
            self._sweeper.tallies[:] = 0
            self._tally[:] = 0
            self._publish()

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
        has_no_walls = np.isinf(self._walls[:, 0])
        if self._applied_field[has_no_walls].any():
            raise ValueError("applied_field must lie across walls, got one that drives a current, with no equilibrium")
        seed = int(copy.deepcopy(self.rng).integers(2**63))  # from a copy, which leaves the run's own numbers alone
        rng = np.random.default_rng([seed, self._insertions])
        sweeper = self._branch_for_insertion(ions, rng)
        self._insertions += 1
        return excess_chemical_potential(sweeper, ions, trials, rng)

    # The steps of the constructor, in their order

    def _read_force_field(
        self, particles: Array, diameters: PerAtom | None, potential: str, epsilon: PerAtom | None, cutoff: float
    ) -> None:
        """Give the particles their cores, and take the pair, bond and angle terms from `atoms.calc`."""
        cores = read_cores(particles, diameters, potential, epsilon, cutoff)
        self._depth = epsilon  # as it was given, for new ions
        self._calculator = self.atoms.calc  # to notice when the user attaches another
        self._short_range = find_short_range(self.atoms)
        terms = NO_TERMS if self._short_range is None else terms_of(self._short_range)
        check_indices(terms, len(self.atoms))
        self._force_field = ForceField(cores, self._walls, terms)

    def _read_moves(self, moves: Iterable[Move] | None, particles: Array) -> None:
        """Find the species that the moves exchange, and complete their templates."""
        self._species = SpeciesTable(moves, self.atoms)
        self._complete_ions(self._species.templates, particles)

    def _put_removable_ions_last(self, particles: Array) -> Array:
        """Return the particles in an order in which the other atoms keep their indices while ions come and go.

        The exclusions, bonds and angles are renumbered to match. The user's atoms follow in `_renumber_atoms`.
        """
        terms = self._force_field.terms
        in_terms = np.append(terms.by_atom.owners, terms.excluded.owners)
        order = self._species.sort(particles, tied=np.append(in_terms, self._excluded.owners))
        new_indices = np.argsort(order)
        self._excluded = excluded_partners(self._excluded.renumbered(new_indices), len(order))
        if not np.array_equal(new_indices[in_terms], in_terms):
            if self._short_range is not self.atoms.calc:
                raise ValueError("ions that moves can remove must follow the bonded atoms, if atoms.calc is a sum")
            self._force_field = self._force_field._replace(terms=renumbered(terms, new_indices))
        return particles[order]

    def _assign_step_groups(self, particles: Array, kT: float) -> StepGroups:
        volumes = self._species.volumes(self._walls, self._lengths)
        return assign_step_groups(particles, self._species, volumes, self._born_radii, self._force_field.terms, kT)

    def _choose_lattice(
        self, environment: Environment, particles: Array, groups: StepGroups, spacing: float | None, kT: float
    ) -> None:
        """Survey the medium that the charges can reach, and lay a lattice that suits it."""
        medium = medium_in_reach(environment)
        has_fixed_atoms = not particles["mobile"].all()
        if medium.layered and has_fixed_atoms and medium.least < medium.greatest:
            # The fixed atoms may be a wall that keeps ions out of the low permittivity. So warn only if one gets in.
            self._watches_points = True
        else:
            warn_about_point_charges(medium, groups, kT)
        plan = plan_lattice(environment, medium, groups, spacing, kT)
        self._lay_lattice(environment, plan, particles)

    def _make_sweeper(self, environment: Environment, groups: StepGroups, step_size: float | None, kT: float) -> None:
        """Plan the exchanges and the first step sizes for the lattice that has been laid."""
        lattice = self._lattice
        permanent = int(np.count_nonzero(lattice.particles["species"] < 0))
        ions = self._species.for_kernels(self._walls, environment.lengths, permanent)
        exchanges = [plan_exchange(exchange, ions, lattice, groups, kT) for exchange in self._species.exchanges]
        warn_about_net_charge(environment, exchanges)
        warn_about_buried_sites(lattice, exchanges, kT)
        steps = first_steps(lattice, groups, kT) if step_size is None else np.full(len(groups.radii), step_size)
        self._sweeper = Sweeper(lattice, self._force_field, ions, exchanges, limited_steps(steps, lattice), kT)

    def _renumber_atoms(self) -> None:
        """Make the calculator and the constraint of the user's atoms fit the order of the particles."""
        terms = self._force_field.terms
        if self._short_range is not None and terms_of(self._short_range) is not terms:
            self._short_range = with_terms(self._short_range, terms)
            self._calculator = self._short_range
            self.atoms.calc = self._short_range
        fixed = np.flatnonzero(~self._particles["mobile"])
        if not np.array_equal(self._particles["source"][fixed], fixed):
            self.atoms.set_constraint(FixAtoms(fixed))

    # The particles and their lattice, at the start and whenever they must be set up again

    def _complete_ions(self, ions: Array, particles: Array) -> None:
        """Give new ions the Born radii and the Lennard-Jones depths that the arguments imply."""
        atom_radii = self._born_radii[particles["shell"]]
        self._give_shells(ions, born_radii_of(ions, self._born_rule, particles, atom_radii))
        if self._depth is None:
            return
        if np.ndim(self._depth):
            ions["root_depth"] = inherited_values("epsilon", ions, particles, particles["root_depth"])
        else:
            ions["root_depth"] = np.sqrt(self._depth)

    def _force_field_for(self, kinds: Array, lengths: Array) -> ForceField:
        """Return the force field for all the `kinds` of particle that there may be. It must fit a cell of `lengths`."""
        cores, walls, terms = self._force_field
        if 2 * terms.cutoff > lengths.min():
            raise ValueError(
                f"the cutoff of ShortRange must be at most half the cell's shortest side, {lengths.min() / 2:g} Å, "
                f"got {terms.cutoff:g} Å"
            )
        deprotonated = kinds[self._species.sites]
        deprotonated["charge"] -= 1
        cores = cores_for(cores, joined(kinds, deprotonated), lengths, has_pair_terms=terms.cutoff > 0)
        return ForceField(cores, walls, terms)

    def _environment_for(self, particles: Array, bounds: Array | None = None) -> Environment:
        """Return the environment, with the fixed cores that charges cannot enter, and the least radius of a charge."""
        kinds = joined(particles, self._species.templates)
        may_be_charged = kinds["charge"] != 0
        may_be_charged[self._species.sites] = True
        radii = kinds["radius"][kinds["mobile"] & may_be_charged]
        clearance = float(radii.min()) if len(radii) else 0.0
        fixed_cores = particles[~particles["mobile"] & (particles["radius"] > 0)]
        obstacles = np.column_stack([fixed_cores["position"], fixed_cores["radius"]])
        return self._environment(particles, clearance, obstacles, bounds)

    def _allowed_positions(self, particles: Array, lengths: Array) -> Array:
        """Return the positions with each mobile atom between the walls. Overlaps and broken bonds are refused."""
        cores, walls, terms = self._force_field
        periods = np.where(self._cell.pbc, self._lengths, 0.0)
        positions = within_walls(walls, particles, periods)
        refuse_overlaps(cores, particles, terms.excluded, lengths)
        if self._short_range is not None and len(particles):
            # Its error names the atoms of a broken bond, by the indices that the user knows.
            self._short_range.calculate(self.atoms)
        return positions

    def _lay_lattice(self, environment: Environment, plan: LatticePlan, particles: Array) -> None:
        self._lattice = LatticeCharges(environment, plan, particles, self._excluded)

    def _lay_lattice_again(self, particles: Array) -> None:
        """Lay a new lattice by the same plan, with a new thermal field, for other bounds or other Born radii."""
        self._lay_lattice(self._environment_for(particles), self._lattice.plan, particles)
        self._sweeper.lattice = self._lattice
        self._draw_field()

    def _draw_field(self) -> None:
        """Set the flux to that of least energy for the present charges, plus a thermal transverse field."""
        self._field.links.flux[:] = self._field.minimum(self._node_charges())
        thermalise(self._field, self._sweeper.kT, self.rng)

    def _branch_for_insertion(self, ions: Array, rng: np.random.Generator) -> Sweeper:
        """Complete the test `ions`, and return a copy of the chain that can take them. This sampler stays as it is."""
        probe = copy.copy(self)
        probe._sweeper = self._sweeper.branch()
        probe._complete_ions(ions, self._particles)
        kinds = joined(self._particles, self._species.templates, ions)
        probe._sweeper.force_field = self._force_field_for(kinds, np.array(self._lattice.model.lengths))
        has_new_born_radius = len(probe._born_radii) > len(self._born_radii)
        if has_new_born_radius:  # A lattice holds tables for each Born radius.
            probe.rng = rng
            probe._lay_lattice_again(self._particles)
        return probe._sweeper

    # The run

    def _sweep_and_tune(self, sweeps_done: int) -> None:
        """Make one sweep, and adjust each step group's step size to its acceptance."""
        sweeper = self._sweeper
        group_count = len(sweeper.steps)
        group_of_atom = self._particles["step_group"].copy()  # The sweep may add and remove atoms.
        tried = np.bincount(group_of_atom, weights=self._particles["mobile"], minlength=group_count)
        trials = sweeper.sweep(self.rng)
        accepted = np.bincount(group_of_atom, weights=trials.accepted, minlength=group_count)
        steps = tuned_steps(sweeper.steps, accepted, tried, sweeps_done)
        sweeper.steps = limited_steps(steps, self._lattice)

    def _advance(self) -> None:
        self._sweeper.sweep(self.rng)
        self._tally = self._sweeper.tallies[DISPLACEMENT_ROW].copy()
        self._watch_points(self._sweeper.kT)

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
        """Take atoms that the user has moved, fixed or freed. Fixed atoms beyond the lattice's bounds get a new one."""
        fixed_ions = np.flatnonzero(~particles["mobile"] & (particles["species"] >= 0))
        if len(fixed_ions):
            raise ValueError(
                f"ions that moves can remove must stay mobile, got atom {fixed_ions[0]} fixed; make a new sampler"
            )
        particles["position"] = self._allowed_positions(particles, np.array(self._lattice.model.lengths))
        low, high = self._bounds(particles).T
        old_low, old_high = self._lattice.bounds.T
        if (low < old_low).any() or (high > old_high).any():
            self._lay_lattice_again(particles)
        else:
            self._lattice.particles = self._lattice.described(particles)
        self._sweeper.find_parts()

    def _publish(self) -> None:
        """Also give the user's atoms the number, the order and the charges that the exchanges have left."""
        if self._species.exchanges:
            particles = self._particles
            # The base class writes only the mobile atoms' positions, so carry the others over.
            is_fixed = ~particles["mobile"]
            positions = np.zeros((len(particles), 3))
            positions[is_fixed] = self._published[particles["source"][is_fixed]]
            self._species.update_atoms(self.atoms, particles)
            self._published = positions
            self._published_charges = particles["charge"].copy()
        super()._publish()

    def _log_columns(self) -> dict[str, float]:
        columns = super()._log_columns()
        if self._species.exchanges:
            columns["atoms"] = len(self.atoms)
        return columns

    # Checkpoints

    def _settings(self) -> Numbers:
        """Describe only the permanent atoms, with their protons, since the rest changes during a run."""
        cores, walls, terms = self._force_field
        permanent = self._species.protonated(self._particles[: self._sweeper.ions.permanent])
        root_depths = np.zeros(0) if cores.hard else permanent["root_depth"]
        own: Numbers = {
            "temperature": self._sweeper.kT,
            "diameters": 2 * permanent["radius"],
            "potential": np.append(root_depths, cores.reach),
            "walls": walls,
            "moves": self._species.settings(),
            "terms of ShortRange": terms_fingerprint(terms),
        }
        return own | self._atom_settings(permanent) | super()._settings()

    def _state(self) -> Numbers:
        self._lattice.describe()  # as loading will, so that no last digit differs
        sweeper = self._sweeper
        exchange_plans = [(exchange.radius, exchange.stages, exchange.trials) for exchange in sweeper.exchanges]
        return {
            "charges": self._particles["charge"],
            "species": self._particles["species"],
            "steps": sweeper.steps,
            "tallies": sweeper.tallies,
            "field_turn": sweeper.planes_resampled,
            "insertions": self._insertions,
            "exchanges": np.array(exchange_plans),
            "bounds": self._lattice.bounds,
        }

    def _restore(self, saved: Checkpoint) -> None:
        self._sweeper = self._sweeper.branch()  # The original must stay as it is, should the file be refused.
        particles = self._saved_particles(saved)
        if saved.version == 1:
            self._restore_version_1(saved, particles)
        else:
            self._restore_version_2(saved, particles)

    def _saved_particles(self, saved: Checkpoint) -> Array:
        """Return the permanent atoms and the ions that the saved run had, at their saved positions."""
        permanent = self._sweeper.ions.permanent
        species = saved.arrays["species"][permanent:] if saved.version > 1 else np.zeros(0, int)
        particles = joined(self._particles[:permanent], self._species.templates[species])
        particles["position"] = saved.arrays["positions"]
        return particles

    def _restore_version_2(self, saved: Checkpoint, particles: Array) -> None:
        """Lay the saved lattice, and take back its field and all that `_state` gave."""
        arrays = saved.arrays
        particles["charge"] = arrays["charges"]
        environment = self._environment_for(particles, arrays["bounds"])
        self._lay_lattice(environment, self._saved_plan(saved), particles)
        self._take_flux(saved)

        sweeper = self._sweeper
        sweeper.lattice = self._lattice
        sweeper.steps = arrays["steps"]
        sweeper.tallies = arrays["tallies"]
        sweeper.planes_resampled = int(arrays["field_turn"])
        self._insertions = int(arrays["insertions"])
        exchanges = []
        for exchange, (radius, stages, trials) in zip(sweeper.exchanges, arrays["exchanges"], strict=True):
            exchanges.append(exchange._replace(radius=float(radius), stages=int(stages), trials=int(trials)))
        sweeper.exchanges = exchanges

    def _restore_version_1(self, saved: Checkpoint, particles: Array) -> None:
        """A uniform medium keeps its lattice and its field. A map gets today's lattice, and a new thermal field."""
        saved_shape = saved.arrays["flux"].shape[1:]
        plan = self._lattice.plan
        is_plain = self._lattice.is_plain
        if is_plain:
            plan = plan._replace(spacing=float((self._lengths / saved_shape).max()))
        self._lay_lattice(self._environment_for(particles), plan, particles)
        if is_plain and saved_shape == self.grid.shape:
            self._take_flux(saved)
            self._field.restore_gauss_law(self._node_charges())
        else:
            self._draw_field()

        sweeper = self._sweeper
        steps = sweeper.steps.copy()
        steps[particles["step_group"]] = saved.arrays["steps"]  # Version 1 saved a step size for each atom.
        sweeper.lattice = self._lattice
        sweeper.steps = limited_steps(steps, self._lattice)
        sweeper.planes_resampled = int(saved.arrays["field_plane"])
        sweeper.tallies[:] = 0
        sweeper.tallies[DISPLACEMENT_ROW] = (saved.header["accepted"], saved.header["attempted"])
