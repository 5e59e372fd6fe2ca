"""The field beyond the ends of the open axes.

The flux of a net charge Q leaves through the outermost nodes, where a background of −Q takes it up. What the
field holds further out is then ½ S Q², and S, the elastance of the outside, depends on the lattice alone.
"""

import math
from functools import lru_cache

import numpy as np
import scipy  # loads scipy.special on first use

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import AXIS_STEPS, Axis, Network
from maggs.media.box import Box
from maggs.media.energy.term import Term
from maggs.solvers import inverse_symbol


def end_weights(box: Box, permittivity: Array) -> Array:
    """Each node's share of the flux that leaves. Far out, the field is equally strong in every medium."""
    if permittivity.ndim == 0:
        return box.end_weights
    weights = box.end_weights * permittivity
    return np.divide(weights, weights.sum(), out=weights)


def elastance(box: Box, permittivity: Array) -> float:
    """S, in V/e."""
    if not box.periodic.any():
        far = np.einsum("ijk,ijk->", box.end_weights, permittivity) if permittivity.ndim else permittivity
        return 4 * np.pi * COULOMB * _missing_potential(box.network.axes, tuple(box.network.weights)) / float(far)
    # A charged slab's field never ends. As in the Coulomb sum, it counts as zero what a sheet at the origin has.
    index = int(np.flatnonzero(~box.periodic)[0])
    ends = np.moveaxis(np.broadcast_to(permittivity, box.grid.shape), index, 0)[[0, -1]].mean(axis=(1, 2))
    steps = (box.network.axes[index].positions[[0, -1]] + box.first[index]) * [-1, 1]
    layer = box.network.weights[index] * box.grid.size / box.grid.shape[index]  # its conductance for ε = 1
    return -4 * np.pi * COULOMB * float(ends @ steps / (layer * ends.sum() ** 2))


def boundary_term(elastance: float, charge: float) -> Term:
    """The energy beyond the ends, for this background. Round a slab, S goes as one over the area."""
    energy = 0.5 * elastance * charge**2
    return Term(energy, by_strain=-energy * np.eye(3))


@lru_cache(maxsize=4)
def _missing_potential(axes: tuple[Axis, ...], weights: tuple[float, ...]) -> float:
    """A unit charge's own potential on an endless even lattice, less that in the middle of this one."""
    network = Network(axes, np.ones(3), AXIS_STEPS, np.array(weights), np.ones(3))
    # Watson's integral, ∫ Π exp(−2wt) I₀(2wt) dt, by the trapezoidal rule in log t.
    times = np.exp(np.arange(-120, 241) / 4) / network.weights.mean()
    endless = (times * scipy.special.i0e(2 * np.outer(network.weights, times)).prod(axis=0)).sum() / 4
    # The background is the whole volume, which drops out with the constant mode, less the inner volume.
    at_middle = [axis.modes[1][len(axis.widths) // 2] for axis in network.axes]
    inner = [axis.widths[1:-1] @ axis.modes[1][1:-1] for axis in network.axes]
    shell = math.prod(own.sum() for own in network.widths) - math.prod(own[1:-1].sum() for own in network.widths)
    inverse, own = inverse_symbol(network), 0.0
    for first, second, factor in ((at_middle, at_middle, 1), (at_middle, inner, 2 / shell), (inner, inner, shell**-2)):
        x, y, z = map(np.multiply, first, second)
        own += factor * (x @ np.einsum("ijk,k->ij", inverse, z) @ y)
    return float(endless - own)
