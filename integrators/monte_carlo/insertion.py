"""Widom's test insertion of a neutral unit of salt (J. Chem. Phys. 39, 2808).

The ions go in one after another, each at one of many trial places, by Rosenbluth's weights. Trial places are judged in
the potential of least energy, so the transverse field adds no noise.
"""

import math

import numpy as np
from scipy.special import logsumexp

from integrators.field import acting_point, interpolate, place
from integrators.monte_carlo.groups import describe_arrival
from integrators.monte_carlo.species import room_for
from integrators.monte_carlo.sweeps import Sweeper
from integrators.monte_carlo.system import Scratch, System, energy_of, make_scratch
from integrators.particles import dot, joined
from maggs._runtime import kernel
from maggs._types import Array

_SWEEPS_BETWEEN = 2


def excess_chemical_potential(sweeper: Sweeper, ions: Array, trials: int, rng: np.random.Generator) -> float:
    """The `sweeper` is run on, so give it a branch."""
    batches = math.ceil(trials / max(100, len(sweeper.lattice.particles)))
    logs = np.empty(batches)
    for batch in range(batches):
        logs[batch] = _log_weight(sweeper, ions, math.ceil(trials / batches), rng)
        for _ in range(_SWEEPS_BETWEEN * (batch < batches - 1)):
            sweeper.sweep(rng)
    if logs.max() == -np.inf:
        raise ValueError(f"trials must be enough for the salt to find room, got {trials}, all of which overlapped")
    return -sweeper.kT * float(logsumexp(logs) - math.log(batches))


def _log_weight(sweeper: Sweeper, ions: Array, places: int, rng: np.random.Generator) -> float:
    """The logarithm of an estimate, without bias, of the mean Boltzmann factor in the present configuration."""
    lattice, kT, log_weight = sweeper.lattice, sweeper.kT, 0.0
    present, potential = lattice.particles, lattice.field.potential(lattice.node_charges())
    for ion in ions:
        corner, sides = room_for(ion["radius"], sweeper.rules.walls, np.array(lattice.model.lengths))
        tried, energies = np.full(places, ion), np.empty(places)
        tried["position"] = corner + sides * rng.random((places, 3))
        _trial_energies(sweeper.system(), tried, potential, energies, make_scratch(len(lattice.particles)))
        if (total := logsumexp(-energies / kT)) == -np.inf:
            log_weight = -np.inf
            break
        chosen = tried[[np.argmax(rng.gumbel(size=places) - energies / kT)]]
        # Its own energy on the lattice was only estimated, for it lacked the periodic images.
        own = lattice.field.potential(nodes := lattice.spread(chosen))
        lacking = 0.5 * (nodes * own).sum() - ion["charge"] ** 2 * chosen["lattice_own"][0]
        log_weight += total - math.log(places) - lacking / kT
        lattice.particles, potential = joined(lattice.particles, chosen), potential + own
    lattice.particles = present
    return log_weight


@kernel
def _trial_energies(system: System, tried: Array, potential: Array, energies: Array, scratch: Scratch) -> None:
    model = system.model
    for trial in range(len(tried)):
        one = tried[trial]
        describe_arrival(model, one, scratch.window)
        point = acting_point(model, one)
        place(model.splines, point, scratch.window)
        outer = interpolate(scratch.window, potential)[0] - dot(model.applied_field, point)
        near = energy_of(system, len(system.particles), one, False, scratch)
        energies[trial] = near + one.charge * (outer + one.charge * one.lattice_own)
