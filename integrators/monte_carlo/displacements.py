"""The move of one spline charge, which carries its current (Rottler and Maggs, J. Chem. Phys. 120, 3119)."""

from typing import NamedTuple

import numpy as np

from integrators.field import Splines, acting_point, add_current, current_energy, describe, trace
from integrators.monte_carlo.blocks import Blocks, block_of
from integrators.monte_carlo.system import Scratch, System, energy_of
from integrators.neighbours import Cells, cell_of, join_cell, leave_cell
from integrators.particles import centre, dot, move_to, plus, point_of
from integrators.short_range import between_walls
from maggs._runtime import inlined, kernel
from maggs._types import Array


class Trials(NamedTuple):
    """One for each atom, whose numbers depend on neither the blocks nor the threads."""

    displacements: Array
    allowances: Array  # the energy that each move may cost
    order: Array  # of the atoms that may move, block by block
    starts: Array  # of each block's atoms in that
    accepted: Array


def draw_trials(
    particles: Array,
    steps: Array,
    walls: Array,
    blocks: Blocks,
    splines: Splines,
    kT: float,
    shuffled: bool,
    rng: np.random.Generator,
) -> Trials:
    """If atoms come and go, their order says something of their places, and so must be `shuffled`."""
    count = len(particles)
    displacements, allowances = rng.random((count, 3)), kT * rng.standard_exponential(count)
    starts = np.zeros(blocks.numbers.size + 2, np.int64)
    trials = Trials(displacements, allowances, np.empty(count, np.int64), starts, np.zeros(count, bool))
    sequence = rng.permutation(count) if shuffled else np.arange(count)
    _sort_trials(particles, steps, walls, blocks, splines, sequence, np.empty(count, np.int64), trials)
    return trials


@kernel
def _sort_trials(
    particles: Array,
    steps: Array,
    walls: Array,
    blocks: Blocks,
    splines: Splines,
    sequence: Array,
    homes: Array,
    trials: Trials,
) -> None:
    """Scale the displacements, and sort those that stay in their block by counting."""
    for atom in range(len(particles)):
        one = particles[atom]
        for axis in range(3):
            # Shorter across a narrow slit, which would otherwise stop the motion along it too.
            step = min(steps[one.step_group], 0.5 * (walls[axis, 1] - walls[axis, 0]) - one.radius)
            trials.displacements[atom, axis] = (2 * trials.displacements[atom, axis] - 1) * step
        homes[atom] = block_of(blocks, splines, centre(one))
        if one.mobile and homes[atom] == block_of(
            blocks, splines, plus(centre(one), point_of(trials.displacements, atom), 1.0)
        ):
            trials.starts[homes[atom] + 2] += 1
        else:
            homes[atom] = -1
    for block in range(2, len(trials.starts)):
        trials.starts[block] += trials.starts[block - 1]
    for atom in sequence:
        if homes[atom] >= 0:
            trials.order[trials.starts[homes[atom] + 1]] = atom
            trials.starts[homes[atom] + 1] += 1


@kernel
def count_arrivals(cells: Cells, particles: Array, trials: Trials, sizes: Array) -> None:
    """Add to `sizes` what each cell would gain, were all moves into it accepted."""
    for atom in range(len(particles)):
        sizes[cell_of(cells, plus(centre(particles[atom]), point_of(trials.displacements, atom), 1.0))[0]] += 1


@inlined
def _displace(system: System, atom: int, trials: Trials, scratch: Scratch) -> float:
    """Return the energy that was added."""
    model, old, new = system.model, system.particles[atom], scratch.spare[0]
    target = plus(centre(old), point_of(trials.displacements, atom), 1.0)
    if not between_walls(system.rules.walls, old.radius, target):
        return 0.0
    scratch.spare[0] = old
    move_to(new, target)
    describe(model, new, scratch.window)
    cost = 0.0
    for side in range(2):  # the new place first, for an overlap there ends the trial
        cost += (1 - 2 * side) * energy_of(system, atom, old if side else new, side == 1, scratch)
        if cost == np.inf:
            return 0.0
    if old.charge != 0:
        start, end = acting_point(model, old), acting_point(model, new)
        if not trace(model.splines, start, end, (0, 0), scratch.window):
            return 0.0
        cost += current_energy(scratch.window, old.charge, system.links)
        cost -= old.charge * dot(model.applied_field, plus(end, start, -1.0))
    if not cost < trials.allowances[atom]:
        return 0.0
    if old.charge != 0:
        add_current(scratch.window, old.charge, system.links.flux)
    leave_cell(system.cells, atom, centre(old))
    join_cell(system.cells, atom, target)
    system.particles[atom], trials.accepted[atom] = new, True
    return cost


@kernel
def move_particles(
    start: int, stop: int, first: int, system: System, trials: Trials, added: Array, scratch: Scratch
) -> None:
    """Try the moves of the blocks from `first` + `start` on, and write the energy that each block `added`."""
    for block in range(first + start, first + stop):
        energy = 0.0
        for trial in range(trials.starts[block], trials.starts[block + 1]):
            energy += _displace(system, trials.order[trial], trials, scratch)
        added[block] = energy
