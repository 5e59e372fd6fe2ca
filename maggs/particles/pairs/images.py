"""The atoms of a periodic cell and their images round it, sorted into bins."""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import LANES, kernel
from maggs._types import Array
from maggs.lattice import cell_lengths, times

_BINS_PER_REACH = np.array([1.0, 1.0, 6.0])  # columns along z, cut finely so that a run of bins fits a sphere closely


class Images(NamedTuple):
    """One row for each atom and each of its images."""

    atoms: Array
    turns: Array  # how many of each cell vector to add to the atom's position
    points: Array  # x, y and z from the corner of the bins, as three rows in single precision
    home: Array  # the rows that lie in the cell: one for each atom
    bin_starts: Array
    bin_counts: tuple[int, ...]
    bins_per_length: tuple[float, ...]


def sorted_images(positions: Array, cell: Array, reach: float) -> Images:
    """All that lie within `reach` of the cell."""
    inverse = np.linalg.inv(cell)
    margins = reach * cell_lengths(inverse.T)
    corner = np.minimum(cell, 0).sum(axis=0) - reach
    extent, widths = np.abs(cell).sum(axis=0) + 2 * reach, reach / _BINS_PER_REACH
    while np.ceil(extent / widths).prod() > 16 * len(positions) + 4096:  # a cell of mostly vacuum
        widths *= 1.25
    counts = np.maximum(np.floor(extent / widths), 1).astype(np.int64)
    starts, geometry = np.zeros(counts.prod() + 2, np.int64), np.vstack([cell, inverse, margins, corner])
    images = Images(
        np.empty(0, np.int64),
        np.empty((0, 3), np.int32),
        np.empty((3, 0), np.float32),
        np.empty(len(positions), np.int64),
        starts,
        tuple(counts.tolist()),
        tuple((counts / extent).tolist()),
    )
    _visit_images(positions, geometry, images, False)
    rows = np.cumsum(starts, out=starts)[-1]
    images = images._replace(
        atoms=np.empty(rows, np.int64),
        turns=np.empty((rows, 3), np.int32),
        points=np.zeros((3, rows + LANES), np.float32),
    )
    _visit_images(positions, geometry, images, True)
    return images


@kernel
def _visit_images(positions: Array, geometry: Array, images: Images, filling: bool) -> None:
    """The two passes of a counting sort."""
    cell, inverse, margins, corner = geometry[:3], geometry[3:6], geometry[6], geometry[7]
    counts, scales, starts = images.bin_counts, images.bins_per_length, images.bin_starts
    for atom in range(len(positions)):
        a, b, c = times(positions[atom, 0], positions[atom, 1], positions[atom, 2], inverse)
        for na in range(math.ceil(-margins[0] - a), math.ceil(1 + margins[0] - a)):
            for nb in range(math.ceil(-margins[1] - b), math.ceil(1 + margins[1] - b)):
                for nc in range(math.ceil(-margins[2] - c), math.ceil(1 + margins[2] - c)):
                    x, y, z = times(a + na, b + nb, c + nc, cell)
                    x, y, z = x - corner[0], y - corner[1], z - corner[2]
                    i, j, k = math.floor(x * scales[0]), math.floor(y * scales[1]), math.floor(z * scales[2])
                    if not (0 <= i < counts[0] and 0 <= j < counts[1] and 0 <= k < counts[2]):
                        continue
                    key = (i * counts[1] + j) * counts[2] + k + (1 if filling else 2)
                    row = starts[key]
                    starts[key] += 1
                    if filling:
                        images.atoms[row] = atom
                        images.turns[row, 0], images.turns[row, 1], images.turns[row, 2] = na, nb, nc
                        images.points[0, row], images.points[1, row], images.points[2, row] = x, y, z
                        if na == -math.floor(a) and nb == -math.floor(b) and nc == -math.floor(c):
                            images.home[atom] = row
