"""The atoms' charges on the lattice of a medium: as compact splines, and scaled by 1/√ε."""

from typing import NamedTuple

import numpy as np

from maggs._checks import warn_user
from maggs._types import Array
from maggs.media.energy.term import Term
from maggs.media.medium import PlacedMedium
from maggs.particles import interpolate, spread


class AtAtoms(NamedTuple):
    values: Array
    gradients: Array  # Cartesian


class CompactCharges:
    """The charges q, their splines on the nodes, and the scaled charges q̃ = q Σ w / √ε_ref."""

    def __init__(self, charges: Array, placed: PlacedMedium, order: int, reference: Array) -> None:
        self.values, self.box, self._order = charges, placed.box, order
        self._fractions = placed.indices / placed.box.grid.shape
        self.scaling = np.asarray(reference**-0.5)
        self.nodes = spread(self._fractions, charges, placed.box.grid.shape, order).copy()
        self._scales = self.sample(self.scaling)
        self.scaled = charges * self._scales.values

    def sample(self, values: Array) -> AtAtoms:
        """Node values, or a constant, at each atom."""
        if values.ndim == 0:
            return AtAtoms(np.full(len(self.values), values), np.zeros((len(self.values), 3)))
        rows = interpolate(values, self._fractions, self._order)
        return AtAtoms(rows[:, 0], np.einsum("ib,ab->ia", rows[:, 1:], self.box.to_indices / self.box.grid.shape))

    def term(self, energy: float, by_node_charge: Array, unit: float = 1.0) -> Term:
        """The term of an energy that depends on the atoms through their node charges. `unit` is in eV."""
        potential, gradient = self.sample(by_node_charge)
        return Term(unit * energy, unit * potential, by_position=unit * self.values[:, None] * gradient)

    def whole_derivatives(self, term: Term) -> AtAtoms:
        """By each charge and each position, with the scaled charges following them."""
        by_scale = self.values * term.by_scaled_charge
        return AtAtoms(
            term.by_charge + self._scales.values * term.by_scaled_charge,
            term.by_position + by_scale[:, None] * self._scales.gradients,
        )

    def warn_of_sharp_interfaces(self, born_radii: Array | None) -> None:
        """On a sharp interface a point charge falls towards its own image, and only the lattice stops it."""
        width = float(max(self.box.grid.spacing)) * np.sqrt(self._order / 12)
        variance = self.sample(np.asarray(self.scaling**2)).values / self._scales.values**2 - 1
        shortest = 2 * width  # the length over which √ε may change by its own size
        if born_radii is not None:
            shortest = np.maximum(shortest, 0.6 * np.nan_to_num(born_radii, posinf=0.0))
        if ((variance * shortest**2 > width**2) & (self.values != 0)).any():
            warn_user(
                "a charge lies where the permittivity changes within the lattice spacing or its Born radius, so its "
                "energy depends on the spacing; keep charges off sharp interfaces, or widen these to the Born radius"
            )
