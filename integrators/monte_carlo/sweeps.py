"""The Markov chain itself: its state, and one sweep of every kind of move. It knows nothing of ASE."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from integrators.field import LatticeCharges
from integrators.monte_carlo.blocks import Blocks, cubes_round_charges, lay_blocks
from integrators.monte_carlo.chains import CHAIN_MOVES, draw_chain_trials, find_parts, move_chains
from integrators.monte_carlo.displacements import Trials, count_arrivals, draw_trials, move_particles
from integrators.monte_carlo.exchanges import Exchange, Ions, draw_exchange_trials, exchange_ions
from integrators.monte_carlo.groups import empty_change
from integrators.monte_carlo.heat_bath import resample_planes, resample_plaquettes, shift_lines
from integrators.monte_carlo.system import Rules, System, make_scratch
from integrators.neighbours import cell_counts, fill_cells
from maggs._runtime import LANES, run_threaded
from maggs._types import Array

MOVES = "displacement", *CHAIN_MOVES, "insertion", "deletion", "deprotonation", "protonation"
_NEAR_NODES = 6  # the side of the cube that is resampled round each charge on a fine lattice


class Sweeper:
    def __init__(
        self, lattice: LatticeCharges, rules: Rules, ions: Ions, exchanges: list[Exchange], steps: Array, kT: float
    ) -> None:
        """`steps` holds the largest displacement of each step group."""
        self.lattice, self.rules, self.ions, self.exchanges, self.steps, self.kT = (
            lattice,
            rules,
            ions,
            exchanges,
            steps,
            kT,
        )
        self.tallies = np.zeros((len(MOVES), 2), np.int64)  # accepted and tried
        self.field_turn = 0  # how many planes of the field have had their turn
        self.find_parts()

    def find_parts(self) -> None:
        """Anew, whenever other atoms are fixed."""
        bonded = self.rules.terms.bonded
        self.parts = find_parts(bonded[bonded[:, 3] < 0, 1:3], self.lattice.particles["mobile"])

    def branch(self) -> "Sweeper":
        """A copy that can go its own way."""
        other, lattice, field = copy.copy(self), copy.copy(self.lattice), copy.copy(self.lattice.field)
        field.links, field.minimum = field.links._replace(flux=field.links.flux.copy()), self.lattice.field.minimum
        lattice.field, lattice.particles = field, lattice.particles.copy()
        other.lattice, other.tallies = lattice, self.tallies.copy()
        return other

    def system(self, room: int = 0, spare: int = 0) -> System:
        """With `room` in each cell, and `spare` records. Made anew each time, from nothing that a checkpoint lacks."""
        lattice, model = self.lattice, self.lattice.model
        particles = lattice.particles
        cells = fill_cells(self._cell_counts(), model.lengths, particles["position"], room)
        if spare:
            particles = np.zeros(len(particles) + spare, particles.dtype)
            particles[:-spare] = lattice.particles
        return System(model, lattice.field.links, particles, cells, lattice.excluded, self.rules, lattice.reach)

    def sweep(self, rng: np.random.Generator) -> Trials:
        """Return the trials of single atoms."""
        trials, blocks, _ = self.displace(rng)
        self._move_field(blocks, rng)
        self.move_chains(rng)
        self.exchange(rng)
        return trials

    def displace(self, rng: np.random.Generator) -> tuple[Trials, Blocks, float]:
        """Like the other moves of atoms, this also returns the energy that it added."""
        lattice, cores = self.lattice, self.rules.cores
        system, splines, particles = self.system(2 * LANES), lattice.model.splines, lattice.particles
        distance = max(system.reach, self.rules.terms.cutoff, 2 * cores.reach * cores.largest) + max(system.cells.sides)
        blocks = lay_blocks(
            splines, max(splines.order + 3, _NEAR_NODES + 5 * self._is_sparse()), distance, lattice.uneven_axis, rng
        )
        trials = draw_trials(
            particles, self.steps, self.rules.walls, blocks, splines, self.kT, bool(self.exchanges), rng
        )
        count_arrivals(system.cells, particles, trials, sizes := system.cells.sizes.copy())
        if (most := sizes.max()) > len(system.cells.members) * LANES:
            system = self.system(most - system.cells.sizes.max())
        added = np.zeros(blocks.numbers.size)
        work = 1000 * len(particles) / blocks.colours if blocks.colours > 1 and self._ties_fit(blocks) else 0
        for first in range(0, len(added), blocks.per_colour):
            arguments = first, system, trials, added
            run_threaded(
                move_particles, blocks.per_colour, work, *arguments, scratch=partial(make_scratch, len(particles))
            )
        self.tallies[0] += np.count_nonzero(trials.accepted), np.count_nonzero(particles["mobile"])
        return trials, blocks, float(added.sum())

    def move_chains(self, rng: np.random.Generator) -> float:
        if not len(self.parts.rows):
            return 0.0
        trials, arms = draw_chain_trials(self.parts, self.kT, rng), np.empty((len(self.parts.atoms), 3))
        change, scratch = (
            empty_change(int(np.ptp(self.parts.rows[:, 2:4], axis=1).max())),
            make_scratch(len(self.lattice.particles)),
        )
        tallies = self.tallies[MOVES.index("pivot") :]
        _with_room(
            len(trials),
            lambda done, room: move_chains(done, self.system(room), self.parts, trials, arms, tallies, change, scratch),
        )
        return float(change.added[0])

    def exchange(self, rng: np.random.Generator) -> float:
        return sum(self._exchange(exchange, rng) for exchange in self.exchanges)

    def _exchange(self, exchange: Exchange, rng: np.random.Generator) -> float:
        lattice, ions, size = self.lattice, self.ions, 1 + len(exchange.partners)
        trials, change = draw_exchange_trials(exchange, rng), empty_change(size)
        populations = np.bincount(lattice.particles["species"][ions.permanent :], minlength=len(ions.templates))
        tallies = self.tallies[MOVES.index("insertion" if exchange.anchor >= 0 else "deprotonation") :]

        def go_on(done: int, room: int) -> int:
            system = self.system(room, size * len(trials))
            scratch = make_scratch(len(system.particles))
            try:
                return exchange_ions(
                    done, system, ions, exchange, trials, self.kT, populations, tallies, change, scratch
                )
            finally:  # also after Ctrl-C, since the field has changed
                lattice.particles = system.particles[: ions.permanent + populations.sum()]

        _with_room(len(trials), go_on)
        return float(change.added[0])

    def _cell_counts(self) -> tuple[int, ...]:
        """For the reach of a typical atom; the few large ones search further."""
        particles, cores = self.lattice.particles, self.rules.cores
        typical = cores.reach * (particles["radius"].sum() / max(len(particles), 1) + cores.largest)
        return cell_counts(
            self.lattice.model.lengths, max(self.lattice.reach, self.rules.terms.cutoff, typical), len(particles)
        )

    def _ties_fit(self, blocks: Blocks) -> bool:
        """Whether no bond, angle or exclusion spans a block. If one does, the blocks must be done in turn."""
        bonded, excluded, lengths = self.rules.terms.bonded, self.lattice.excluded, np.array(self.lattice.model.lengths)
        if not (len(bonded) or len(excluded.entries)):
            return True
        angles, positions = bonded[bonded[:, 3] >= 0], self.lattice.particles["position"]
        first, second = np.vstack(
            [bonded[:, 1:3], angles[:, 2:], angles[:, 1::2], np.column_stack([excluded.owners, excluded.entries])]
        ).T
        spans = np.abs((positions[first] - positions[second] + lengths / 2) % lengths - lengths / 2).max(axis=0)
        widths = np.array(self.lattice.field.grid.shape) // blocks.counts * self.lattice.model.splines.spacing
        return bool(((spans < widths) | np.equal(blocks.counts, 1)).all())

    def _is_sparse(self) -> bool:
        return 2 * len(self.lattice.particles) * _NEAR_NODES**3 < self.lattice.field.grid.size

    def _move_field(self, blocks: Blocks, rng: np.random.Generator) -> None:
        """Resample all plaquettes; or, with few charges on a fine lattice, those near them and a few planes in turn."""
        field = self.lattice.field
        planes = nx = field.grid.shape[0]
        if self._is_sparse():
            corners, groups = cubes_round_charges(self.lattice.model, self.lattice.particles, blocks, _NEAR_NODES)
            regions = np.hstack([corners, np.full(corners.shape, _NEAR_NODES)])
            resample_plaquettes(field.links, regions, groups, blocks.colours, self.kT, rng)
            planes = max(1, len(regions) * _NEAR_NODES**3 * nx // field.grid.size)
            resample_planes(field.links, self.field_turn % nx, planes, self.kT, rng)
        else:
            regions = blocks.regions(field.grid.shape)
            resample_plaquettes(field.links, regions, np.arange(len(regions) + 1), blocks.colours, self.kT, rng)
        rounds, self.field_turn = self.field_turn // nx, self.field_turn + planes
        if self.field_turn // nx > rounds:
            shift_lines(field, rounds % 3, self.kT, rng)


def _with_room(trials: int, go_on: Callable[[int, int], int]) -> None:
    """Make all trials, with ever more room in the cells."""
    done, room = 0, LANES
    while done < trials:
        done, room = go_on(done, room), 2 * room
