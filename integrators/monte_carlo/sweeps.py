"""The Markov chain itself: its state, and one sweep of every kind of move. It knows nothing of ASE."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np

from integrators.field import Field, LatticeCharges
from integrators.images import amplitudes_of
from integrators.monte_carlo.blocks import Checkerboard, cubes_round_charges, lay_blocks
from integrators.monte_carlo.chains import draw_chain_trials, move_chains
from integrators.monte_carlo.clusters import ClusterPlan, draw_cluster_trials, move_clusters
from integrators.monte_carlo.configuration import Configuration, ForceField, make_scratch
from integrators.monte_carlo.displacements import Trials, count_arrivals, draw_trials, move_particles
from integrators.monte_carlo.exchanges import ON_SITES, Exchange, ExchangedIons, draw_exchange_trials, exchange_ions
from integrators.monte_carlo.group_moves import empty_move
from integrators.monte_carlo.heat_bath import resample_planes, resample_plaquettes, shift_lines, thermalise
from integrators.monte_carlo.molecules import CHAIN_MOVES, START, STOP, find_parts
from integrators.neighbours import cell_counts, fill_cells
from integrators.obstacles import Obstacles
from integrators.short_range import angle_atoms, bond_atoms
from maggs._runtime import LANES, run_threaded
from maggs._types import Array

MOVES = "displacement", *CHAIN_MOVES, "insertion", "deletion", "deprotonation", "protonation", "cluster"
DISPLACEMENT_ROW = MOVES.index("displacement")  # of the tallies

_CUBE_NODES = 6  # the side of the cube that is resampled round each charge on a fine lattice
# A block is wider than a spline, and than such a cube, by at least so many nodes.
_SPLINE_MARGIN = 3
_CUBE_MARGIN = 5
_NANOSECONDS_PER_DISPLACEMENT = 1000  # an estimate, from which `run_threaded` chooses how many threads to use
# The flux is copied before a sweep if it has at most so many nodes in all, or so many for each atom.
_NODES_ALWAYS_COPIED = 100_000
_NODES_COPIED_PER_ATOM = 2000
_ATOMS_MOVED_PER_CALL = 20_000  # by a kernel of group moves, which takes about 0.2 s. Ctrl-C is heard between calls.


class Sweeper:
    """The state of the Markov chain, and the moves that change it.

    Attributes:
        lattice: the particles and their field.
        force_field: all that acts on them apart from electrostatics.
        obstacles: the hard bodies.
        clusters: which atoms are colloids, and which ions move with them.
        ions: the species that come and go.
        exchanges: the moves that add and remove them.
        steps: (step groups,), in Å: the largest displacement along each axis.
        kT: in eV.
        tallies: (moves, 2): how many trials of each of `MOVES` were accepted, and how many were made.
        planes_resampled: how many planes of nodes across x have had their turn in the heat bath, over all sweeps.
        parts: the parts of molecules that move as one.
        insertions: how often test insertion has branched off from this chain, so that each time draws other numbers.
        has_spoilt_flux: whether a sweep that was taken back has left its currents in the flux, against Gauss's law.
    """

    def __init__(
        self,
        lattice: LatticeCharges,
        force_field: ForceField,
        obstacles: Obstacles,
        clusters: ClusterPlan,
        ions: ExchangedIons,
        exchanges: list[Exchange],
        steps: Array,
        kT: float,
    ) -> None:
        self.lattice = lattice
        self.force_field = force_field
        self.obstacles = obstacles
        self.clusters = clusters
        self.ions = ions
        self.exchanges = exchanges
        self.steps = steps
        self.kT = kT
        self.tallies = np.zeros((len(MOVES), 2), np.int64)
        self.planes_resampled = 0
        self.insertions = 0
        self.has_spoilt_flux = False
        self.find_parts()

    @property
    def particles(self) -> Array:
        return self.lattice.particles

    @property
    def field(self) -> Field:
        return self.lattice.field

    def node_charges(self) -> Array:
        return self.lattice.node_charges()

    def draw_field(self, rng: np.random.Generator) -> None:
        """Set the flux to that of least energy for the present charges, plus a thermal transverse field."""
        self.field.links.flux[:] = self.field.minimum(self.node_charges())
        thermalise(self.field, self.kT, rng)

    def mend(self) -> None:
        """Make a spoilt flux obey Gauss's law again. Its transverse part is thermal noise, and stays as it is."""
        if self.has_spoilt_flux:
            self.field.restore_gauss_law(self.node_charges())
            self.has_spoilt_flux = False

    def find_parts(self) -> None:
        """List the parts of molecules that can move. Call this again whenever other atoms are fixed."""
        self.parts = find_parts(bond_atoms(self.force_field.terms), self.lattice.particles["mobile"])

    def branch(self, *, shares_field: bool = False) -> Self:
        """Return a copy that can go its own way. It shares all that no sweep changes."""
        other = copy.copy(self)
        other.lattice = self.lattice.branch(shares_field=shares_field)
        other.tallies = self.tallies.copy()
        return other

    def backup(self) -> Self:
        """Return a copy that can take this chain's place if the next sweep is broken off.

        On a fine lattice with few atoms, to copy the flux would take longer than the sweep. Then the two share it,
        and the copy must call `mend` before it goes on.
        """
        most_nodes = max(_NODES_ALWAYS_COPIED, _NODES_COPIED_PER_ATOM * len(self.particles))
        is_too_large = self.field.grid.size > most_nodes
        other = self.branch(shares_field=is_too_large)
        other.has_spoilt_flux |= is_too_large
        return other

    def configuration(self, room: int = 0, spare: int = 0) -> Configuration:
        """Gather what the kernels work on, with `room` for so many more atoms in each cell of the cell lists.

        With `spare` records, the particles are a longer copy of the lattice's; otherwise they are the lattice's own.
        The cell lists and the images' amplitudes are made anew each time, so that a run depends on nothing that a
        checkpoint lacks.
        """
        lattice = self.lattice
        particles = lattice.particles
        cells = fill_cells(self._cell_counts(), lattice.model.lengths, particles["position"], room)
        if spare:
            particles = np.zeros(len(particles) + spare, particles.dtype)
            particles[:-spare] = lattice.particles
        images = lattice.image_tables
        return Configuration(
            lattice.model,
            lattice.field.links,
            particles,
            cells,
            lattice.excluded,
            self.force_field,
            lattice.reach,
            self.obstacles,
            images,
            amplitudes_of(images, lattice.particles),
        )

    def sweep(self, rng: np.random.Generator) -> Trials:
        """Make one sweep of every kind of move, and return the trials of single atoms."""
        trials, blocks, _ = self.displace(rng)
        self._move_field(blocks, rng)
        self.move_chains(rng)
        self.move_clusters(rng)
        self.exchange(rng)
        return trials

    def displace(self, rng: np.random.Generator) -> tuple[Trials, Checkerboard, float]:
        """Try to move each atom once. Return the trials, their blocks, and the energy that was added, in eV."""
        particles = self.lattice.particles
        splines = self.lattice.model.splines
        configuration = self.configuration(room=2 * LANES)
        blocks = self._lay_blocks(configuration, rng)
        shuffled = bool(self.exchanges)
        trials = draw_trials(particles, self.steps, self.force_field.walls, blocks, splines, self.kT, shuffled, rng)
        configuration = self._with_room_for(trials, configuration)

        # Images reach from any block to any other.
        in_turn = not (blocks.colours > 1 and self.lattice.images is None and self._tied_atoms_fit(blocks))
        work = _NANOSECONDS_PER_DISPLACEMENT * len(particles) / blocks.colours
        added = np.zeros(blocks.numbers.size)
        new_scratch = partial(make_scratch, len(particles))
        for colour in range(blocks.colours):
            arguments = (colour * blocks.per_colour, configuration, trials, added)
            run_threaded(move_particles, blocks.per_colour, work, *arguments, scratch=new_scratch, in_turn=in_turn)

        self.tallies[DISPLACEMENT_ROW] += (np.count_nonzero(trials.accepted), np.count_nonzero(particles["mobile"]))
        return trials, blocks, float(added.sum())

    def move_chains(self, rng: np.random.Generator) -> float:
        """Try one sweep's pivots, crankshafts and translations. Return the energy that was added, in eV."""
        parts = self.parts
        if not len(parts.rows):
            return 0.0
        trials = draw_chain_trials(parts, self.kT, rng)
        arms = np.empty((len(parts.atoms), 3))
        largest_part = int((parts.rows[:, STOP] - parts.rows[:, START]).max())
        move = empty_move(largest_part)
        scratch = make_scratch(len(self.lattice.particles))
        tallies = self._tallies_from("pivot")

        def run_trials(first: int, stop: int, room: int) -> int:
            return move_chains(first, self.configuration(room), parts, trials[:stop], arms, tallies, move, scratch)

        mean_part = parts.rates @ (parts.rows[:, STOP] - parts.rows[:, START]) / parts.rates.sum()
        _run_in_calls(len(trials), self._trials_per_call(mean_part), run_trials)
        return float(move.added[0])

    def move_clusters(self, rng: np.random.Generator) -> float:
        """Try to move each colloid with its ions, once on average. Return the energy that was added, in eV."""
        if not self.clusters.contacts.any():
            return 0.0
        trials = draw_cluster_trials(self.clusters, self.particles, self.lattice.model, self.kT, rng)
        if not len(trials):
            return 0.0
        move = empty_move(len(self.particles))
        scratch = make_scratch(len(self.particles))
        tally = self._tallies_from("cluster")[0]

        def run_trials(first: int, stop: int, room: int) -> int:
            return move_clusters(first, self.configuration(room), self.clusters, trials[:stop], tally, move, scratch)

        _run_in_calls(len(trials), self._trials_per_call(len(self.particles) / len(trials)), run_trials)
        return float(move.added[0])

    def exchange(self, rng: np.random.Generator) -> float:
        """Try one sweep's moves of every reservoir and titration. Return the energy that was added, in eV."""
        return sum(self._run_exchange(exchange, rng) for exchange in self.exchanges)

    def _run_exchange(self, exchange: Exchange, rng: np.random.Generator) -> float:
        """Do the same for one reservoir or titration. This gives the lattice a new array of particles."""
        lattice = self.lattice
        ions = self.ions
        trials = draw_exchange_trials(exchange, lattice.particles, lattice.model.lengths, rng)
        atoms_per_trial = exchange.protons + len(exchange.partners)
        move = empty_move(atoms_per_trial)
        populations = np.bincount(lattice.particles["species"][ions.permanent :], minlength=len(ions.templates))
        tallies = self._tallies_from("deprotonation" if exchange.anchor == ON_SITES else "insertion")

        def run_trials(first: int, stop: int, room: int) -> int:
            configuration = self.configuration(room, spare=atoms_per_trial * (stop - first))
            scratch = make_scratch(len(configuration.particles))
            done = exchange_ions(
                first, configuration, ions, exchange, trials[:stop], self.kT, populations, tallies, move, scratch
            )
            lattice.particles = configuration.particles[: ions.permanent + populations.sum()]
            return done

        _run_in_calls(len(trials), self._trials_per_call(atoms_per_trial), run_trials)
        return float(move.added[0])

    def _trials_per_call(self, atoms_per_trial: float) -> int:
        """Each call makes the cell lists anew, so in a huge system it must move a fair share of all atoms."""
        atoms_moved = max(_ATOMS_MOVED_PER_CALL, len(self.particles) / 40)
        return max(int(atoms_moved / atoms_per_trial), 1)

    def _tallies_from(self, name: str) -> Array:
        """Return a view of the tallies whose first row is that of this kind of move."""
        return self.tallies[MOVES.index(name) :]

    def _cell_counts(self) -> tuple[int, ...]:
        """Size the cell lists for the reach of a typical atom. The few large ones search more cells."""
        lattice = self.lattice
        cores, _, terms = self.force_field
        count = len(lattice.particles)
        mean_radius = lattice.particles["radius"].sum() / max(count, 1)
        core_reach = cores.reach * (mean_radius + cores.largest)
        return cell_counts(lattice.model.lengths, max(lattice.reach, terms.cutoff, core_reach), count)

    def _lay_blocks(self, configuration: Configuration, rng: np.random.Generator) -> Checkerboard:
        """Lay blocks so wide that moves in two of one colour share no link and no neighbour."""
        splines = self.lattice.model.splines
        cores, _, terms = self.force_field
        longest_reach = max(configuration.reach, terms.cutoff, 2 * cores.reach * cores.largest)
        least_width = longest_reach + max(configuration.cells.sides)
        cube_nodes = _CUBE_NODES + _CUBE_MARGIN if self._is_sparse() else _CUBE_NODES
        least_nodes = max(splines.order + _SPLINE_MARGIN, cube_nodes)
        return lay_blocks(splines, least_nodes, least_width, self.lattice.uneven_axis, rng)

    def _with_room_for(self, trials: Trials, configuration: Configuration) -> Configuration:
        """Return a configuration whose cell lists cannot overflow, whichever of the trials are accepted."""
        cells = configuration.cells
        sizes = cells.sizes.copy()
        count_arrivals(cells, configuration.particles, trials, sizes)
        fullest = sizes.max()
        capacity = len(cells.members) * LANES
        if fullest <= capacity:
            return configuration
        return self.configuration(room=fullest - cells.sizes.max())

    def _tied_atoms_fit(self, blocks: Checkerboard) -> bool:
        """Say whether no bond, angle or exclusion spans a block. If one does, the blocks must be done in turn."""
        pairs = self._tied_pairs()
        if not len(pairs):
            return True
        lattice = self.lattice
        positions = lattice.particles["position"]
        lengths = np.array(lattice.model.lengths)
        vectors = positions[pairs[:, 0]] - positions[pairs[:, 1]]
        vectors = (vectors + lengths / 2) % lengths - lengths / 2
        spans = np.abs(vectors).max(axis=0)
        widths = np.array(lattice.field.grid.shape) // blocks.counts * lattice.model.splines.spacing
        is_uncut = np.equal(blocks.counts, 1)
        return bool(((spans < widths) | is_uncut).all())

    def _tied_pairs(self) -> Array:
        """Return (pairs, 2): every two atoms that share a bond, an angle or an exclusion from Coulomb's law."""
        terms = self.force_field.terms
        angles = angle_atoms(terms)
        excluded = self.lattice.excluded
        exclusions = np.column_stack([excluded.owners, excluded.entries])
        return np.vstack([bond_atoms(terms), angles[:, [0, 1]], angles[:, [1, 2]], angles[:, [0, 2]], exclusions])

    def _is_sparse(self) -> bool:
        """Say whether the atoms are so few that a cube round each would cover less than half of the lattice."""
        return 2 * len(self.lattice.particles) * _CUBE_NODES**3 < self.lattice.field.grid.size

    def _move_field(self, blocks: Checkerboard, rng: np.random.Generator) -> None:
        """Resample the transverse field by heat bath.

        Each time that all planes have had their turn, the lines along one axis are shifted too. The axes take turns.
        """
        field = self.lattice.field
        nx = field.grid.shape[0]
        if self._is_sparse():
            planes = self._resample_near_charges(blocks, rng)
        else:
            regions = blocks.regions(field.grid.shape)
            resample_plaquettes(field.links, regions, np.arange(len(regions) + 1), blocks.colours, self.kT, rng)
            planes = nx
        rounds_before = self.planes_resampled // nx
        self.planes_resampled += planes
        if self.planes_resampled // nx > rounds_before:
            shift_lines(field, rounds_before % 3, self.kT, rng)

    def _resample_near_charges(self, blocks: Checkerboard, rng: np.random.Generator) -> int:
        """Resample a cube round each mobile charge, and the next few planes across x. Return how many planes.

        The planes hold about as many nodes as the cubes do.
        """
        lattice = self.lattice
        field = lattice.field
        corners, block_starts = cubes_round_charges(lattice.model, lattice.particles, blocks, _CUBE_NODES)
        cubes = np.hstack([corners, np.full(corners.shape, _CUBE_NODES)])
        resample_plaquettes(field.links, cubes, block_starts, blocks.colours, self.kT, rng)

        nx = field.grid.shape[0]
        planes = max(1, len(cubes) * _CUBE_NODES**3 * nx // field.grid.size)
        resample_planes(field.links, self.planes_resampled % nx, planes, self.kT, rng)
        return planes


def _run_in_calls(count: int, per_call: int, run_trials: Callable[[int, int, int], int]) -> None:
    """Make `count` trials, so many at a time. Double the room in the cell lists whenever they run out of it.

    `run_trials(first, stop, room)` makes the trials from `first` up to `stop`, and returns the one at which it stopped.
    """
    done = 0
    room = LANES
    while done < count:
        stop = min(done + per_call, count)
        done = run_trials(done, stop, room)
        if done < stop:
            room *= 2
