"""The terms that the charges would have without any dielectric boundary or ions. They are no part of a response."""

import numpy as np

from maggs._types import Array
from maggs.media.charges import SplineCharges
from maggs.media.energy.term import Gradients, Term
from maggs.particles import CoulombSum


class DirectCoulomb(Term):
    """E_Coulomb[q̃]: the Coulomb sum of the scaled charges, by a `coulomb` for a vacuum.

    In a fixed map the scale 1/√ε changes as a charge moves, which adds to the force.
    """

    def __init__(self, charges: SplineCharges, coulomb: CoulombSum, with_strain: bool) -> None:
        self._charges = charges
        self._scaled = charges.scaled()
        structure = charges.medium.structure
        cell = structure.cell
        self._sum = coulomb.evaluate(
            charges.points, self._scaled, cell.vectors, cell.pbc, virial=with_strain, widths=structure.widths
        )
        self.energy = self._sum.energy
        self._through_scales = charges.sites.scales.times(charges.on_sites(self._sum.potentials))

    def potentials(self) -> Array:
        return self._charges.potentials(self._through_scales)

    def gradients(self, with_strain: bool) -> Gradients:
        by_point, by_strain = self._charges.gradients(self._through_scales)
        by_point -= self._scaled[:, None] * self._sum.fields
        if self._sum.virial is not None:
            by_strain += self._sum.virial
        return Gradients(by_point, by_strain=by_strain)


class UniformFieldEnergy(Term):
    """−Σ q E·r, for a `field` (3,) in V/Å, and `points` (charges, 3) as they are given, unwrapped."""

    def __init__(self, field: Array, points: Array, charges: Array) -> None:
        self._field = field
        self._points = points
        self._charges = charges
        self._dipole = np.einsum("i,ia->a", charges, points)
        self.energy = -float(self._dipole @ field)

    def potentials(self) -> Array:
        return -np.einsum("ia,a->i", self._points, self._field)

    def gradients(self, with_strain: bool) -> Gradients:
        by_strain = -0.5 * (np.outer(self._dipole, self._field) + np.outer(self._field, self._dipole))
        return Gradients(-np.outer(self._charges, self._field), by_strain=by_strain)
