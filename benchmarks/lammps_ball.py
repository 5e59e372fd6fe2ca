"""LAMMPS's boundary-element solver for ions round a dielectric ball."""

import itertools
import sys

import numpy as np

from benchmarks.lammps_surfaces import WATER, Job, print_fastest

OIL = 2.0


def _ball(job: Job, patch: float) -> tuple[list[tuple], list[tuple[float, float]]]:
    """Patches on a Fibonacci spiral, with normals into the water."""
    side, radius = float(job["side"]), float(job["radius"])
    count = round(4 * np.pi * radius**2 / patch**2)
    up, angles = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    normals = np.column_stack([np.sqrt(1 - up**2) * np.cos(angles), np.sqrt(1 - up**2) * np.sin(angles), up])
    each = 4 * np.pi * radius**2 / count, WATER - OIL, (WATER + OIL) / 2, 1, 1 / radius
    return [(2, 0, *side / 2 + radius * normal, *normal, *each) for normal in normals], [(0, side)] * 3


if __name__ == "__main__":
    trials = itertools.product((4.0, 3.0, 2.2), (10.0, 16.0, 22.0), (1e-4, 1e-5))
    print_fastest(sys.argv[1], float(sys.argv[2]), _ball, trials)
