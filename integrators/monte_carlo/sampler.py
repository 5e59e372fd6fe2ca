"""Monte Carlo off the lattice, at a cost of O(1) a move."""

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
from integrators.monte_carlo.calculators import find_short_range, terms_mark
from integrators.monte_carlo.heat_bath import thermalise
from integrators.monte_carlo.insertion import excess_chemical_potential
from integrators.monte_carlo.planning import (
    LONGEST_STEP,
    Groups,
    find_groups,
    first_steps,
    plan_exchange,
    plan_lattice,
    warn_about_exchanges,
    warn_about_points,
)
from integrators.monte_carlo.reactions import Move, read_salt
from integrators.monte_carlo.species import Species, born_radii_of, inherited, ion_records
from integrators.monte_carlo.sweeps import MOVES, Sweeper
from integrators.monte_carlo.system import Rules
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

_TARGET_ACCEPTANCE = 0.35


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
        particles = self._read_system(atoms, permittivity, rng, has_walls=True, may_be_empty=bool(moves))
        kT = BOLTZMANN * positive_number("temperature_K", temperature_K)
        spacing = None if spacing is None else positive_number("spacing", spacing)
        step_size = None if step_size is None else positive_number("step_size", step_size)
        radii = self._read_surroundings(born_radii, exclusions, applied_field, walls, wall_charges)
        self._give_shells(particles, radii)
        cores, self._depth = read_cores(particles, diameters, potential, epsilon, cutoff), epsilon
        self._calculator, self._short_range = atoms.calc, find_short_range(atoms)
        self._rules = Rules(cores, self._walls, NO_TERMS if self._short_range is None else terms_of(self._short_range))
        check_indices(self._rules.terms, len(atoms))
        self._species, self._insertions = Species(moves, atoms), 0
        self._complete_ions(self._species.templates, particles)
        particles = self._sorted(particles)

        groups = self._find_groups(particles, kT)
        environment = self._environment_for(particles)
        self._rules = self._rules_for(joined(particles, self._species.templates), environment.lengths)
        particles["position"] = self._allowed_positions(particles, environment.lengths)
        medium = medium_in_reach(environment)
        if medium.layered and not particles["mobile"].all() and medium.least < medium.greatest:
            self._watches_points = True  # the fixed atoms may be a wall
        else:
            warn_about_points(medium, groups, kT)
        self._lay_lattice(environment, plan_lattice(environment, medium, groups, spacing, kT), particles)
        ions = self._species.ions(self._walls, environment.lengths, int(np.count_nonzero(particles["species"] < 0)))
        exchanges = [plan_exchange(exchange, ions, self._lattice, groups, kT) for exchange in self._species.exchanges]
        warn_about_exchanges(environment, self._lattice, exchanges, kT)
        steps = first_steps(self._lattice, groups, kT) if step_size is None else np.full(len(groups.radii), step_size)
        self._sweeper = Sweeper(self._lattice, self._rules, ions, exchanges, self._limited(steps), kT)
        self._draw_field()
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
        sweeper = self._sweeper
        try:
            for sweep in trange(whole_number("sweeps", sweeps), unit="sweep", disable=not progress):
                groups, count = self._particles["step_group"].copy(), len(sweeper.steps)
                tried = np.bincount(groups, self._particles["mobile"], count)
                surplus = (
                    np.bincount(groups, sweeper.sweep(self.rng).accepted, count) / tried.clip(1) - _TARGET_ACCEPTANCE
                )
                sweeper.steps = self._limited(
                    sweeper.steps * np.exp(np.sqrt(tried / (10 * (sweep + 1))).clip(0, 1) * surplus)
                )
        finally:
            sweeper.tallies[:] = self._tally[:] = 0
            self._publish()

    def get_excess_chemical_potential(
        self, salt: Atoms, diameters: PerAtom | None = None, trials: int = 100_000
    ) -> float:
        """What it costs to add one formula unit of `salt`, beyond the cost in an ideal gas, in eV.

        The `trials` are spread over sweeps of a copy of this sampler, so the run itself goes on unchanged. Between
        walls, this is the mean over all places that the ions' centres can reach.
        """
        self._follow_atoms()
        ions, trials = ion_records(*read_salt(salt, diameters)), whole_number("trials", trials, minimum=1)
        if self._applied_field[np.isinf(self._walls[:, 0])].any():
            raise ValueError("applied_field must lie across walls, got one that drives a current, with no equilibrium")
        probe = copy.copy(self)
        probe._sweeper = sweeper = self._sweeper.branch()
        probe._complete_ions(ions, self._particles)
        kinds = joined(self._particles, self._species.templates, ions)
        sweeper.rules = self._rules_for(kinds, np.array(self._lattice.model.lengths))
        rng = np.random.default_rng([int(copy.deepcopy(self.rng).integers(2**63)), self._insertions])
        if len(probe._born_radii) > len(self._born_radii):
            probe.rng = rng
            probe._lay_again(self._particles)
        self._insertions += 1
        return excess_chemical_potential(sweeper, ions, trials, rng)

    def _complete_ions(self, ions: Array, particles: Array) -> None:
        """Give new ions the depths and Born radii that the arguments imply."""
        self._give_shells(ions, born_radii_of(ions, self._born_rule, particles, self._born_radii[particles["shell"]]))
        if self._depth is not None and np.ndim(self._depth):
            ions["root_depth"] = inherited("epsilon", ions, particles, particles["root_depth"])
        elif self._depth is not None:
            ions["root_depth"] = np.sqrt(self._depth)

    def _sorted(self, particles: Array) -> Array:
        """Ions that can be removed come last, so that the other atoms keep their indices during a run."""
        terms = self._rules.terms
        order = self._species.sort(
            particles, np.concatenate([terms.by_atom.owners, terms.excluded.owners, self._excluded.owners])
        )
        new_indices = np.argsort(order)
        self._excluded = excluded_partners(self._excluded.renumbered(new_indices), len(order))
        tied = np.append(terms.by_atom.owners, terms.excluded.owners)
        if not np.array_equal(new_indices[tied], tied):
            if self._short_range is not self.atoms.calc:
                raise ValueError("ions that moves can remove must follow the bonded atoms, if atoms.calc is a sum")
            self._rules = self._rules._replace(terms=renumbered(terms, new_indices))
        return particles[order]

    def _renumber_atoms(self) -> None:
        """Make what the user's atoms hold fit the order of `_sorted`."""
        if self._short_range is not None and terms_of(self._short_range) is not self._rules.terms:
            self.atoms.calc = self._calculator = self._short_range = with_terms(self._short_range, self._rules.terms)
        fixed = np.flatnonzero(~self._particles["mobile"])
        if not np.array_equal(self._particles["source"][fixed], fixed):
            self.atoms.set_constraint(FixAtoms(fixed))

    def _find_groups(self, particles: Array, kT: float) -> Groups:
        species = self._species
        ions, kinds = (
            species.ions(self._walls, self._lengths, 0),
            joined(species.protonated(particles), species.templates),
        )
        charges, sites = np.abs(kinds["charge"]), species.sites
        charges[sites] = np.maximum(charges[sites], np.abs(kinds["charge"][sites] - 1))
        present = np.bincount(particles["species"] + 1, minlength=len(ions.volumes) + 1)[1:]
        expected = ions.activities * ions.volumes
        for exchange in species.exchanges:
            expected[exchange.partners] += len(exchange.sites) / 2
        counts = np.append(np.ones(len(particles)), (np.maximum(expected, 2) - present).clip(0))
        groups = find_groups(kinds, charges, counts, self._born_radii[kinds["shell"]], self._rules.terms, kT)
        particles["step_group"], species.templates["step_group"] = np.split(kinds["step_group"], [len(particles)])
        return groups

    def _rules_for(self, kinds: Array, lengths: Array) -> Rules:
        terms, released = self._rules.terms, kinds[self._species.sites]
        if 2 * terms.cutoff > lengths.min():
            raise ValueError(
                f"the cutoff of ShortRange must be at most half the cell's shortest side, {lengths.min() / 2:g} Å, "
                f"got {terms.cutoff:g} Å"
            )
        released["charge"] -= 1
        return self._rules._replace(
            cores=cores_for(self._rules.cores, joined(kinds, released), lengths, terms.cutoff > 0)
        )

    def _environment_for(self, particles: Array, bounds: Array | None = None) -> Environment:
        kinds, fixed = (
            joined(particles, self._species.templates),
            particles[~particles["mobile"] & (particles["radius"] > 0)],
        )
        charged = kinds["charge"] != 0
        charged[self._species.sites] = True
        radii = kinds["radius"][kinds["mobile"] & charged]
        obstacles = np.column_stack([fixed["position"], fixed["radius"]])
        return self._environment(particles, float(radii.min()) if len(radii) else 0.0, obstacles, bounds)

    def _allowed_positions(self, particles: Array, lengths: Array) -> Array:
        positions, terms = within_walls(self._walls, particles, self._lengths * self._cell.pbc), self._rules.terms
        refuse_overlaps(self._rules.cores, particles, terms.excluded, lengths)
        if self._short_range is not None and len(particles):
            # Its error names the atoms of a broken bond, by the indices that the user knows.
            self._short_range.calculate(self.atoms)
        return positions

    def _lay_lattice(self, environment: Environment, plan: LatticePlan, particles: Array) -> None:
        self._lattice = LatticeCharges(environment, plan, particles, self._excluded)

    def _lay_again(self, particles: Array) -> None:
        self._lay_lattice(self._environment_for(particles), self._lattice.plan, particles)
        self._sweeper.lattice = self._lattice
        self._draw_field()

    def _draw_field(self) -> None:
        self._field.links.flux[:] = self._field.minimum(self._node_charges())
        thermalise(self._field, self._sweeper.kT, self.rng)

    def _limited(self, steps: Array) -> Array:
        return steps.clip(1e-6, LONGEST_STEP * min(self._lattice.model.splines.spacing))

    def _follow_atoms(self) -> None:
        if self.atoms.calc is not self._calculator:
            if find_short_range(self.atoms) not in (None, self._short_range):
                raise ValueError(
                    "a ShortRange must be in atoms.calc when the sampler is made, got a new one; make a new sampler"
                )
            self._calculator = self.atoms.calc
        super()._follow_atoms()

    def _take_particles(self, particles: Array) -> None:
        for atom in np.flatnonzero(~particles["mobile"] & (particles["species"] >= 0))[:1]:
            raise ValueError(f"ions that moves can remove must stay mobile, got atom {atom} fixed; make a new sampler")
        particles["position"] = self._allowed_positions(particles, np.array(self._lattice.model.lengths))
        (low, high), (old_low, old_high) = self._bounds(particles).T, self._lattice.bounds.T
        if (low < old_low).any() or (high > old_high).any():
            self._lay_again(particles)
        else:
            self._lattice.particles = self._lattice.described(particles)
        self._sweeper.find_parts()

    def _advance(self) -> None:
        self._sweeper.sweep(self.rng)
        self._tally = self._sweeper.tallies[0].copy()
        self._watch_points(self._sweeper.kT)

    def _publish(self) -> None:
        if self._species.exchanges:
            particles = self._particles
            published = np.zeros((len(particles), 3))
            published[~particles["mobile"]] = self._published[particles["source"][~particles["mobile"]]]
            self._species.update(self.atoms, particles)
            self._published, self._published_charges = published, particles["charge"].copy()
        super()._publish()

    def _log_columns(self) -> dict[str, float]:
        return super()._log_columns() | ({"atoms": len(self.atoms)} if self._species.exchanges else {})

    def _settings(self) -> Numbers:
        staying, cores = self._species.protonated(self._particles[: self._sweeper.ions.permanent]), self._rules.cores
        own = {
            "temperature": self._sweeper.kT,
            "diameters": 2 * staying["radius"],
            "potential": np.append([] if cores.hard else staying["root_depth"], cores.reach),
            "walls": self._walls,
            "moves": self._species.marks(),
            "terms of ShortRange": terms_mark(self._rules.terms),
        }
        return own | self._atom_settings(staying) | super()._settings()

    def _state(self) -> Numbers:
        self._lattice.describe()  # as loading will, so that no last digit differs
        sweeper, particles = self._sweeper, self._particles
        return {
            "charges": particles["charge"],
            "species": particles["species"],
            "steps": sweeper.steps,
            "tallies": sweeper.tallies,
            "field_turn": sweeper.field_turn,
            "insertions": self._insertions,
            "exchanges": np.array([(move.radius, move.stages, move.trials) for move in sweeper.exchanges]),
            "bounds": self._lattice.bounds,
        }

    def _restore(self, saved: Checkpoint) -> None:
        arrays, permanent = saved.arrays, self._sweeper.ions.permanent
        self._sweeper = sweeper = self._sweeper.branch()
        species = arrays["species"][permanent:] if saved.version > 1 else np.zeros(0, int)
        particles = joined(self._particles[:permanent], self._species.templates[species])
        particles["position"] = arrays["positions"]
        if saved.version == 1:
            return self._restore_version_1(saved, particles)
        particles["charge"] = arrays["charges"]
        self._lay_lattice(self._environment_for(particles, arrays["bounds"]), self._saved_plan(saved), particles)
        self._take_flux(saved)
        sweeper.lattice, sweeper.steps, sweeper.tallies = self._lattice, arrays["steps"], arrays["tallies"]
        sweeper.field_turn, self._insertions = int(arrays["field_turn"]), int(arrays["insertions"])
        sweeper.exchanges = [
            move._replace(radius=float(radius), stages=int(stages), trials=int(trials))
            for move, (radius, stages, trials) in zip(sweeper.exchanges, arrays["exchanges"], strict=True)
        ]

    def _restore_version_1(self, saved: Checkpoint, particles: Array) -> None:
        """A uniform medium keeps its lattice and its field. A map gets today's lattice, and a new thermal field."""
        sweeper, plan, flux = self._sweeper, self._lattice.plan, saved.arrays["flux"]
        if is_plain := self._lattice.is_plain:
            plan = plan._replace(spacing=float((self._lengths / flux.shape[1:]).max()))
        self._lay_lattice(self._environment_for(particles), plan, particles)
        if is_plain and flux.shape[1:] == self.grid.shape:
            self._take_flux(saved)
            self._field.restore_gauss_law(self._node_charges())
        else:
            self._draw_field()
        steps = sweeper.steps.copy()
        steps[particles["step_group"]] = saved.arrays["steps"]
        sweeper.lattice, sweeper.steps, sweeper.field_turn = (
            self._lattice,
            self._limited(steps),
            int(saved.arrays["field_plane"]),
        )
        sweeper.tallies[:], sweeper.tallies[0] = 0, (saved.header["accepted"], saved.header["attempted"])
