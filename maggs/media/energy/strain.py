"""How a strain of the cell changes the lattice's energy, and the virial that follows from all terms."""

from collections.abc import Callable

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Step, ahead, scaled, weights_by_strain
from maggs.media.box import Box


def weight_slopes(box: Box) -> dict[Step, Array]:
    """The derivative (3, 3) of each family's conductance for ε = 1, by a strain along the periodic axes."""
    return weights_by_strain(box.node_cell, box.periodic_directions) if box.periodic.any() else {}


def links_by_strain(box: Box, potential: Array, permittivity: Callable[[Step], Array]) -> Array:
    """What the links' conductances add to the derivative of the minimum F by a strain, (3, 3), in eV.

    At the minimum, F's derivative by a link's conductance is −½ (drop)². `potential` is in V, and `permittivity`
    gives ε on any family of links.
    """
    by_strain = np.zeros((3, 3))
    for step, slope in weight_slopes(box).items():
        squares = np.square(potential - ahead(potential, step))
        squares *= permittivity(step)
        total = scaled(squares, box.network.stretch(step), out=squares).sum()
        by_strain -= slope * total / (8 * np.pi * COULOMB)
    return by_strain


def whole_virial(box: Box, positions: Array, by_position: Array, by_strain: Array | float) -> Array:
    """The energy's derivative by a strain of the atoms and their cell, (3, 3), in eV.

    Along periodic axes the lattice is strained with them, which gives `by_strain`. Along an open axis it stays as it
    is, and a strain only moves the atoms through it, against `by_position` (atoms, 3).

    A strain u moves an atom at r by r·u. With P the projection on the periodic axes, Q = 1 − P and s = r − anchor, it
    moves the nodes round that atom by s·PuP + s·PuQ − s·QuP: they stretch, and they turn with a slab's plane. So the
    atom moves against them by s·QuQ + 2 s·QuP + anchor·u. In each tensor here the first index is that of s.
    """
    periodic = box.periodic_directions.T @ box.periodic_directions  # a projection
    with_lattice = periodic @ (by_strain + np.zeros((3, 3))) @ periodic
    through_lattice = (np.eye(3) - periodic) @ np.einsum("ia,ib->ab", positions - box.anchor, by_position)
    tilted = (through_lattice @ periodic).T  # the second s·QuP
    past_anchor = np.outer(box.anchor, by_position.sum(axis=0))
    virial = with_lattice + through_lattice + tilted + past_anchor
    return 0.5 * (virial + virial.T)
