"""Kirkwood's series for charges at a dielectric ball, and a slow, obvious sampler with it. Energies are in kT.

It shares no code with maggs. The ball lies at the origin, and its images in other cells are left out.
"""

import numpy as np
from ase import units
from ewald import COULOMB
from ewald_sampler import POINTS, image_table
from numba import njit

KT, WATER = units.kB * 298.15, 78.5
BJERRUM = COULOMB / (WATER * KT)


@njit
def reaction(at, source, radius, inside):
    """The potential at a point outside the ball, less that in plain water, of a unit charge inside or outside it."""
    r, s, ratio = np.linalg.norm(at), np.linalg.norm(source), inside / WATER
    cosine, total, before, legendre = (at * source).sum() / (r * max(s, 1e-12)), 0.0, 0.0, 1.0
    step = (s if s < radius else radius**2 / s) / r
    power = 1 / r if s < radius else radius / (r * s)
    for n in range(2000):
        total += n * (1 - ratio) / (n * ratio + n + 1) * power * legendre
        before, legendre = legendre, ((2 * n + 1) * cosine * legendre - n * before) / (n + 1)
        power *= step
        if power < 1e-7:
            break
    return BJERRUM * total


def image_energy(positions, charges, radius, inside):
    """Of charges outside the ball with all images, and of those inside with the ones outside."""
    energy = 0.0
    for at, charge in zip(positions, charges, strict=True):
        for source, other in zip(positions, charges, strict=True):
            if np.linalg.norm(at) > radius:
                share = 0.5 if np.linalg.norm(source) > radius else 1.0
                energy += share * charge * other * reaction(at, source, radius, inside)
    return energy


@njit
def _periodic(offset, table, side):
    x = np.abs(offset - side * np.rint(offset / side))
    u, v, w = x * (2 * POINTS - 2) / side * (1 - 1e-12)
    value = 1 / np.linalg.norm(x)
    for i in range(int(u), int(u) + 2):
        for j in range(int(v), int(v) + 2):
            for k in range(int(w), int(w) + 2):
                value += table[i, j, k] * (1 - abs(u - i)) * (1 - abs(v - j)) * (1 - abs(w - k))
    return BJERRUM * value


@njit
def _sample(x, valence, side, radius, inside, contact, table, sweeps, rng):
    def energy(ion, at):
        total = -len(x) * _periodic(at, table, side) + 0.5 * reaction(at, at, radius, inside)
        for other in range(len(x)):
            if other != ion:
                total += _periodic(at - x[other], table, side) + reaction(at, x[other], radius, inside)
        return valence**2 * total

    distances = np.empty((sweeps, len(x)))
    for sweep in range(sweeps):
        for ion in range(len(x)):
            target = x[ion] + rng.uniform(-1, 1, 3) * (3.0 if rng.random() < 0.5 else 12.0)
            target -= side * np.rint(target / side)
            if np.linalg.norm(target) > contact and energy(ion, target) - energy(ion, x[ion]) < rng.exponential(1.0):
                x[ion] = target
            distances[sweep, ion] = np.linalg.norm(x[ion])
    return distances


def counter_ion_distances(start, valence, side, radius, inside, contact, sweeps):
    """(sweeps, ions) for point ions that stay `contact` from the centre, which holds the opposite charge."""
    rng, table = np.random.default_rng(0), image_table(side)
    return _sample(np.array(start, float), valence, side, radius, inside, contact, table, sweeps, rng)[sweeps // 20 :]
