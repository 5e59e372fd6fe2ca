"""An ion with a Born radius, as a charged shell: its points, and its energy with itself.

Where ε is uniform round it, a shell has the field and feels the field of a point charge.
"""

import math
from functools import cache

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB

_PITCH = 1.2  # between its points, in spacings: the splines then merge into a smooth shell
_GROUP = 32  # points come in whole groups, so that a small strain does not change their number
_MOST_POINTS = 1024
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def born_energy(radius: float | Array, permittivity: float | Array) -> Array:
    """The energy k / (2aε) of a shell of unit charge and radius a (Å) in a uniform medium, in eV."""
    return np.asarray(COULOMB / (2 * radius * permittivity))


def spiral_directions(heights: Array) -> Array:
    """Unit vectors (n, 3) with these z components, each a golden angle further round the z axis than the last.

    For evenly spread heights they cover the sphere evenly.
    """
    angles = np.arange(len(heights)) * _GOLDEN_ANGLE
    across = np.sqrt(1 - heights**2)
    return np.column_stack([across * np.cos(angles), across * np.sin(angles), heights])


def shell_size(radius: float, spacing: float) -> int:
    """How many points a shell needs on a lattice."""
    needed = 4 * math.pi * (radius / (_PITCH * spacing)) ** 2
    return min(_GROUP * math.ceil(needed / _GROUP), _MOST_POINTS)


@cache
def shell_directions(count: int) -> Array:
    """Unit vectors (count, 3) in opposite pairs, whose second moments are as isotropic as the sphere's."""
    upper = spiral_directions((2 * np.arange(count // 2) + 1) / count)
    for _ in range(20):  # make the second moments equal, then the lengths, and so on until both are
        left, _, right = np.linalg.svd(upper, full_matrices=False)
        upper = left @ right
        upper /= np.linalg.norm(upper, axis=1)[:, None]
    return np.vstack([upper, -upper])


@cache
def shell_coupling(count: int) -> Array:
    """K (count, count), such that a shell of radius a whose points carry q s / count has the energy k q² sᵀKs / 2a."""
    directions = shell_directions(count)
    distances = np.linalg.norm(directions[:, None] - directions, axis=2)
    np.fill_diagonal(distances, np.inf)
    between_points = 1 / distances
    # Each point's term with itself is what gives a uniform shell its exact potential.
    with_itself = count - between_points.sum(axis=1)
    return (between_points + np.diag(with_itself)) / count**2
