"""What turns the energy of a molecule in a padded periodic box into that in an endless solvent.

Seen from afar the molecule is a charged sphere that keeps the ions out, and Debye–Hückel theory sums
its images exactly. The part of its ion cloud that would lie beyond the box is put in as a background,
so that the box takes on no Donnan potential however little salt there is. Without salt that part is
the whole.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfc, erfcx, spherical_in

from maggs._compile import Array
from maggs._units import COULOMB


class FarField(NamedTuple):
    background_share: float  # of the net charge
    energy: float  # to add, per squared net charge, beside that share of the bare charges' image energy
    energy_by_volume: float  # its derivative by the volume that is closed to the background
    potential: float  # to add to the lattice potential, per net charge


def far_field(lengths: Array, permittivity: float, kappa: float, closed_volume: float) -> FarField:
    volume, strength = float(lengths.prod()), COULOMB / permittivity
    unscreened = _image_potential(lengths, 0.0)
    share = (1 + kappa * _radius(volume)) * math.exp(-kappa * _radius(volume))
    if kappa * lengths.min() > 5:
        distances = _norms(lengths, 7 * lengths.min())
        screened = float((np.exp(-kappa * distances) / distances).sum())
    elif kappa:
        screened = _image_potential(lengths, kappa) + 4 * math.pi / (kappa**2 * volume)

    def potentials(closed: float) -> tuple[float, float]:
        """At the sphere, per unit charge: from its images, and from a background."""
        if kappa == 0:  # the limit of their difference, which is all that counts then
            filled, shape = closed / volume, 4 * math.pi * _radius(closed) ** 2 / volume
            return (unscreened + shape * (1 - 0.4 * filled)) / (1 - filled) ** 2, 0.0
        core = kappa * _radius(closed)
        apparent = math.exp(core) / (1 + core)  # a charge that keeps the ions off looks larger from afar
        reflected = screened * apparent * core**2 * float(spherical_in(1, core)) / kappa
        return screened * apparent**2 / (1 - reflected), 4 * math.pi / (kappa**2 * (volume - closed))

    def energy(closed: float) -> float:
        images, uniform = potentials(closed)
        return -0.5 * strength * (images + share * (share - 2) * uniform - share * unscreened)

    step = 1e-3 * closed_volume
    slope = (energy(closed_volume + step) - energy(closed_volume - step)) / (2 * step) if step else 0.0
    images, uniform = potentials(closed_volume)
    return FarField(share, energy(closed_volume), slope, -strength * (images - share * uniform))


def _radius(volume: float) -> float:
    return float((3 * volume / (4 * math.pi)) ** (1 / 3))


def _norms(steps: Array, reach: float) -> Array:
    """The lengths of a rectangular lattice's vectors, other than zero, out to `reach` at least."""
    ranges = (range(-n, n + 1) for n in np.ceil(reach / steps).astype(int))
    values = np.linalg.norm(np.array(list(itertools.product(*ranges))) * steps, axis=1)
    return values[values > 0]


def _image_potential(lengths: Array, kappa: float) -> float:
    """Σ exp(−κr)/r over a charge's images, less its mean 4π/(κ²V), by Ewald's method."""
    volume = float(lengths.prod())
    alpha = math.sqrt(math.pi) / volume ** (1 / 3)
    shift = kappa / (2 * alpha)
    r, squares = _norms(lengths, 5 / alpha), _norms(2 * np.pi / lengths, 10 * alpha) ** 2 + kappa**2
    near = erfcx(alpha * r + shift) * np.exp(-((alpha * r) ** 2) - shift**2) + np.exp(-kappa * r) * erfc(
        alpha * r - shift
    )
    waves = (np.exp(-squares / (4 * alpha**2)) / squares).sum()
    mean = math.expm1(-(shift**2)) / kappa**2 if kappa else -0.25 / alpha**2
    own = kappa * math.erfc(shift) - 2 * alpha / math.sqrt(math.pi) * math.exp(-(shift**2))
    return float((near / (2 * r)).sum() + 4 * math.pi / volume * (waves + mean) + own)
