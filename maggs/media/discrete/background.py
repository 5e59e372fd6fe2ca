"""The charge that makes a lattice neutral, where the ions do not. Gauss's law needs that on any closed lattice.

With open axes the background lies on their ends, and stands for the outside (see `boundary`). In a periodic cell it
goes where the ions can, or else into the solvent: inside a cavity it would cost energy.
"""

from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.box import Box
from maggs.media.discrete.boundary import elastance, end_weights
from maggs.solvers import uniform_potential


class Background(NamedTuple):
    """A charge, and how it is shared among the nodes."""

    charge: float  # e
    weights: Array | None = None  # each node's share, with a sum of 1; None for all alike
    elastance: float = 0.0  # of the outside, in V/e
    weight_total: float = 0.0  # the sum of the weights before they were scaled to 1, if they move with the atoms
    floats: bool = False  # `charge` is only a guess: a reservoir's ions take some, but do not reach the ends

    @property
    def outside_energy(self) -> float:
        """What the field beyond the ends holds, in eV."""
        return 0.5 * self.elastance * self.charge**2

    def add_to(self, node_charges: Array) -> None:
        if self.charge:
            node_charges += self.charge * (1 / node_charges.size if self.weights is None else self.weights)

    def mean(self, values: Array) -> float:
        """Of node values, by the weights."""
        return float(values.mean() if self.weights is None else np.einsum("ijk,ijk->", values, self.weights))

    def level(self, potential: Array, unit: float = 1.0) -> float:
        """What to add to the `potential`, in V, if the background takes up every change of the net charge.

        The potential is in units of `unit` V. With the level added, it is the energy's derivative by a charge.
        """
        return -unit * self.mean(potential) - self.elastance * self.charge

    def energy_by_weight(self, potential: Array) -> Array | None:
        """The energy's derivative by each weight before scaling, in the potential's units; None if it is zero."""
        if not (self.charge and self.weight_total):
            return None
        return (potential - self.mean(potential)) * (self.charge / self.weight_total)


def plain_background(box: Box, permittivity: Array, net_charge: float) -> Background:
    """Evenly over a periodic cell, or else on the ends. `permittivity` is one number, or the values at the nodes."""
    if box.periodic.all():
        return Background(-net_charge)
    return Background(-net_charge, end_weights(box, permittivity), elastance(box, permittivity))


def vacuum_potential(box: Box, node_charges: Array) -> Array:
    """The lattice's potential for ε = 1, in V, with the Coulomb sum's zero. This overwrites `node_charges`."""
    if box.periodic.all():  # the direct solver leaves out the mean, which is the same as an even background
        return uniform_potential(box.network, node_charges, 4 * np.pi * COULOMB)
    background = plain_background(box, np.array(1.0), float(node_charges.sum()))
    background.add_to(node_charges)
    potential = uniform_potential(box.network, node_charges, 4 * np.pi * COULOMB)
    potential += background.level(potential)
    return potential
