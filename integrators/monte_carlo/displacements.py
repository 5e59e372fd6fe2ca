"""The move of one spline charge, which carries its current (Rottler and Maggs, J. Chem. Phys. 120, 3119)."""

import math
from typing import NamedTuple

import numpy as np

from integrators.field import (
    SCALE,
    SELF,
    Links,
    Model,
    Scratch,
    add_current,
    current_energy,
    own_terms,
    pair_correction,
    trace,
)
from integrators.neighbours import Cells, atoms_near, cell_of, move_between_cells, point_of, separation
from integrators.short_range import Cores, between_walls, core_energy
from maggs._runtime import kernel
from maggs._types import Array, Point


class Particles(NamedTuple):
    positions: Array
    charges: Array
    terms: Array  # each atom's own terms, and one spare row for a trial
    cores: Cores
    cells: Cells
    reach: float  # of any pair term
    found: Array


class Trials(NamedTuple):
    atoms: Array
    displacements: Array
    allowances: Array  # the energy that each move may cost


def draw_trials(
    positions: Array, mobile: Array, lengths: Array, blocks: Array, steps: Array, kT: float, rng: np.random.Generator
) -> Trials:
    """One trial for each mobile atom, block by block, so that a large system's field stays in the cache.

    An order that depended on the moves themselves would bias the sampling. So the blocks are laid at
    random for each sweep, and a move that would leave its block is refused.
    """
    atoms = np.flatnonzero(mobile)
    displacements, allowances = (
        steps[atoms, None] * rng.uniform(-1, 1, (len(atoms), 3)),
        kT * rng.standard_exponential(len(atoms)),
    )
    if blocks.max() == 1:
        return Trials(atoms, displacements, allowances)
    scaled = positions[atoms] * (blocks / lengths) + rng.random(3)
    index = np.floor(scaled)
    allowances[((np.floor(scaled + displacements * (blocks / lengths)) != index) & (blocks > 1)).any(axis=1)] = -np.inf
    keys = np.ravel_multi_index(tuple(index.astype(np.int64).T), tuple(blocks), mode="wrap")
    order = np.argsort(keys.astype(np.min_scalar_type(blocks.prod())), kind="stable")
    return Trials(atoms[order], displacements[order], allowances[order])


@kernel
def _pair_energies(model: Model, particles: Particles, atom: int, point: Point, candidates: int) -> tuple[float, float]:
    """The cores' energy of an atom put at `point`, and the correction's potential there."""
    tables, lengths = model.tables, (model.lengths[0], model.lengths[1], model.lengths[2])
    near, count = particles.found[1], np.uint64(0)
    for slot in range(candidates):  # sifting first avoids a branch that no processor can predict
        other = particles.found[0, slot]
        near[count] = other
        count += np.uint64(
            (separation(point, particles.positions, other, lengths)[3] < particles.reach**2) & (other != atom)
        )
    cores = potential = 0.0
    for other in near[:count]:
        x, y, z, square = separation(point, particles.positions, other, lengths)
        cores += core_energy(particles.cores, atom, other, square)
        if square < tables.cutoff**2 and particles.charges[other] * particles.charges[atom] != 0:
            source = particles.charges[other] * particles.terms[other, SCALE]
            potential += source * pair_correction(tables, x, y, z, math.sqrt(square))[0]
    return cores, potential


@kernel
def move_particles(
    model: Model, particles: Particles, links: Links, trials: Trials, accepted: Array, scratch: Scratch
) -> float:
    """Try the moves, and mark the atoms that moved. Return the energy that they added."""
    positions, cells, trial_terms = particles.positions, particles.cells, particles.terms[-1]
    added = 0.0
    for trial, atom in enumerate(trials.atoms):
        old, charge, terms = point_of(positions, atom), particles.charges[atom], particles.terms[atom]
        dx, dy, dz = point_of(trials.displacements, trial)
        new = (old[0] + dx, old[1] + dy, old[2] + dz)
        if trials.allowances[trial] < 0 or not between_walls(particles.cores.walls, particles.cores.radii[atom], new):
            continue
        candidates = atoms_near(cells, old, new, particles.reach, particles.found[0])
        new_cores, new_potential = _pair_energies(model, particles, atom, new, candidates)
        if new_cores == np.inf:
            continue
        old_cores, old_potential = _pair_energies(model, particles, atom, old, candidates)
        cost = new_cores - old_cores
        if charge != 0:
            own_terms(model, new, scratch, trial_terms)
            cost += charge * (trial_terms[SCALE] * new_potential - terms[SCALE] * old_potential)
            cost -= charge**2 * (trial_terms[SELF] - terms[SELF])
            trace(model.splines, old, new, scratch.window)
            cost += current_energy(scratch.window, charge, links)
        if not cost < trials.allowances[trial]:
            continue
        if charge != 0:
            add_current(scratch.window, charge, links.flux)
            terms[SELF], terms[SCALE] = trial_terms[SELF], trial_terms[SCALE]
        move_between_cells(cells, atom, cell_of(cells, old), cell_of(cells, new))
        positions[atom, 0], positions[atom, 1], positions[atom, 2] = new
        accepted[atom], added = True, added + cost
    return added
