"""How deep points lie within a set of spheres."""

import numpy as np

from maggs._types import Array
from maggs.lattice import cell_lengths
from maggs.media.surfaces.overlaps import spheres_that_meet, with_periodic_images
from maggs.media.system import UserCell


def depths_within(points: Array, centres: Array, radii: Array, cell: UserCell) -> Array:
    """How far each of the `points` (n, 3) lies within the sphere that covers it best, in Å; zero outside all.

    The true surface of the spheres is no nearer. They have Cartesian `centres` (spheres, 3), and repeat with the cell.
    """
    depths = np.zeros(len(points))
    sized = radii > 0
    if not (sized.any() and len(points)):
        return depths
    vectors = cell.compact_vectors()
    reach = radii.max()
    images, spheres = with_periodic_images(_in_cell(centres[sized], vectors, cell.pbc), reach, vectors, cell.pbc)
    points, radii = _in_cell(points, vectors, cell.pbc), radii[sized][spheres]
    starts, covering = spheres_that_meet(points, np.zeros(len(points)), images, radii)
    covered = np.repeat(np.arange(len(points)), np.diff(starts))
    np.maximum.at(depths, covered, radii[covering] - cell_lengths(points[covered] - images[covering]))
    return depths


def _in_cell(points: Array, vectors: Array, periodic: Array) -> Array:
    cells_away = np.floor(np.einsum("ia,ab->ib", points, np.linalg.inv(vectors))) * periodic
    return points - np.einsum("ib,ba->ia", cells_away, vectors)
