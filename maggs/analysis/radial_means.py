"""The mean potential and charge density of Gaussian charges over spheres round the middle of the cell.

Everything is in Gaussian units: lengths in Å, charges in e, potentials in e/Å and densities in e/Å³. The mean over a
sphere depends only on how far each charge is from the centre. So a frame just adds to a histogram of charge by
distance, and the means are worked out once, at the end.
"""

import math

import numpy as np
import scipy

from maggs._types import Array
from maggs.analysis.gaussians import BINS_PER_SIGMA, TAIL, add_to_bins
from maggs.lattice import cell_heights, cell_lengths, cell_volume

_LEAST_RADIUS = 1e-3  # standard deviations: the formulas divide by the radius and by the distance
_PAIRS_AT_ONCE = 10**6  # of a sphere and a bin, which bounds the memory


class RadialBins:
    """Gathers charges by their distance from the middle of the cell, and finds their means over spheres.

    The caller keeps the sums, in an array of shape (2, count). Its first row is the histogram of charge. Its second
    row has just two entries: the potential of the charges beyond the bins, which is uniform over the spheres, and the
    mean charge density of a periodic cell, which its background cancels.

    Args:
        radii: of the spheres, in rising order.
        smearing: each Gaussian's standard deviation.
        pbc: which cell vectors are periodic.
    """

    def __init__(self, radii: Array, smearing: float, pbc: Array) -> None:
        self.radii = radii
        self._smearing = smearing
        self._pbc = pbc
        self._width = smearing / BINS_PER_SIGMA
        self.count = int((radii[-1] + TAIL * smearing) / self._width) + 3

    def add(self, fractions: Array, charges: Array, cell: Array, sums: Array) -> None:
        """Add one frame's charges, at the fractional coordinates (atoms, 3), to `sums`."""
        reach = (self.count - 2) * self._width
        distances, atoms = _distances_from_middle(fractions, cell, self._pbc, reach)
        image_charges = charges[atoms]
        is_near = distances < reach
        add_to_bins(distances[is_near] / self._width, image_charges[is_near], sums[0])
        sums[1, 0] += (image_charges[~is_near] / distances[~is_near]).sum()
        if self._pbc.all():
            sums[1, 1] += charges.sum() / cell_volume(cell)

    def sphere_means(self, sums: Array) -> Array:
        """Turn the sums of several blocks of frames, (blocks, 2, count), into shape (blocks, 2, spheres).

        The two rows are then the potential and the density, each summed over the block's frames. If any axis is
        periodic, the potential is zero on the last sphere.
        """
        histograms = sums[:, 0]
        far_potentials = sums[:, 1, :1]
        cell_densities = sums[:, 1, 1:2]
        distances = np.arange(self.count) * self._width

        batches = 1 + len(self.radii) * self.count // _PAIRS_AT_ONCE
        pieces = []
        for radii in np.array_split(self.radii, batches):
            if len(radii):
                pieces.append(np.einsum("bd,qdr->bqr", histograms, _unit_means(radii, distances, self._smearing)))
        means = np.concatenate(pieces, axis=2)

        # A uniform background of density −ρ has the potential 2πρr²/3.
        means[:, 0] += far_potentials + 2 * np.pi / 3 * cell_densities * self.radii**2
        if self._pbc.any():
            means[:, 0] -= means[:, 0, -1:].copy()
        return means


def _distances_from_middle(fractions: Array, cell: Array, pbc: Array, reach: float) -> tuple[Array, Array]:
    """The distances of all periodic images within `reach`, and of some beyond; and the index of each one's atom."""
    atoms = np.arange(len(fractions))
    offsets = fractions - 0.5
    limits = reach / cell_heights(cell)  # as fractions of each cell vector
    for axis in np.flatnonzero(pbc):
        offsets[:, axis] -= np.round(offsets[:, axis])
        furthest = math.ceil(limits[axis] - 0.5)
        shifts = np.arange(-furthest, furthest + 1)
        kept, shift_index = np.nonzero(np.abs(offsets[:, axis, None] + shifts) <= limits[axis])
        atoms = atoms[kept]
        offsets = offsets[kept] + np.outer(shifts[shift_index], np.eye(3)[axis])
    return cell_lengths(offsets @ cell), atoms


def _unit_means(radii: Array, distances: Array, smearing: float) -> Array:
    """The mean potential and density over spheres, for a unit Gaussian at each distance; (2, distances, radii).

    For a sphere of radius r and a charge at the distance a, the potential is [F(r + a) − F(r − a)]/2ra, where
    F′(x) = erf(x/σ√2). The density is [g(r − a) − g(r + a)]/4πra, where g is the Gaussian in one dimension.
    """
    r = np.maximum(radii, _LEAST_RADIUS * smearing)
    a = np.maximum(distances, _LEAST_RADIUS * smearing)[:, None]

    def gaussian(x: Array) -> Array:
        return np.exp(-0.5 * (x / smearing) ** 2) / (math.sqrt(2 * math.pi) * smearing)

    def integral_of_erf(x: Array) -> Array:
        return x * scipy.special.erf(x / (math.sqrt(2) * smearing)) + 2 * smearing**2 * gaussian(x)

    potential = integral_of_erf(r + a) - integral_of_erf(r - a)
    density = (gaussian(r - a) - gaussian(r + a)) / (2 * np.pi)
    return np.stack([potential, density]) / (2 * r * a)
