"""Warns of charges without a Born radius, which pay nothing to enter a low permittivity."""

import numpy as np

from maggs._checks import warn_user
from maggs._types import Array
from maggs.media import born_energy

USUAL_RADIUS = 2.0  # Å: for an estimate of the Born energy of an ion that has no size
NOTABLE_BORN_ENERGY = 1.5  # kT


def missing_born_energy(
    charges: Array | float, radii: Array | float, permittivities: Array | float, solvent: float
) -> Array:
    """Return what real ions (e, Å) would pay to go from the permittivity `solvent` to other ones, in eV."""
    return charges**2 * (born_energy(radii, permittivities) - born_energy(radii, solvent))


class BornWatch:
    """Warns once if such a charge has gone where it should have paid dearly to go from the `solvent`'s permittivity."""

    def __init__(self, solvent: float) -> None:
        self._solvent = solvent
        self._has_warned = False

    def look(self, particles: Array, kT: float) -> None:
        """Look at described particles, in a run at this temperature (eV)."""
        if self._has_warned or kT == 0:
            return
        points = particles[particles["mobile"] & (particles["shell"] == 0)]
        permittivities = points["scale"] ** -2
        solvent = permittivities.max(initial=self._solvent)  # Wherever ions are, the others could be too.
        radii = np.where(points["radius"] > 0, points["radius"], USUAL_RADIUS)
        missing = missing_born_energy(points["charge"], radii, permittivities, solvent) / kT
        if missing.max(initial=0) > NOTABLE_BORN_ENERGY:
            self._has_warned = True
            worst = missing.argmax()
            warn_user(
                f"an ion has gone to a permittivity of {permittivities[worst]:.3g} without paying Born's "
                f"energy of about {missing[worst]:.2g} kT; give born_radii, or keep ions out"
            )
