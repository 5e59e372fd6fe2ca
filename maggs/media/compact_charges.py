"""The atoms' charges on the lattice of a medium, and the terms that need no solve of that medium."""

import warnings

import numpy as np

from maggs._compile import Array
from maggs._units import COULOMB
from maggs.media.medium import PlacedMedium
from maggs.particles.splines import interpolate, spread
from maggs.solvers.fft import uniform_potential


class CompactCharges:
    """Adds up an energy and its derivatives by the charges q and by the scaled charges q̃ = q Σ w / √ε_ref.

    Derivatives are rows of a potential and its Cartesian gradient, one an atom.
    """

    def __init__(self, charges: Array, placed: PlacedMedium, order: int, reference: Array | float) -> None:
        self.values, self._box, self._order = charges, placed.box, order
        self._fractions = placed.centres / placed.box.lengths
        self._scaling = reference**-0.5
        self.nodes = spread(self._fractions, charges, placed.box.grid.shape, order).copy()
        self._scales = self.sample(self._scaling)
        self.scaled = charges * self._scales[:, 0]
        self.energy = 0.0
        self.by_charge, self.by_scaled_charge = np.zeros((2, len(charges), 4))

    def sample(self, values: Array | float) -> Array:
        """Node values, or a constant, at each atom."""
        if not isinstance(values, np.ndarray):
            return np.tile([values, 0.0, 0.0, 0.0], (len(self.values), 1))
        rows = interpolate(values, self._fractions, self._order)
        rows[:, 1:] = self._box.cartesian(rows[:, 1:] / self._box.lengths)
        return rows

    def subtract_reference(self) -> None:
        """Take off the lattice's energy in a vacuum, for the charges scaled at the nodes."""
        conductances = self._box.grid.node_volume / (4 * np.pi * COULOMB * self._box.spacing**2)
        potential = uniform_potential(self.nodes * self._scaling, conductances)
        potential *= self._scaling
        self.energy -= 0.5 * float(np.einsum("ijk,ijk->", self.nodes, potential))
        self.by_charge -= self.sample(potential)

    def add_born_energies(self, radii: Array) -> None:
        self.energy += 0.5 * COULOMB * float(((self.scaled**2 - self.values**2) / radii).sum())
        self.by_scaled_charge[:, 0] += COULOMB * self.scaled / radii
        self.by_charge[:, 0] -= COULOMB * self.values / radii

    def potentials(self) -> Array:
        """The whole derivative by each charge, with its gradient."""
        total = self.by_charge + self._scales[:, :1] * self.by_scaled_charge
        total[:, 1:] += self.by_scaled_charge[:, :1] * self._scales[:, 1:]
        return total

    def warn_of_sharp_interfaces(self, born_radii: Array | None) -> None:
        """On a sharp interface a point charge falls towards its own image, and only the lattice stops it."""
        width = float(self._box.spacing.max()) * np.sqrt(self._order / 12)
        variance = self.sample(self._scaling**2)[:, 0] / self._scales[:, 0] ** 2 - 1
        shortest = 2 * width  # the length over which √ε may change by its own size
        if born_radii is not None:
            shortest = np.maximum(shortest, 0.6 * np.nan_to_num(born_radii, posinf=0.0))
        if ((variance * shortest**2 > width**2) & (self.values != 0)).any():
            warnings.warn(
                "a charge lies where the permittivity changes within the lattice spacing or its Born radius, so its "
                "energy depends on the spacing; keep charges off sharp interfaces, or widen these to the Born radius",
                RuntimeWarning,
                stacklevel=2,
            )
