"""The terms for each charge's own energy in a fixed map: Born's for a shell, and the curvature's for a point."""

import numpy as np

from maggs._types import Array
from maggs.media.charges import Samples, SplineCharges
from maggs.media.energy.strain import weight_slopes
from maggs.media.energy.term import Gradients, Term
from maggs.media.shells import born_energy, shell_coupling


class BornEnergy(Term):
    """Each ion's scaled shell with itself, less the k q²/2a of its shell in a vacuum.

    The Coulomb sum leaves out a charge's energy with itself, and this puts it back. Where ε is uniform it is Born's
    k q²/2a × (1/ε − 1).
    """

    def __init__(self, charges: SplineCharges) -> None:
        self._charges = charges
        has_radius = charges.born_radii > 0
        # The potential k q / a of each ion's shell on itself, in a vacuum.
        self._in_vacuum = np.zeros(len(charges.values))
        self._in_vacuum[has_radius] = 2 * charges.values[has_radius] * born_energy(charges.born_radii[has_radius], 1.0)

        scales = charges.sites.scales
        own_potential = charges.on_sites(self._in_vacuum) * self._mean_scales(scales.values)
        self._at_sites = scales.times(own_potential)
        scaled_energy = 0.5 * (charges.site_charges * self._at_sites.values).sum()
        self.energy = float(scaled_energy - 0.5 * (charges.values * self._in_vacuum).sum())

    def potentials(self) -> Array:
        return self._charges.potentials(self._at_sites) - self._in_vacuum

    def gradients(self, with_strain: bool) -> Gradients:
        by_point, by_strain = self._charges.gradients(self._at_sites)
        return Gradients(by_point, by_strain=by_strain)

    def _mean_scales(self, scales: Array) -> Array:
        """For each site, the mean of 1/√ε over its own shell, weighted by one over the distance."""
        point_count, shell_count = len(self._charges.bare), len(self._charges.shelled)
        if not shell_count:
            return scales
        shells = scales[point_count:].reshape(shell_count, -1)
        size = shells.shape[1]
        return np.append(scales[:point_count], size * np.einsum("im,mn->in", shells, shell_coupling(size)))


class CurvatureCorrection(Term):
    """Σ q² m(r) over the point charges, where m is what a unit charge's spline misses (`MissingSelfEnergy`)."""

    def __init__(self, charges: SplineCharges) -> None:
        self._charges = charges
        self._missing = charges.medium.surroundings.missing_self_energy
        self._point_charges = charges.site_charges.copy()  # by site, and zero on the shells
        self._point_charges[len(charges.bare) :] = 0.0
        missing = charges.sites.read(self._missing.values)
        self.energy = float((self._point_charges**2 * missing.values).sum())
        self._at_sites = missing.times(self._point_charges)  # q m

    def potentials(self) -> Array:
        return 2 * self._charges.potentials(self._at_sites)

    def gradients(self, with_strain: bool) -> Gradients:
        by_point, by_strain = self._charges.gradients(self._at_sites)
        box = self._charges.medium.box
        if with_strain and box.periodic.any():
            by_strain += self._missing.by_strain(weight_slopes(box), self._energy_for)
        return Gradients(by_point, by_strain=by_strain)

    def _energy_for(self, missing: Array) -> float:
        samples: Samples = self._charges.sites.read(missing)
        return float((self._point_charges**2 * samples.values).sum())
