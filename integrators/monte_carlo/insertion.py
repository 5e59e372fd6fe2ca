"""Widom's test insertion of a neutral unit of salt (J. Chem. Phys. 39, 2808).

The excess chemical potential is −kT ln ⟨exp(−ΔU/kT)⟩, where ΔU is the energy of adding the salt at random places.
The ions go in one after another, each at one of many trial places, by Rosenbluth's weights. Trial places are judged in
the potential of least energy, so the transverse field adds no noise.
"""

import math

import numpy as np
from scipy.special import logsumexp

from integrators.field import acting_point, interpolate, place
from integrators.images import add_to_images, begin_trial
from integrators.monte_carlo.configuration import Configuration, Scratch, energy_of, make_scratch
from integrators.monte_carlo.group_moves import describe_arrival
from integrators.monte_carlo.species import reachable_box
from integrators.monte_carlo.sweeps import Sweeper
from integrators.particles import Particle, dot, joined
from maggs._runtime import kernel
from maggs._types import Array

_SWEEPS_BETWEEN_BATCHES = 2
_SMALLEST_BATCH = 100  # trial places. In a larger system, a batch has about as many as there are atoms.


def excess_chemical_potential(sweeper: Sweeper, ions: Array, trials: int, rng: np.random.Generator) -> float:
    """Return the excess chemical potential of the salt whose records are `ions`, in eV.

    Each ion gets about `trials` trial places, in batches. The `sweeper` runs on between batches, so give it a branch.
    """
    batch_size = max(_SMALLEST_BATCH, len(sweeper.lattice.particles))
    batches = math.ceil(trials / batch_size)
    places = math.ceil(trials / batches)
    log_weights = np.empty(batches)
    for batch in range(batches):
        if batch > 0:
            for _ in range(_SWEEPS_BETWEEN_BATCHES):
                sweeper.sweep(rng)
        log_weights[batch] = _log_rosenbluth_weight(sweeper, ions, places, rng)
    if log_weights.max() == -np.inf:
        raise ValueError(f"trials must be enough for the salt to find room, got {trials}, all of which overlapped")
    log_mean_weight = float(logsumexp(log_weights) - math.log(batches))
    return -sweeper.kT * log_mean_weight


def _log_rosenbluth_weight(sweeper: Sweeper, ions: Array, places: int, rng: np.random.Generator) -> float:
    """Return the logarithm of an unbiased estimate of ⟨exp(−ΔU/kT)⟩ in the present configuration.

    The estimate is the product, over the ions, of the mean Boltzmann factor of each one's trial places. Each ion then
    stays at one of its places, for the next to feel. All are taken out again at the end.
    """
    lattice = sweeper.lattice
    kT = sweeper.kT
    original_particles = lattice.particles
    potential = lattice.field.potential(lattice.node_charges())
    log_weight = 0.0
    for ion in ions:
        candidates, energies = _try_places(sweeper, ion, places, potential, rng)
        log_sum = logsumexp(-energies / kT)
        if log_sum == -np.inf:
            log_weight = -np.inf
            break
        # With Gumbel noise added, each place is the largest with a probability in proportion to its Boltzmann factor.
        winner = np.argmax(rng.gumbel(size=places) - energies / kT)
        chosen = candidates[[winner]]

        # The ion's own energy on the lattice was only estimated, for it lacked the periodic images.
        own_charges = lattice.spread(chosen)
        own_potential = lattice.field.potential(own_charges)
        exact_own_energy = 0.5 * (own_charges * own_potential).sum()
        estimated_own_energy = ion["charge"] ** 2 * chosen["lattice_own"][0]
        log_weight += log_sum - math.log(places) - (exact_own_energy - estimated_own_energy) / kT

        lattice.particles = joined(lattice.particles, chosen)
        potential = potential + own_potential
    lattice.particles = original_particles
    return log_weight


def _try_places(
    sweeper: Sweeper, ion: Particle, places: int, potential: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return copies of an ion's record at random places, and the energy of inserting each, in eV."""
    lattice = sweeper.lattice
    corner, sides = reachable_box(ion["radius"], sweeper.force_field.walls, np.array(lattice.model.lengths))
    candidates = np.full(places, ion)
    candidates["position"] = corner + sides * rng.random((places, 3))
    energies = np.empty(places)
    scratch = make_scratch(len(lattice.particles))
    _insertion_energies(sweeper.configuration(), candidates, potential, energies, scratch)
    return candidates, energies


@kernel
def _insertion_energies(
    configuration: Configuration, candidates: Array, potential: Array, energies: Array, scratch: Scratch
) -> None:
    """Describe each candidate, and write the energy of inserting it alone. `potential` is on the nodes, in V."""
    model = configuration.model
    new_index = len(configuration.particles)
    for trial in range(len(candidates)):
        ion = candidates[trial]
        describe_arrival(model, ion, scratch.window)
        point = acting_point(model, ion)
        place(model.splines, point, scratch.window)
        lattice_potential, _ = interpolate(scratch.window, potential)
        outer_potential = lattice_potential - dot(model.applied_field, point)
        near_energy = energy_of(configuration, new_index, ion, False, scratch)
        if near_energy < np.inf:
            begin_trial(configuration.image_work)
            near_energy += add_to_images(configuration.images, configuration.image_work, ion, 1.0)
        energies[trial] = near_energy + ion.charge * (outer_potential + ion.charge * ion.lattice_own)
