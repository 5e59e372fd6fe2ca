"""LAMMPS's boundary-element solver for ions in a dielectric slit."""

import itertools
import sys

import numpy as np

from benchmarks.lammps_surfaces import WATER, Job, print_fastest

WALL = 2.0


def _walls(job: Job, patch: float) -> tuple[list[tuple], list[tuple[float, float]]]:
    """A square net of patches on each wall, with normals into the water."""
    side, period, gap = job["cell"][0], job["cell"][2], float(job["gap"])
    count = round(side / patch)
    each = (side / count) ** 2, WATER - WALL, (WATER + WALL) / 2, 1, 0
    rows = []
    for height, normal in ((0, 1), (gap, -1)):
        for x, y in (np.indices((count, count)).reshape(2, -1).T + 0.5) * side / count:
            rows.append((2, 0, x, y, height, 0, 0, normal, *each))
    return rows, [(0, side), (0, side), (-1, period - 1)]


if __name__ == "__main__":
    trials = itertools.product((3.0, 2.2, 1.8), (7.0, 10.0, 13.0), (1e-4, 1e-5, 2e-6))
    print_fastest(sys.argv[1], float(sys.argv[2]), _walls, trials)
