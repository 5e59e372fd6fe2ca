"""Exact and semi-analytic results of continuum electrostatics, which share no code with the package."""

import numpy as np
from ase import units
from ewald import COULOMB
from scipy import integrate, special

KJ = units.kJ / units.mol
KT = units.kB * 298.15
MOLAR = units.mol * 1e-27


def debye_kappa(molar):
    return np.sqrt(8 * np.pi * COULOMB * molar * units.mol * 1e-27 / (78.54 * units.kB * 298.15))


def radial_salt_energy(charge, radius, molar):
    """What nonlinear salt adds to a sphere's energy: its surface potential, integrated over its charge."""
    kT, kappa, (nodes, weights) = units.kB * 298.15, debye_kappa(molar), np.polynomial.legendre.leggauss(12)
    bjerrum, r, added = COULOMB / (78.54 * kT), np.geomspace(radius, radius + 12 / kappa, 300), []
    guess = np.zeros((2, len(r)))
    for q in charge * (nodes + 1) / 2:
        found = integrate.solve_bvp(
            lambda r, y: [-y[1] / r**2, -((kappa * r) ** 2) * np.sinh(y[0])],
            lambda near, far, q=q: [near[1] - q * bjerrum, far[0]], r, guess, tol=1e-6, max_nodes=50_000,
        )  # fmt: skip
        guess = found.sol(r)
        added.append(guess[0, 0] - q * bjerrum / radius)
    return kT * charge / 2 * weights @ added


def potential_outside_sphere(points, positions, charges, radius, inside, outside, kappa=0.0, closed=None):
    """Kirkwood's series, in V, for charges in a sphere at the origin. Linear ions stay beyond the radius `closed`."""
    closed, r, total = closed or radius, np.linalg.norm(points, axis=-1), 0.0
    for n in range(30):
        # In the solvent φ = B (r^−(n+1) + mix rⁿ) up to `closed`, and then goes as the Bessel function k_n(κr).
        mix, radial = 0.0, r ** -(n + 1.0)
        if kappa:
            slope = (
                kappa * closed * special.spherical_kn(n, kappa * closed, True) / special.spherical_kn(n, kappa * closed)
            )
            mix = (n + 1 + slope) / (n - slope) * closed ** -(2 * n + 1.0)
            decay = special.spherical_kn(n, kappa * r) / special.spherical_kn(n, kappa * closed)
            radial = np.where(r < closed, radial + mix * r**n, (closed ** -(n + 1.0) + mix * closed**n) * decay)
        strength = (2 * n + 1) / (n * inside + (n + 1) * outside + n * (inside - outside) * mix * radius ** (2 * n + 1))
        for position, charge in zip(positions, charges, strict=True):
            depth = np.linalg.norm(position)
            cosines = points @ position / (r * (depth or 1.0))
            total = total + COULOMB * charge * strength * depth**n * radial * special.eval_legendre(n, cosines)
    return total


def kirkwood_energy(offset, radius, inside, outside):
    """The reaction energy of a unit charge `offset` from a sphere's centre, in eV."""
    n = np.arange(400)
    terms = (n + 1) * (inside - outside) / (n * inside + (n + 1) * outside) * (offset / radius) ** (2 * n)
    return COULOMB / (2 * inside * radius) * terms.sum()


def map_points(maps):
    shape = maps.potential.shape
    return maps.origin + np.moveaxis(np.indices(shape), 0, -1) / shape @ maps.cell
