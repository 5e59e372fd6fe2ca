"""Lists the spheres that overlap each atom's, periodic images included."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.spatial on first use

from maggs._runtime import inlined, kernel
from maggs._types import Array
from maggs.lattice import cell_lengths


class Spheres(NamedTuple):
    """First the atoms' spheres, and then the periodic images that may touch them."""

    centres: Array  # (spheres, 3), Å
    radii: Array  # (spheres,), Å
    starts: Array  # (atoms + 1,): atom i is overlapped by neighbours[starts[i] : starts[i + 1]]
    neighbours: Array  # indices of spheres
    atoms: Array  # (spheres,): the atom that each sphere is an image of


def overlapping_spheres(centres: Array, radii: Array, cell: Array, periodic: Array) -> Spheres:
    """For atoms that lie within `cell` (3, 3), which repeats along the axes of the mask `periodic`."""
    count = len(radii)
    reach = 2 * radii.max(initial=0)
    centres, atoms = with_periodic_images(centres, reach, cell, periodic)
    radii = radii[atoms]
    near_pairs = scipy.spatial.KDTree(centres).query_pairs(reach, output_type="ndarray")
    starts = np.zeros(len(radii) + 2, np.int64)
    neighbours = np.empty(2 * len(near_pairs), np.int64)
    _list_overlaps(near_pairs, centres, radii, starts, neighbours)
    return Spheres(centres, radii, starts[: count + 1], neighbours, atoms)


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
def _list_overlaps(pairs: Array, centres: Array, radii: Array, starts: Array, neighbours: Array) -> None:
    """Sort the `pairs` that overlap by sphere, in two passes: one counts, and one fills.

    Sphere i is counted in starts[i + 2]. The running sum then leaves its start in starts[i + 1], and filling moves
    that on to its end, which is the start of the next.
    """
    for filling in (False, True):
        for row in range(len(pairs)):
            i, j = pairs[row, 0], pairs[row, 1]
            x, y, z = offset_to(centres, j, centres[i, 0], centres[i, 1], centres[i, 2])
            if x * x + y * y + z * z >= (radii[i] + radii[j]) ** 2:
                continue
            for own, other in ((i, j), (j, i)):
                if filling:
                    neighbours[starts[own + 1]] = other
                    starts[own + 1] += 1
                else:
                    starts[own + 2] += 1
        if not filling:
            for sphere in range(2, len(starts)):
                starts[sphere] += starts[sphere - 1]
