"""The atoms of a periodic cell and their images round it, sorted into bins.

With the images written out, a search for neighbours need not know that the cell is periodic or skewed. The bins fill a
Cartesian box round the cell, and are numbered with z running fastest.

Only a *source* is anyone's neighbour: an atom that has a charge. Any other atom has no images, and goes into a second
set of bins that follows the first and is never searched. So a few charges among many neutral atoms cost O(N).
"""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import LANES, inlined, kernel, run_threaded, threads_for
from maggs._types import Array
from maggs.lattice import cell_lengths, times

# The bins form columns along z, which are cut finely so that a run of bins fits a sphere closely.
_BINS_PER_REACH = np.array([1.0, 1.0, 6.0])
_FURTHEST_CELL = 2**30  # since the shifts are int32
_WORK_PER_ATOM = 60  # ns, in one pass
_MOST_PARTS = 4  # that the atoms are cut into for the threads. Each part counts for itself in every bin.


class BinnedImages(NamedTuple):
    """A table with one row for each atom and each of its images, in the order of their bins."""

    atoms: Array  # (rows,): the atom of each row
    shifts: Array  # (rows, 3): how many of each cell vector to add to the atom's position
    points: Array  # (3, rows + LANES) in Å and float32: x, y and z from the corner of the bins, and some padding
    home: Array  # (atoms,): the row of each atom's image that lies in the cell
    bin_starts: Array  # (2 × bins + 1,): bin b has the rows from bin_starts[b] up to bin_starts[b + 1]
    bin_counts: tuple[int, ...]  # along x, y and z
    bins_per_length: tuple[float, ...]  # 1/Å, along x, y and z


def sorted_images(positions: Array, is_source: Array, cell: Array, reach: float) -> BinnedImages:
    """Return all atoms, and the images of the sources that lie within `reach` of the cell, by a counting sort."""
    inverse = np.linalg.inv(cell)
    _refuse_far_atoms(positions, inverse)
    margins = reach * cell_lengths(inverse.T)  # the reach, as a fraction of each cell vector
    corner = np.minimum(cell, 0).sum(axis=0) - reach
    extent = np.abs(cell).sum(axis=0) + 2 * reach
    geometry = np.vstack([cell, inverse, margins, corner])
    bin_counts = _bin_counts(extent, reach, len(positions))
    work = _WORK_PER_ATOM * len(positions)
    parts = min(threads_for(work), _MOST_PARTS)
    cursors = np.zeros((parts, 2 * bin_counts.prod()), np.int64)

    # The first pass only counts, so its table has no rows.
    images = BinnedImages(
        atoms=np.empty(0, np.int64),
        shifts=np.empty((0, 3), np.int32),
        points=np.empty((3, 0), np.float32),
        home=np.empty(len(positions), np.int64),
        bin_starts=np.zeros(cursors.shape[1] + 1, np.int64),
        bin_counts=tuple(bin_counts.tolist()),
        bins_per_length=tuple((bin_counts / extent).tolist()),
    )
    run_threaded(_visit_images, parts, work, positions, is_source, geometry, images, cursors, False)
    np.cumsum(cursors.sum(axis=0), out=images.bin_starts[1:])
    rows = images.bin_starts[-1]
    # Within a bin the parts follow each other, so the order is that of the atoms however many parts there are.
    ends = images.bin_starts[1:]
    for of_part in cursors[::-1]:
        ends = np.subtract(ends, of_part, out=of_part)

    images = images._replace(
        atoms=np.empty(rows, np.int64),
        shifts=np.empty((rows, 3), np.int32),
        points=np.zeros((3, rows + LANES), np.float32),
    )
    run_threaded(_visit_images, parts, work, positions, is_source, geometry, images, cursors, True)
    return images


def _refuse_far_atoms(positions: Array, inverse: Array) -> None:
    """Refuse an atom that is too many cells away. `inverse` is that of the cell."""
    if np.abs(positions).max(initial=0) * np.abs(inverse).sum(axis=0).max() < _FURTHEST_CELL:
        return
    cells_away = np.abs(positions @ inverse).max(axis=1)
    if cells_away.max() >= _FURTHEST_CELL:
        raise ValueError(
            f"positions must lie within {_FURTHEST_CELL:.0e} cells of the origin, got atom {cells_away.argmax()} "
            f"{cells_away.max():.3g} cells away; has the run blown up?"
        )


def _bin_counts(extent: Array, reach: float, atom_count: int) -> Array:
    """Return the number of bins along x, y and z. A cell of mostly vacuum gets wider bins, to keep them few."""
    most_bins = 16 * atom_count + 4096
    widths = reach / _BINS_PER_REACH
    while np.ceil(extent / widths).prod() > most_bins:
        widths *= 1.25
    return np.maximum(np.floor(extent / widths), 1).astype(np.int64)


@kernel
def _visit_images(
    start: int,
    stop: int,
    positions: Array,
    is_source: Array,
    geometry: Array,
    images: BinnedImages,
    cursors: Array,
    filling: bool,
) -> None:
    """Make either pass of the counting sort, for some parts of the atoms. `cursors` has the shape (parts, 2 × bins).

    The first pass counts there the images that each part has in each bin. In the second, which is `filling` the table,
    they are the rows to write to next.
    """
    count = len(positions)
    for part in range(start, stop):
        for atom in range(count * part // len(cursors), count * (part + 1) // len(cursors)):
            _visit_atom(atom, positions, is_source[atom], geometry, images, cursors[part], filling)


@inlined
def _visit_atom(
    atom: int, positions: Array, is_source: bool, geometry: Array, images: BinnedImages, cursors: Array, filling: bool
) -> None:
    cell = geometry[:3]
    inverse = geometry[3:6]
    margins = geometry[6]
    corner = geometry[7]
    counts = images.bin_counts
    bins_per_length = images.bins_per_length
    a, b, c = times(positions[atom, 0], positions[atom, 1], positions[atom, 2], inverse)
    # Take every shift that leaves the fractional coordinates between −margin and 1 + margin.
    for shift_a in range(math.ceil(-margins[0] - a), math.ceil(1 + margins[0] - a)):
        for shift_b in range(math.ceil(-margins[1] - b), math.ceil(1 + margins[1] - b)):
            for shift_c in range(math.ceil(-margins[2] - c), math.ceil(1 + margins[2] - c)):
                is_home = shift_a == -math.floor(a) and shift_b == -math.floor(b) and shift_c == -math.floor(c)
                if not (is_home or is_source):
                    continue
                x, y, z = times(a + shift_a, b + shift_b, c + shift_c, cell)
                x -= corner[0]
                y -= corner[1]
                z -= corner[2]
                i = math.floor(x * bins_per_length[0])
                j = math.floor(y * bins_per_length[1])
                k = math.floor(z * bins_per_length[2])
                if not (0 <= i < counts[0] and 0 <= j < counts[1] and 0 <= k < counts[2]):
                    continue

                bin_index = (i * counts[1] + j) * counts[2] + k
                if not is_source:
                    bin_index += counts[0] * counts[1] * counts[2]
                row = cursors[bin_index]
                cursors[bin_index] += 1
                if filling:
                    images.atoms[row] = atom
                    images.shifts[row, 0] = shift_a
                    images.shifts[row, 1] = shift_b
                    images.shifts[row, 2] = shift_c
                    images.points[0, row] = x
                    images.points[1, row] = y
                    images.points[2, row] = z
                    if is_home:
                        images.home[atom] = row
