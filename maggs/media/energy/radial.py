"""The Poisson–Boltzmann equation round one charged sphere, in an endless solvent or in a closed cell."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from maggs._types import Array

_SHELLS = 120


class Reservoir(NamedTuple):
    bjerrum: float  # Å
    valences: Array
    densities: Array  # per Å³

    @property
    def kappa(self) -> float:
        return float(np.sqrt(4 * np.pi * self.bjerrum * (self.valences**2 * self.densities).sum()))


class Radial(NamedTuple):
    energy: float  # in kT
    potential: float  # on the sphere, in kT/e
    enclosed: float  # all charge within the cell's radius


def solve_radial(
    reservoir: Reservoir, charge: float, radius: float, cell_radius: float, background: float | None, linear: bool
) -> Radial:
    """With a `background` charge the ions' space ends at `cell_radius`; with None it goes on."""
    r = np.geomspace(radius, cell_radius, _SHELLS)
    if background is None:
        r = np.append(r, np.geomspace(cell_radius, cell_radius + 15 / reservoir.kappa, 2 * _SHELLS)[1:])
    volumes = 4 * np.pi / 3 * np.diff(np.concatenate([r[:1], np.sqrt(r[1:] * r[:-1]), r[-1:]]) ** 3)
    conductances = r[1:] * r[:-1] / (np.diff(r) * reservoir.bjerrum)
    fixed = (background or 0.0) * volumes / volumes.sum()
    fixed[0] += charge
    q, amounts = reservoir.valences[:, None], reservoir.densities[:, None] * volumes

    def dual(potential: Array) -> tuple[float, Array, Array]:
        """The functional, its gradient and the ions' response."""
        work, flux = q * potential, -conductances * np.diff(potential)
        excess = -work if linear else np.expm1(np.minimum(-work, 600))
        value = 0.5 * (flux**2 / conductances).sum() - fixed @ potential
        value += (amounts * (0.5 * work**2 if linear else excess + work)).sum()
        gradient = np.diff(flux, prepend=0, append=0) - fixed - (q * amounts * excess).sum(axis=0)
        return value, gradient, (q * q * amounts * (1 if linear else 1 + excess)).sum(axis=0)

    potential = np.zeros(len(r))
    for _ in range(200):
        value, gradient, response = dual(potential)
        diagonal = response + np.append(conductances, 0) + np.append(0, conductances)
        step = -solveh_banded(np.stack([np.append(0, -conductances), diagonal * (1 + 1e-15)]), gradient)
        if np.abs(step).max() < 1e-8 * (1 + np.abs(potential).max()):
            enclosed = -conductances[_SHELLS - 2] * np.diff(potential)[_SHELLS - 2]
            return Radial(-float(value), float(potential[0] + step[0]), float(enclosed))
        while dual(potential + step)[0] > value + 1e-12 * abs(value):
            step /= 2
        potential += step
    raise ValueError(
        f"the ions round a net charge of {charge:g} e find no equilibrium; use a periodic cell or more salt"
    )
