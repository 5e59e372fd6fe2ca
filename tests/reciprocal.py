"""Sums over wave vectors of exact structure factors, for systems too large for `ewald`."""

import numpy as np
from ewald import COULOMB
from MDAnalysis.lib.formats.libdcd import DCDFile
from MDAnalysis.lib.mdamath import triclinic_vectors
from MDAnalysisTests.datafiles import DCD_TRICLINIC
from scipy.special import erfc


def true_cell(group):
    """CHARMM's file holds a symmetric matrix."""
    trajectory = group.universe.trajectory
    if trajectory.filename != DCD_TRICLINIC:
        return triclinic_vectors(group.dimensions, dtype=float)
    return [frame.unitcell[[[0, 1, 3], [1, 2, 4], [3, 4, 5]]] for frame in DCDFile(DCD_TRICLINIC)][trajectory.ts.frame]


def gaussian_modes(group, sigma, reach=5.0):
    """The cell, the mode numbers, the wave vectors and the Fourier coefficients of the potential in V."""
    cell = true_cell(group)
    fractions = group.positions.astype(float) @ np.linalg.inv(cell)
    modes = [
        np.arange(-n, n + 1) for n in np.ceil(reach / sigma * np.linalg.norm(cell, axis=1) / (2 * np.pi)).astype(int)
    ]
    x, y, z = (
        np.exp(-2j * np.pi * np.outer(numbers, column)) for numbers, column in zip(modes, fractions.T, strict=True)
    )
    half = np.array([(y * (row * group.charges)) @ z.T for row in x[len(x) // 2 :]])
    structure = np.concatenate([half[:0:-1, ::-1, ::-1].conj(), half])
    waves = np.stack(np.meshgrid(*modes, indexing="ij"), -1) @ (2 * np.pi * np.linalg.inv(cell).T)
    squares = (waves**2).sum(axis=-1)
    kernel = np.exp(-0.5 * sigma**2 * squares) / np.where(squares > 0, squares, np.inf)
    return cell, modes, waves, 4 * np.pi * COULOMB / np.linalg.det(cell) * kernel * structure


def on_nodes(coefficients, modes, shape):
    phases = [np.exp(2j * np.pi * np.outer(np.arange(n) / n, numbers)) for n, numbers in zip(shape, modes, strict=True)]
    return np.einsum("abc,ia,jb,kc->ijk", coefficients, *phases, optimize=True).real


def ewald_at_sites(group, points):
    """The potential and field of point charges, in V and V/Å."""
    heights = 1 / np.linalg.norm(np.linalg.inv(triclinic_vectors(group.dimensions)), axis=0)
    sigma = 0.5 * heights.min() / 6
    cell, _, waves, coefficients = gaussian_modes(group, sigma, reach=6.0)
    alpha, q, potentials, fields = np.sqrt(0.5) / sigma, COULOMB * group.charges, [], []
    for point in points.astype(float):
        terms = coefficients * np.exp(1j * waves @ point)
        d = (point - group.positions) @ np.linalg.inv(cell)
        d = (d - np.round(d)) @ cell
        r = np.linalg.norm(d, axis=1)
        own = 2 * alpha / np.sqrt(np.pi) * q[r == 0].sum() + np.pi * q.sum() / (alpha**2 * np.linalg.det(cell))
        d, near, r = d[r > 0], q[r > 0], r[r > 0]
        potentials.append(terms.real.sum() + (near * erfc(alpha * r) / r).sum() - own)
        strength = near * (erfc(alpha * r) / r + 2 * alpha / np.sqrt(np.pi) * np.exp(-((alpha * r) ** 2))) / r**2
        fields.append(np.tensordot(terms.imag, waves, 3) + strength @ d)
    return np.array(potentials), np.array(fields)
