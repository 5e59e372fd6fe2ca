"""What turns a spline charge's own energy in a map into that of a Born shell.

The spline is taken as a Gaussian of the same width, which has the share f(r) of its charge within r. A shell of
radius a has the same field but within a few spacings. To first order in the changes of ε, their energies differ by the
integral of the difference of D²/ε. With C Coulomb's constant, a unit shell has the spline's energy plus

    − (C/2) ∫₀ᵃ f²/r² dr / ε_in  +  (C/2) ∫ₐ^∞ (1 − f²)/r² dr / ε_out  +  a term for a cap in a lower ε.

ε_in and ε_out are the means of ε with the weights of those two integrals. Going by the mean of ε, and not of 1/ε, never
takes away more than the lattice holds, however high the contrast. If ε_out were ε_in, the two integrals would together
be (Born's energy − the spline's own energy) in ε_in, which `one_body.py` adds. So the table `REST` holds only what
ε_out changes in that, and the cap.

The calculator spreads a shell over hundreds of splines (maggs/media/shells.py), which a move cannot afford. These
tables give one spline the same energy.
"""

import math

import numpy as np
import scipy

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Grid
from maggs.media import born_energy, spiral_directions
from maggs.particles import spread

MEAN, REST = range(2)  # the two maps of each radius
# A cap of the shell that lies in a lower ε costs this share of the gap between Born's energies in the geometric and in
# the arithmetic mean. It is of second order, and fitted to the calculator's shells: see calibration/shell_cap.py.
CAP_SHARE = 0.55
_POINTS = 4096  # of each integral over a ball or a shell
_OUTER_REACH = 5  # in the Gaussian's widths: how far beyond the shell the two fields differ


def shell_maps(grid: Grid, order: int, radius: float, means: Array, logs: Array) -> Array:
    """Return two maps (2, nx, ny, nz) for a unit charge's shell of this `radius` (Å), centred on each node.

    They are the mean ε within the shell, and the rest of its energy in eV: what it has beyond Born's energy in that
    mean. `means` and `logs` are the means of ε and of ln ε round each node, and `order` is that of the splines.
    """
    squared_spacing = float(np.mean(np.square(grid.spacing)))
    width = math.sqrt(order * squared_spacing / 12)  # the spline's standard deviation
    # A mean is blurred by the cells round the nodes (1/12 of a squared spacing along each axis), by the linear weights
    # of its points (1/6) and by the charge's own spline (order/12). Squared radii shrink by three times the sum.
    blur = (0.75 + order / 4) * squared_spacing

    def mean_over(radii: Array, weights: Array, values: Array) -> Array:
        return _spherical_mean(grid, np.sqrt((radii**2 - blur).clip(0)), weights, values)

    steps = (np.arange(_POINTS) + 0.5) / _POINTS

    # Within the shell only the spline has a field.
    inner = radius * steps
    mean = mean_over(inner, (_charge_within(inner, width) / inner) ** 2, means)

    # Outside, the spline's field is the weaker, since some of its charge lies further out still.
    outer = radius + _OUTER_REACH * width * steps
    step = _OUTER_REACH * width / _POINTS
    lacking = 0.5 * ((1 - _charge_within(outer, width) ** 2) / outer**2).clip(1e-300) * step
    outside = COULOMB * lacking.sum() * (1 / mean_over(outer, lacking, means) - 1 / mean)

    on_shell = np.full(_POINTS, radius)
    evenly = np.ones(_POINTS)
    geometric_mean = np.exp(mean_over(on_shell, evenly, logs))
    arithmetic_mean = mean_over(on_shell, evenly, means)
    cap = CAP_SHARE * (born_energy(radius, geometric_mean) - born_energy(radius, arithmetic_mean))
    return np.stack([mean, outside + cap])


def _charge_within(radii: Array, width: float) -> Array:
    """Return the share of a Gaussian charge that lies within these radii."""
    return scipy.special.gammainc(1.5, radii**2 / (2 * width**2))


def _spherical_mean(grid: Grid, radii: Array, weights: Array, values: Array) -> Array:
    """Return the weighted mean of node `values` over points at these `radii` (Å) round each node, by a convolution."""
    heights = 2 * (np.arange(len(radii)) * (math.sqrt(2) - 1) % 1) - 1  # evenly spread, and unrelated to the radii
    points = radii[:, None] * spiral_directions(heights)
    kernel = spread(points / grid.lengths, weights / weights.sum(), values.shape, 2)
    blurred = scipy.fft.irfftn(scipy.fft.rfftn(values) * scipy.fft.rfftn(kernel).real, values.shape)
    return blurred.clip(values.min(), values.max())
