"""Where the centres of mobile charges cannot go: behind walls, into obstacles, and into the cores of fixed atoms."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from integrators.obstacles import NO_PERIOD, Obstacles, gaps_to_nearest
from maggs._runtime import get_num_threads
from maggs._types import Array

_NEAREST_CORES = 4  # of about one size, among which a point's deepest is sought


class PeriodicTree:
    """Finds the nearest of some `points` (points, 3), or of their images, in a box with these `periods` (3,)."""

    def __init__(self, points: Array, periods: Array) -> None:
        self._periods = periods
        self._is_periodic = periods < NO_PERIOD
        self.tree = KDTree(self.wrapped(points), boxsize=np.where(self._is_periodic, periods, 0.0))

    def wrapped(self, points: Array) -> Array:
        """Return the images within the box. A tiny negative number wraps to the period itself, and so twice."""
        return np.where(self._is_periodic, points % self._periods % self._periods, points)

    def nearest(self, points: Array, count: int = 1) -> tuple[Array, Array]:
        """Return the distances and the indices of the `count` nearest, both (..., count)."""
        return self.tree.query(self.wrapped(points), range(1, count + 1), workers=get_num_threads())

    def distances(self, points: Array) -> Array:
        """Return the distance from each of the `points` (..., 3) to the nearest."""
        return self.nearest(points)[0][..., 0]


class Reach(NamedTuple):
    """All that keeps mobile charges away. Lengths are in Å."""

    walls: Array  # (3, 2): the low and the high one along each axis, or ∓∞
    obstacles: Obstacles
    clearance: float  # the least radius of a mobile charge, which keeps its centre from walls and obstacles
    cores: Array  # (fixed atoms, 4): each one's position, and the least distance to which a mobile charge can come

    @property
    def periods(self) -> Array:
        return np.array(self.obstacles.periods)

    def depths(self, points: Array) -> Array:
        """Return how far each of the `points` (points, 3) is at least from any place that a charge can reach.

        It is zero or less at such a place.
        """
        gaps = np.minimum(self.gaps_to_walls(points), gaps_to_nearest(self.obstacles, points).widths)
        return np.maximum(self.clearance - gaps, self._depths_in_cores(points))

    def gaps_to_walls(self, points: Array) -> Array:
        """Return each point's distance from the nearest wall. It is negative behind one, and ∞ without any."""
        gaps = np.full(len(points), np.inf)
        for axis in np.flatnonzero(np.isfinite(self.walls[:, 0])):
            low, high = self.walls[axis]
            period = self.periods[axis]
            from_middle = points[:, axis] - (low + high) / 2
            from_middle -= period * np.round(from_middle / period)
            gaps = np.minimum(gaps, (high - low) / 2 - np.abs(from_middle))
        return gaps

    def _depths_in_cores(self, points: Array) -> Array:
        """Cores are searched by size, or the many small ones near a point would hide a colloid."""
        depths = np.full(len(points), -np.inf)
        cores = self.cores[self.cores[:, 3] > 0]
        sizes = np.floor(2 * np.log2(cores[:, 3]))
        for size in np.unique(sizes):
            alike = cores[sizes == size]
            tree = PeriodicTree(alike[:, :3], self.periods)
            distances, nearest = tree.nearest(points, min(_NEAREST_CORES, len(alike)))
            depths = np.maximum(depths, (alike[nearest, 3] - distances).max(axis=1))
        return depths
