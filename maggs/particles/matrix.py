"""The Coulomb interaction of every two Gaussian clouds as a dense matrix, by Ewald's textbook sum, in Gaussian units.

It is good to about four digits, and only for charges that sum to zero, since it leaves out the background.
"""

import math

import numpy as np
import scipy  # loads scipy.linalg and scipy.special on first use

from maggs._types import Array
from maggs.lattice import cell_heights, cell_lengths, cell_volume
from maggs.particles.boundaries import WorkingCell
from maggs.particles.mesh import reciprocal_cell

_DECAY = 3.0  # Both halves of the sum end where they have fallen to exp(−this²).
_LEAST_SPLIT = 1.5  # The split is at least this many times as wide as any cloud, so that no pair is wider than it.
_MOST_WAVES = 40_000
_BATCH = 256  # rows, or waves


def coulomb_matrix(positions: Array, widths: Array, cell: Array, pbc: Array) -> Array | None:
    """Return the potential (atoms, atoms), in 1/Å, of a unit cloud on each atom at every other and at itself.

    `positions` (atoms, 3), `widths` (atoms,) and the user's `cell` (3, 3) are in Å. The result is None in a cell that
    is so narrow that the sum would take too long, or would need more than each pair's nearest image.
    """
    if not pbc.any():
        return _near_part(positions, widths, None, math.inf)
    vectors = WorkingCell(positions, cell, pbc, accuracy=0.1).vectors(cell)
    split = cell_heights(vectors).min() / (2 * _DECAY)
    highest_wave = 2 * _DECAY / split
    wave_count = highest_wave**3 * cell_volume(vectors) / (12 * np.pi**2)
    if split < _LEAST_SPLIT * widths.max() or wave_count > _MOST_WAVES:
        return None

    matrix = _near_part(positions, widths, vectors, split)
    waves = _half_of_the_waves(vectors, highest_wave)
    for start in range(0, len(waves), _BATCH):
        batch = waves[start : start + _BATCH]
        squares = (batch**2).sum(axis=1)
        amplitudes = np.sqrt(8 * np.pi * np.exp(-squares * split**2 / 4) / (squares * cell_volume(vectors)))
        phases = positions @ batch.T
        modes = np.hstack([amplitudes * np.cos(phases), amplitudes * np.sin(phases)])
        scipy.linalg.blas.dgemm(1.0, modes, modes, 1.0, matrix.T, trans_b=True, overwrite_c=True)
    if not pbc.all():  # what `add_slab_correction` adds for neutral charges
        heights = positions @ vectors[2] / cell_lengths(vectors)[2]
        heights -= heights.mean()
        matrix += np.outer(4 * np.pi / cell_volume(vectors) * heights, heights)
    return matrix


def cloud_potential(distances: Array, joint_widths: Array | float) -> Array:
    """Return erf(r/W)/r, in 1/Å: the interaction of two unit clouds whose squared widths add up to W²."""
    ratios = np.maximum(distances / joint_widths, 1e-8)
    return scipy.special.erf(ratios) / (ratios * joint_widths)


def _near_part(positions: Array, widths: Array, vectors: Array | None, split: float) -> Array:
    """Return each pair's interaction less erf(r/split)/r, for its nearest image in the cell of these `vectors`."""
    matrix = np.empty((len(positions), len(positions)))
    for start in range(0, len(positions), _BATCH):
        rows = slice(start, start + _BATCH)
        offsets = positions[rows, None] - positions
        if vectors is not None:
            offsets -= np.round(offsets @ np.linalg.inv(vectors)) @ vectors
        distances = np.sqrt(np.einsum("ija,ija->ij", offsets, offsets))
        matrix[rows] = cloud_potential(distances, np.hypot(widths[rows, None], widths))
        if vectors is not None:
            matrix[rows] -= cloud_potential(distances, split)
    return matrix


def _half_of_the_waves(vectors: Array, highest_wave: float) -> Array:
    """Return the wave vectors (waves, 3), in 1/Å, that are shorter than `highest_wave`: one of each pair ±k."""
    most = np.floor(highest_wave * cell_lengths(vectors) / (2 * np.pi)).astype(int)
    numbers = np.indices(2 * most + 1).reshape(3, -1).T - most
    waves = numbers[len(numbers) // 2 + 1 :] @ reciprocal_cell(vectors)
    return waves[cell_lengths(waves) < highest_wave]
