"""Slow, obvious Coulomb sums in Gaussian units, which share no code with the package."""

import itertools

import numpy as np
from ase import units
from scipy.special import erfc

COULOMB = units.Hartree * units.Bohr


def lattice_points(vectors, radius):
    """All combinations of the vectors that could lie within `radius`."""
    counts = np.ceil(radius * np.linalg.norm(np.linalg.pinv(vectors), axis=0)).astype(int)
    return np.array(list(itertools.product(*(range(-n, n + 1) for n in counts)))) @ vectors


def ewald_at(points, positions, charges, cell, reach=5.2):
    """The potential and field at points. A charge that sits on a point is left out there, but not its images."""
    cell = np.asarray(cell, float)
    volume, inverse = abs(np.linalg.det(cell)), np.linalg.inv(cell)
    cutoff = 0.499 / np.linalg.norm(inverse, axis=0).max() if len(charges) > 300 else volume ** (1 / 3)
    alpha = reach / cutoff
    images = np.zeros((1, 3)) if len(charges) > 300 else lattice_points(cell, cutoff * 1.5)
    potential, field = np.zeros(len(points)), np.zeros((len(points), 3))
    for i, point in enumerate(points):
        nearest = (point - positions) @ inverse
        d = ((nearest - np.round(nearest)) @ cell)[:, None] + images
        r, q = np.linalg.norm(d, axis=2), np.repeat(charges[:, None], len(images), axis=1)
        potential[i] -= 2 * alpha / np.sqrt(np.pi) * q[r < 1e-9].sum()
        near = (r >= 1e-9) & (r < cutoff)
        d, r, q = d[near], r[near], q[near]
        potential[i] += (q * erfc(alpha * r) / r).sum()
        field[i] += (q * (erfc(alpha * r) / r + 2 * alpha / np.sqrt(np.pi) * np.exp(-((alpha * r) ** 2))) / r**2) @ d
    waves = lattice_points(2 * np.pi * inverse.T, 2 * alpha * reach)
    waves = waves[len(waves) // 2 + 1 :]  # one of each pair ±k
    waves = waves[np.linalg.norm(waves, axis=1) < 2 * alpha * reach]
    for k in np.array_split(waves, 1 + len(waves) * len(charges) // 2_000_000):
        squares = (k**2).sum(axis=1)
        phases = k @ positions.T
        structure = np.cos(phases) @ charges - 1j * (np.sin(phases) @ charges)
        terms = np.exp(1j * points @ k.T) * (
            8 * np.pi / volume * np.exp(-squares / (4 * alpha**2)) / squares * structure
        )
        potential += terms.real.sum(axis=1)
        field += terms.imag @ k
    return potential - np.pi * charges.sum() / (volume * alpha**2), field


def ewald(atoms, exclusions=()):
    """Energy, forces and potentials of a periodic system, in eV, Å and V."""
    q = atoms.get_initial_charges()
    potential, field = ewald_at(atoms.positions, atoms.positions, q, atoms.cell.array)
    for i, j, *scale in exclusions:
        d = atoms.get_distance(j, i, mic=True, vector=True)
        r, removed = np.linalg.norm(d), 1 - sum(scale)
        potential[[i, j]] -= removed * q[[j, i]] / r
        field[i] -= removed * q[j] * d / r**3
        field[j] += removed * q[i] * d / r**3
    return COULOMB * 0.5 * q @ potential, COULOMB * q[:, None] * field, COULOMB * potential


def slab_energy(positions, charges, plane):
    """Parry's Ewald sum for a system that repeats along two vectors in the xy plane, in eV."""
    area = np.linalg.norm(np.cross(*plane))
    alpha = 2.5 / np.sqrt(area)
    d = positions[:, None] - positions
    z, products = d[..., 2], np.outer(charges, charges)
    energy = -alpha / np.sqrt(np.pi) * (charges**2).sum()
    for image in lattice_points(plane, 6 / alpha + np.abs(d).max() * 2):
        r = np.linalg.norm(d + image, axis=2)
        energy += 0.5 * (products[r > 0] * erfc(alpha * r[r > 0]) / r[r > 0]).sum()
    for k in lattice_points(2 * np.pi * np.linalg.pinv(plane).T, 11 * alpha):
        if length := np.linalg.norm(k):
            decay = sum(np.exp(s * length * z) * erfc(length / (2 * alpha) + s * alpha * z) for s in (1, -1))
            energy += np.pi / (2 * area * length) * (products * np.cos(d @ k) * decay).sum()
    sheets = z * (1 - erfc(alpha * z)) + np.exp(-((alpha * z) ** 2)) / (alpha * np.sqrt(np.pi))
    return COULOMB * (energy - np.pi / area * (products * sheets).sum())


def relative_rms(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)
