"""What turns a spline charge's own energy in a map into that of a Born shell.

The two have the same field but within a few spacings. To first order in the changes of ε, their energies differ by the
integral of (D² of the spline − D² of the shell)/ε over that region. The part inside the shell goes by the mean of ε,
which never takes away more than the lattice holds, however high the contrast.
"""

import math

import numpy as np
import scipy

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Grid
from maggs.particles import spread

MEAN, REST = range(2)  # the two maps of each radius
# A cap of the shell that lies in a lower ε costs this share of the gap between Born's energies in the geometric and in
# the arithmetic mean. It is of second order, and fitted to MaggsCalculator's shells at spheres of ε = 2 to 1000.
_CAP = 0.55
_POINTS = 4096


def shell_maps(grid: Grid, order: int, radius: float, means: Array, logs: Array) -> Array:
    """From the means of ε and of ln ε round each node: the mean ε within a shell there, and the rest of its energy."""
    squared_spacing = float(np.mean(np.square(grid.spacing)))
    width = math.sqrt(order * squared_spacing / 12)

    def mean_over(radii: Array, weights: Array, values: Array) -> Array:
        # The nodes, the sampling of the points and the charge's spline all blur this, so it is shrunk to match.
        radii = np.sqrt((radii**2 - (0.75 + order / 4) * squared_spacing).clip(0))
        turns = np.arange(_POINTS)
        up, angle = 2 * (turns * (math.sqrt(2) - 1) % 1) - 1, turns * math.pi * (3 - math.sqrt(5))
        points = radii[:, None] * np.column_stack(
            [np.sqrt(1 - up**2) * np.cos(angle), np.sqrt(1 - up**2) * np.sin(angle), up]
        )
        kernel = spread(points / grid.lengths, weights / weights.sum(), values.shape, 2)
        blurred = scipy.fft.irfftn(scipy.fft.rfftn(values) * scipy.fft.rfftn(kernel).real, values.shape)
        return blurred.clip(values.min(), values.max())

    steps = (np.arange(_POINTS) + 0.5) / _POINTS
    inner, outer, on_shell = radius * steps, radius + 5 * width * steps, np.full(_POINTS, radius)
    within, beyond = (scipy.special.gammainc(1.5, r**2 / (2 * width**2)) for r in (inner, outer))  # a Gaussian's charge
    lacking = 0.5 * ((1 - beyond**2) / outer**2).clip(1e-300) * 5 * width / _POINTS
    mean = mean_over(inner, (within / inner) ** 2, means)
    rest = lacking.sum() * (1 / mean_over(outer, lacking, means) - 1 / mean)
    cap = np.exp(-mean_over(on_shell, on_shell, logs)) - 1 / mean_over(on_shell, on_shell, means)
    return np.stack([mean, COULOMB * (rest + _CAP * cap / (2 * radius))])
