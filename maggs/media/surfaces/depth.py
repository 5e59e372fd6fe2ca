"""How deep points lie within a set of spheres."""

import numpy as np
import scipy  # loads scipy.spatial on first use

from maggs._types import Array
from maggs.media.surfaces.overlaps import with_periodic_images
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
    point_tree = scipy.spatial.KDTree(_in_cell(points, vectors, cell.pbc))
    pairs = point_tree.sparse_distance_matrix(scipy.spatial.KDTree(images), reach, output_type="ndarray")
    point, image, distance = pairs["i"], pairs["j"], pairs["v"]
    np.maximum.at(depths, point, radii[sized][spheres[image]] - distance)
    return depths


def _in_cell(points: Array, vectors: Array, periodic: Array) -> Array:
    cells_away = np.floor(np.einsum("ia,ab->ib", points, np.linalg.inv(vectors))) * periodic
    return points - np.einsum("ib,ba->ia", cells_away, vectors)
