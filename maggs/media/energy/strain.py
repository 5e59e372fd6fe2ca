"""How a strain of the cell changes the lattice's energy, and the stress that follows from all terms."""

import itertools
from collections.abc import Callable

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Step, ahead, scaled
from maggs.media.box import Box

WeightSlopes = dict[Step, Array]  # each family's weight by the strain along the periodic axes


def periodic_directions(box: Box) -> Array:
    """Orthonormal rows."""
    return np.linalg.qr(box.node_cell[box.periodic].T)[0].T if box.periodic.any() else np.empty((0, 3))


def links_by_strain(box: Box, slopes: WeightSlopes, potential: Array, permittivity: Callable[[Step], Array]) -> Array:
    """At the minimum, the energy's derivative by a link's conductance is −½ (drop)². `potential` is in V."""
    virial = np.zeros((3, 3))
    for step, slope in slopes.items():
        squares = np.square(potential - ahead(potential, step))
        squares *= permittivity(step)
        virial -= slope * scaled(squares, box.network.stretch(step), out=squares).sum() / (8 * np.pi * COULOMB)
    return virial


def whole_virial(box: Box, positions: Array, gradients: Array, by_strain: Array | float) -> Array:
    """Along an open axis the lattice stays as it is, and a strain only moves the atoms through it."""
    directions = periodic_directions(box)
    within = directions.T @ directions
    moved = (np.eye(3) - within) @ np.einsum("ia,ib->ab", positions - box.anchor, gradients)
    # A slab's lattice turns with its plane, so tilting the plane is shearing the atoms along it.
    virial = within @ (by_strain + np.zeros((3, 3))) @ within + moved + (moved @ within).T
    virial += np.outer(box.anchor, gradients.sum(axis=0))  # the anchor stays, too
    return 0.5 * (virial + virial.T)


def virial_by_differences(energy: Callable[[Array], float], amount: float = 1e-5) -> Array:
    """From the energy as a function of the strain."""
    virial = np.zeros((3, 3))
    for a, b in itertools.combinations_with_replacement(range(3), 2):
        strain = np.zeros((3, 3))
        strain[a, b] += 0.5 * amount
        strain[b, a] += 0.5 * amount
        virial[a, b] = virial[b, a] = (energy(strain) - energy(-strain)) / (2 * amount)
    return virial
