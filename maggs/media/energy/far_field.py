"""What turns the energy of a molecule in a padded periodic box into that in an endless solvent.

Seen from afar the molecule is a charged sphere that keeps the ions out. Debye–Hückel theory sums its
images exactly, and the radial equation adds what the nonlinear ions change. The part of its ion cloud
that would lie beyond the box is put in as a background, so that the box holds the ions that it should,
however little salt there is. Without salt that part is the whole.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfc, erfcx, spherical_in

from maggs._types import Array
from maggs.media.energy.radial import Reservoir, solve_radial


class FarField(NamedTuple):
    """Energies are in kT, and potentials in kT/e."""

    background_share: float  # of the net charge
    energy: float  # to add, beside that share of the bare charges' image energy
    energy_by_charge: float
    energy_by_volume: float  # by the volume that is closed to the background
    potential: float  # to add to the lattice's


def far_field(
    lengths: Array, reservoir: Reservoir, linear: bool, net: float, closed: float, nominal_radius: float
) -> FarField:
    """`nominal_radius` is a rough size that does not change as atoms move. It only picks the background."""
    volume, kappa = float(lengths.prod()), reservoir.kappa
    outer, unscreened = _radius(volume), _image_potential(lengths, 0.0)
    if kappa * outer > 300:
        raise ValueError(f"the lattice cannot resolve a Debye length of {1 / kappa:.2g} Å; use less salt or more heat")
    screened = _screened_images(lengths, kappa)
    nonlinear = not linear and kappa > 0 and abs(net) > 1e-3
    share = (1 + kappa * outer) * math.exp(-kappa * outer)
    if nonlinear and (whole := round(net)):
        share = (
            solve_radial(reservoir, whole, min(max(nominal_radius, 1.0), 0.8 * outer), outer, None, False).enclosed
            / whole
        )

    def correction(net: float, closed: float) -> Array:
        """The energy and the potential."""
        images, uniform = _sphere_potentials(volume, kappa, screened, unscreened, closed)
        energy = 0.5 * net * (images + share * (share - 2) * uniform - share * unscreened)
        total = -reservoir.bjerrum * net * np.array([energy, images - share * uniform])
        for sign, is_linear in ((1, False), (-1, True)) if nonlinear else ():
            sphere = (reservoir, net, max(_radius(closed), 0.5), outer)
            endless, cell = solve_radial(*sphere, None, is_linear), solve_radial(*sphere, -share * net, is_linear)
            total += sign * np.subtract(endless[:2], cell[:2])
        return total

    closed = max(closed, 0.0)
    charge_step, volume_step = 1e-4 * max(abs(net), 1.0), 1e-3 * closed
    by_charge = (correction(net + charge_step, closed) - correction(net - charge_step, closed))[0] / (2 * charge_step)
    by_volume = (correction(net, closed + volume_step) - correction(net, closed - volume_step))[0] / (
        2 * volume_step or 1
    )
    energy, potential = correction(net, closed).tolist()
    return FarField(share, energy, by_charge, by_volume, potential)


def _sphere_potentials(
    volume: float, kappa: float, screened: float, unscreened: float, closed: float
) -> tuple[float, float]:
    """At the sphere, per unit charge and Bjerrum length: from its images, and from a background."""
    if kappa == 0:  # the limit of their difference, which is all that counts then
        filled, shape = closed / volume, 4 * math.pi * _radius(closed) ** 2 / volume
        return (unscreened + shape * (1 - 0.4 * filled)) / (1 - filled) ** 2, 0.0
    core = kappa * _radius(closed)
    apparent = math.exp(core) / (1 + core)  # a charge that keeps the ions off looks larger from afar
    reflected = screened * apparent * core**2 * float(spherical_in(1, core)) / kappa
    return screened * apparent**2 / (1 - reflected), 4 * math.pi / (kappa**2 * (volume - closed))


def _screened_images(lengths: Array, kappa: float) -> float:
    """Σ exp(−κr)/r over a charge's images."""
    if kappa * lengths.min() > 5:
        distances = _norms(lengths, 7 * lengths.min())
        return float((np.exp(-kappa * distances) / distances).sum())
    return _image_potential(lengths, kappa) + 4 * math.pi / (kappa**2 * lengths.prod()) if kappa else math.inf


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
