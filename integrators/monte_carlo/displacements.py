"""The move of one spline charge, which carries its current (Rottler and Maggs, J. Chem. Phys. 120, 3119).

Metropolis's rule accepts a move with the probability min(1, exp(−ΔE/kT)). Here and in the other moves, each trial
draws a *threshold* in advance: kT times an exponential random number. It is accepted if ΔE lies below that, which
is the same rule.
"""

from typing import NamedTuple

import numpy as np

from integrators.field import Splines, acting_point, add_current, current_energy, describe, trace
from integrators.images import add_to_images, begin_trial, keep_trial
from integrators.monte_carlo.blocks import Checkerboard, block_of
from integrators.monte_carlo.configuration import Configuration, Scratch, energy_of
from integrators.neighbours import Cells, cell_of, join_cell, leave_cell
from integrators.particles import centre, dot, move_to, plus, point_of
from integrators.short_range import between_walls
from maggs._runtime import inlined, kernel
from maggs._types import Array

_NO_BLOCK = -1  # for an atom that is fixed, or that would leave its block


class Trials(NamedTuple):
    """One trial displacement for each atom. Its random numbers depend on neither the blocks nor the threads."""

    displacements: Array  # (atoms, 3), Å
    thresholds: Array  # (atoms,), eV: the most that each move may cost
    order: Array  # (atoms,): the atoms that may move, block by block. The rest of the array is unused.
    starts: Array  # (blocks + 2,): block b has `order[starts[b] : starts[b + 1]]`. The last entry serves the sorting.
    accepted: Array  # (atoms,): whether each move was made


def draw_trials(
    particles: Array,
    steps: Array,
    walls: Array,
    blocks: Checkerboard,
    splines: Splines,
    kT: float,
    shuffled: bool,
    rng: np.random.Generator,
) -> Trials:
    """Draw a displacement for each atom, and sort the atoms by block.

    `steps` holds each step group's largest displacement along an axis, in Å. If atoms come and go, their order says
    something of their positions, so they must then be tried in a `shuffled` order.
    """
    count = len(particles)
    uniform_numbers = rng.random((count, 3))
    thresholds = kT * rng.standard_exponential(count)
    sequence = rng.permutation(count) if shuffled else np.arange(count)
    trials = Trials(
        displacements=uniform_numbers,
        thresholds=thresholds,
        order=np.empty(count, np.int64),
        starts=np.zeros(blocks.numbers.size + 2, np.int64),
        accepted=np.zeros(count, bool),
    )
    block_numbers = np.empty(count, np.int64)
    _scale_and_sort(particles, steps, walls, blocks, splines, sequence, block_numbers, trials)
    return trials


@kernel
def _scale_and_sort(
    particles: Array,
    steps: Array,
    walls: Array,
    blocks: Checkerboard,
    splines: Splines,
    sequence: Array,
    block_numbers: Array,
    trials: Trials,
) -> None:
    """Turn the trials' numbers from 0 to 1 into displacements, and fill in their `order` and `starts`.

    This is a counting sort, which keeps the atoms of a block in `sequence`. `block_numbers` (atoms,) is scratch.
    """
    for atom in range(len(particles)):
        particle = particles[atom]
        for axis in range(3):
            # The step is shorter across a narrow slit, which would otherwise stop the motion along the slit too.
            half_room = 0.5 * (walls[axis, 1] - walls[axis, 0]) - particle.radius
            step = min(steps[particle.step_group], half_room)
            trials.displacements[atom, axis] = (2 * trials.displacements[atom, axis] - 1) * step
        block = block_of(blocks, splines, centre(particle))
        target = plus(centre(particle), point_of(trials.displacements, atom), 1.0)
        if particle.mobile and block == block_of(blocks, splines, target):
            block_numbers[atom] = block
            trials.starts[block + 2] += 1
        else:
            block_numbers[atom] = _NO_BLOCK

    # After this running sum, `starts[b + 1]` is where block b starts.
    for block in range(2, len(trials.starts)):
        trials.starts[block] += trials.starts[block - 1]

    # Filling block b moves that entry on to the block's end, which is the start of block b + 1.
    for atom in sequence:
        block = block_numbers[atom]
        if block != _NO_BLOCK:
            trials.order[trials.starts[block + 1]] = atom
            trials.starts[block + 1] += 1


@kernel
def count_arrivals(cells: Cells, particles: Array, trials: Trials, sizes: Array) -> None:
    """Add to `sizes` (cells,) the atoms that each cell would gain, were all moves into it accepted."""
    for atom in range(len(particles)):
        target = plus(centre(particles[atom]), point_of(trials.displacements, atom), 1.0)
        cell, _ = cell_of(cells, target)
        sizes[cell] += 1


@inlined
def _displace(configuration: Configuration, atom: int, trials: Trials, scratch: Scratch) -> float:
    """Try one atom's move. Return the energy that it added, in eV, which is zero if it was refused."""
    model = configuration.model
    old = configuration.particles[atom]
    target = plus(centre(old), point_of(trials.displacements, atom), 1.0)
    if not between_walls(configuration.force_field.walls, old.radius, target):
        return 0.0
    scratch.spare[0] = old
    new = scratch.spare[0]
    move_to(new, target)
    describe(model, new, scratch.window)

    # The new position comes first, for an overlap there ends the trial. In a loop, `energy_of` is inlined only once.
    cost = 0.0
    for side in range(2):
        is_old = side == 1
        energy = energy_of(configuration, atom, old if is_old else new, is_old, scratch)
        cost += -energy if is_old else energy
        if cost == np.inf:
            return 0.0

    if old.charge != 0:
        start = acting_point(model, old)
        end = acting_point(model, new)
        fits_window = trace(model.splines, start, end, (0, 0), scratch.window)
        if not fits_window:
            return 0.0
        cost += current_energy(scratch.window, old.charge, configuration.links)
        cost -= old.charge * dot(model.applied_field, plus(end, start, -1.0))
        begin_trial(configuration.image_work)
        cost += add_to_images(configuration.images, configuration.image_work, old, -1.0)
        cost += add_to_images(configuration.images, configuration.image_work, new, 1.0)
    if not cost < trials.thresholds[atom]:  # Written so, it refuses NaN too.
        return 0.0

    if old.charge != 0:
        add_current(scratch.window, old.charge, configuration.links.flux)
        keep_trial(configuration.image_work)
    leave_cell(configuration.cells, atom, centre(old))
    join_cell(configuration.cells, atom, target)
    configuration.particles[atom] = new
    trials.accepted[atom] = True
    return cost


@kernel
def move_particles(
    start: int, stop: int, first: int, configuration: Configuration, trials: Trials, added: Array, scratch: Scratch
) -> None:
    """Try the moves in the blocks `start` to `stop` of the colour that begins with the block `first`.

    The energy that each block's moves added goes into `added` (blocks,), in eV.
    """
    for block in range(first + start, first + stop):
        energy = 0.0
        for trial in range(trials.starts[block], trials.starts[block + 1]):
            energy += _displace(configuration, trials.order[trial], trials, scratch)
        added[block] = energy
