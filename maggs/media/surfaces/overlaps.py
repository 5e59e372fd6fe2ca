"""Lists the spheres that overlap each atom's, periodic images included."""

import itertools
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import cell_lengths

_BINS_PER_REACH = np.array([2.0, 2.0, 4.0])  # Along z they make runs, so that finer ones cost nothing.


class Spheres(NamedTuple):
    """First the atoms' spheres, and then the periodic images that may touch them."""

    centres: Array  # (spheres, 3), Å
    radii: Array  # (spheres,), Å
    starts: Array  # (atoms + 1,): atom i is overlapped by neighbours[starts[i] : starts[i + 1]]
    neighbours: Array  # indices of spheres
    atoms: Array  # (spheres,): the atom that each sphere is an image of


class _Bins(NamedTuple):
    """Spheres, sorted into bins that are numbered with z running fastest."""

    table: Array  # (spheres, 4): x, y and z from the bins' corner, and the radius
    spheres: Array  # (spheres,): the index of each row's sphere
    starts: Array  # bin b has the rows from starts[b] up to starts[b + 1]


def overlapping_spheres(centres: Array, radii: Array, cell: Array, periodic: Array) -> Spheres:
    """For atoms that lie within `cell` (3, 3), which repeats along the axes of the mask `periodic`."""
    count = len(radii)
    reach = 2 * radii.max(initial=0)
    centres, atoms = with_periodic_images(centres, reach, cell, periodic)
    radii = radii[atoms]
    starts, neighbours = spheres_that_meet(centres[:count], radii[:count], centres, radii, are_the_first=True)
    return Spheres(centres, radii, starts, neighbours, atoms)


def spheres_that_meet(
    points: Array, reaches: Array, centres: Array, radii: Array, *, are_the_first: bool = False
) -> tuple[Array, Array]:
    """For each of the `points` (n, 3), the spheres that come within its reach. Return two arrays, as in `Spheres`.

    If the points `are_the_first` of the centres, none lists itself.
    """
    starts = np.zeros(len(points) + 1, np.int64)
    if not (len(points) and len(centres)):
        return starts, np.empty(0, np.int64)
    corner = centres.min(axis=0)
    furthest = reaches + radii.max()
    widths = furthest.max() / _BINS_PER_REACH
    while (np.ptp(centres, axis=0) // widths + 1).prod() > 16 * len(centres) + 4096:  # They lie far apart.
        widths *= 1.5
    in_bins = ((centres - corner) / widths).astype(int)
    counts = in_bins.max(axis=0) + 1
    bin_numbers = np.ravel_multi_index(tuple(in_bins.T), counts)
    order = np.argsort(bin_numbers, kind="stable")
    bin_starts = np.append(0, np.bincount(bin_numbers, minlength=counts.prod()).cumsum())
    bins = _Bins(np.column_stack([centres - corner, radii])[order], order, bin_starts)

    # For each point: the first bin to search along x, y and z, and then the bins before which to stop.
    places = points - corner
    lowest = np.floor((places - furthest[:, None]) / widths).clip(0, counts)
    highest = np.floor((places + furthest[:, None]) / widths + 1).clip(0, counts)
    searched = np.hstack([lowest, highest]).astype(int)
    given = np.column_stack([places, reaches]), searched, bins, counts, are_the_first, starts
    run_threaded(_find_spheres, len(points), 1000 * len(points), *given, np.empty(0, np.int64))
    found = np.empty(np.cumsum(starts, out=starts)[-1], np.int64)
    if len(found):
        run_threaded(_find_spheres, len(points), 1000 * len(points), *given, found)
    return starts, found


def with_periodic_images(centres: Array, reach: float, cell: Array, periodic: Array) -> tuple[Array, Array]:
    """The `centres` (n, 3), then their images within `reach` of the cell; and the centre that each comes from."""
    inverse = np.linalg.inv(cell)
    fractions = centres @ inverse
    margins = reach * cell_lengths(inverse.T)  # the reach, as a fraction of the cell along each axis
    cells_out = np.ceil(margins).astype(int) * periodic
    all_centres = [centres]
    all_sources = [np.arange(len(centres))]
    for image in itertools.product(*(range(-count, count + 1) for count in cells_out)):
        if any(image):
            near_along = np.abs(fractions + image - 0.5) < 0.5 + margins
            near = near_along[:, periodic].all(axis=1)
            all_centres.append(centres[near] + image @ cell)
            all_sources.append(np.flatnonzero(near))
    return np.concatenate(all_centres), np.concatenate(all_sources)


@inlined
def offset_to(centres: Array, sphere: int, x: float, y: float, z: float) -> tuple[float, float, float]:
    """The vector from the point (x, y, z) to a sphere's centre."""
    return centres[sphere, 0] - x, centres[sphere, 1] - y, centres[sphere, 2] - z


@kernel
def _find_spheres(
    start: int,
    stop: int,
    points: Array,
    searched: Array,
    bins: _Bins,
    bin_counts: Array,
    skips_itself: bool,
    starts: Array,
    found: Array,
) -> None:
    """While `found` is empty, count the spheres of point i in starts[i + 1]. Then, with those summed up, list them."""
    table = bins.table
    for point in range(start, stop):
        count = 0
        for i in range(searched[point, 0], searched[point, 3]):
            for j in range(searched[point, 1], searched[point, 4]):
                column = (i * bin_counts[1] + j) * bin_counts[2]
                for row in range(bins.starts[column + searched[point, 2]], bins.starts[column + searched[point, 5]]):
                    x, y, z = offset_to(table, row, points[point, 0], points[point, 1], points[point, 2])
                    reach = points[point, 3] + table[row, 3]
                    if x * x + y * y + z * z < reach * reach and not (skips_itself and bins.spheres[row] == point):
                        if len(found):
                            found[starts[point] + count] = bins.spheres[row]
                        count += 1
        if not len(found):
            starts[point + 1] = count
