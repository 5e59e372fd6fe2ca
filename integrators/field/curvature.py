"""What a point charge's spline misses of its own energy, where the permittivity is smooth but not uniform.

With L = ln ε, two nearby points a distance r apart interact by (C/√(εε′)) (1/r + r (∇²L/4 + |∇L|²/8) + a constant). A
point's own energy holds only the constant. A spline is close to a Gaussian cloud, of the variance σ² along each axis,
and so holds the mean of the other terms too. The corrections take off only C/(2σ√π) over the ε of the cloud's mean L.
To first order in σ, that leaves too much by

    (C σ / 2ε√π) (3/4 |∇L|² + 13/12 ∇²L).

The calculator mends the same fault of its own splines and links in maggs/media/discrete/curvature.py.
"""

import math

import numpy as np
from scipy import ndimage

from maggs._types import Array
from maggs._units import COULOMB

# The second differences of ln ε between which the expansion is given up. A sharp boundary has larger ones.
_CURVED, _TOO_CURVED = 0.1, 0.2


def missing_own_energy(logs: Array, spacing: Array, order: int) -> Array:
    """Return what to add to a unit charge's energy at each node, in eV, from ln ε on a periodic lattice."""
    squared_gradient = np.zeros(logs.shape)
    laplacian = np.zeros(logs.shape)
    sharpest = np.zeros(logs.shape)
    for axis, step in enumerate(spacing):
        ahead, behind = np.roll(logs, -1, axis), np.roll(logs, 1, axis)
        second_difference = ahead - 2 * logs + behind
        squared_gradient += ((ahead - behind) / (2 * step)) ** 2
        laplacian += second_difference / step**2
        sharpest = np.maximum(sharpest, np.abs(second_difference))

    sharpest = ndimage.maximum_filter(sharpest, 3, mode="wrap")
    validity = ((_TOO_CURVED - sharpest) / (_TOO_CURVED - _CURVED)).clip(0, 1)
    width = math.sqrt(order * np.mean(spacing**2) / 12)
    excess = COULOMB * width / (2 * math.sqrt(math.pi)) * (3 / 4 * squared_gradient + 13 / 12 * laplacian)
    return -validity * excess * np.exp(-logs)
