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
from maggs.media.box import Box, layers_at_ends
from maggs.solvers import inverse_symbol


def end_weights(box: Box, permittivity: Array) -> Array:
    """Each node's share of the flux that leaves. `permittivity` is one number, or the values at the nodes.

    Far out, the field is equally strong in every medium, so the flux goes as ε.
    """
    if permittivity.ndim == 0:
        return box.end_weights
    weights = box.end_weights * permittivity
    return np.divide(weights, weights.sum(), out=weights)


def elastance(box: Box, permittivity: Array) -> float:
    """S, in V/e, for a box with open axes."""
    if box.periodic.any():
        return _slab_elastance(box, permittivity)
    far_permittivity = np.einsum("ijk,ijk->", box.end_weights, permittivity) if permittivity.ndim else permittivity
    missing = _missing_potential(box.network.axes, tuple(box.network.weights))
    return 4 * np.pi * COULOMB * missing / float(far_permittivity)


def _slab_elastance(box: Box, permittivity: Array) -> float:
    """A charged slab's field never ends. As in the Coulomb sum, a lone sheet at the origin counts as having no energy.

    So S takes off what such a sheet's field holds within the lattice. With the ends at the distances d₁ and d₂ from
    the origin and the area A, S = −4πk (ε₁d₁ + ε₂d₂) / (A (ε₁ + ε₂)²).
    """
    (axis,) = box.open_axes
    at_ends = layers_at_ends(np.broadcast_to(permittivity, box.grid.shape), axis).mean(axis=(1, 2))
    steps_to_ends = (box.network.axes[axis].positions[[0, -1]] + box.first[axis]) * [-1, 1]
    area_over_step = box.network.weights[axis] * box.grid.size / box.grid.shape[axis]
    return -4 * np.pi * COULOMB * float(at_ends @ steps_to_ends / (area_over_step * at_ends.sum() ** 2))


@lru_cache(maxsize=4)
def _missing_potential(axes: tuple[Axis, ...], weights: tuple[float, ...]) -> float:
    """A unit charge's own potential on an endless even lattice, less that in the middle of this one, for 4πk/ε = 1."""
    network = Network(axes, np.ones(3), AXIS_STEPS, np.array(weights), np.ones(3))
    return _own_potential_if_endless(network.weights) - _own_potential_in_middle(network)


def _own_potential_if_endless(weights: Array) -> float:
    """Watson's integral, ∫ Π exp(−2wt) I₀(2wt) dt over the three axes' weights w, by the trapezoidal rule in ln t."""
    log_step = 0.25
    times = np.exp(log_step * np.arange(-120, 241)) / weights.mean()
    integrand = scipy.special.i0e(2 * np.outer(weights, times)).prod(axis=0)
    return float((times * integrand).sum() * log_step)


def _own_potential_in_middle(network: Network) -> float:
    """Twice the energy of a unit charge on the middle node with its background, as a sum over the lattice's modes.

    The background is the whole volume, which drops out with the constant mode, less the inner volume. Both the charge
    and the inner volume are products of one factor an axis, and so are their amplitudes.
    """
    charge = [axis.modes[1][len(axis.widths) // 2] for axis in network.axes]
    inner = [axis.widths[1:-1] @ axis.modes[1][1:-1] for axis in network.axes]
    whole_volume = math.prod(widths.sum() for widths in network.widths)
    inner_volume = math.prod(widths[1:-1].sum() for widths in network.widths)
    density = 1 / (whole_volume - inner_volume)
    inverse_eigenvalues = inverse_symbol(network)

    def interaction(first: list[Array], second: list[Array]) -> float:
        x, y, z = map(np.multiply, first, second)
        return float(x @ np.einsum("ijk,k->ij", inverse_eigenvalues, z) @ y)

    return (
        interaction(charge, charge) + 2 * density * interaction(charge, inner) + density**2 * interaction(inner, inner)
    )
