"""An ion with a Born radius, as a charged shell: its points, and its energy with itself.

Where ε is uniform round it, a shell has the field and feels the field of a point charge.
"""

import math
from functools import cache

import numpy as np

from maggs._types import Array

_PITCH = 1.2  # between its points, in spacings: the splines then merge into a smooth shell
_MOST_POINTS = 1024


def shell_size(radius: float, spacing: float) -> int:
    """How many points. They come in whole groups, so that a small strain does not change them."""
    return min(32 * math.ceil(4 * math.pi * (radius / (_PITCH * spacing)) ** 2 / 32), _MOST_POINTS)


@cache
def shell_directions(count: int) -> Array:
    """Unit vectors in opposite pairs, along a Fibonacci spiral, and as isotropic as the sphere to second order."""
    turns = np.arange(count // 2)
    z, angle = (2 * turns + 1) / count, turns * math.pi * (3 - math.sqrt(5))
    half = np.column_stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])
    for _ in range(20):
        left, _, right = np.linalg.svd(half, full_matrices=False)
        half = left @ right
        half /= np.linalg.norm(half, axis=1)[:, None]
    return np.vstack([half, -half])


@cache
def shell_coupling(count: int) -> Array:
    """K, such that a shell of radius a whose points carry q s / count has the energy q² sᵀKs / 2a."""
    directions = shell_directions(count)
    distances = np.linalg.norm(directions[:, None] - directions, axis=2)
    inverse = 1 / (distances + np.diag(np.full(count, np.inf)))
    # Each point's term with itself is what gives a uniform shell its exact potential.
    return (inverse + np.diag(count - inverse.sum(axis=1))) / count**2
