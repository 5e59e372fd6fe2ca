"""What a spline misses of a point charge's own energy where ε is smooth but curved. It goes as the spacing.

In ψ = √ε φ, a link of weight w between nodes i and j has the energy of a vacuum's, and two small terms more:

    w ε_ij (φ_i − φ_j)² = w (ψ_i − ψ_j)² + w (κ − 1) (ψ_i − ψ_j)² + w (v_ij ψ_i² + v_ji ψ_j²)

with κ = ε_ij/√(ε_i ε_j) and v_ij = ε_ij/ε_i − κ. A stronger link lowers a charge's energy, to first order by these
terms' value in the charge's vacuum potential. In the continuum κ is 1, and ψ is that of a point and not of a spline. So
the lattice lowers the energy too much. With k Coulomb's constant, a unit charge must get back

    m = (2πk/ε) Σ over families  w × [A × (κ − 1) + B × v],

where κ − 1 and v are summed over the node's two links of the family. A and B depend on the lattice alone. With G the
potential of a unit spline for 4πk = 1, A = ½ Σ (G_i − G_j)² over the family's links, and B = Σ G² − ∫ G²_point.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy  # loads scipy.ndimage on first use

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Step, ahead
from maggs.media.box import Box
from maggs.media.fixed_maps import ROUGH, SampledPermittivity, filter_modes, harmonic_links

_STEEP, _TOO_STEEP = 1.0, 1.5  # changes of ln ε along a link, between which the expansion is given up
_OVERLAPS = np.array([2416, 2 * 1191, 2 * 120, 2]) / 5040  # of a cubic spline with itself, 0 to 3 nodes on

LinkWeights = dict[Step, float]  # each family's conductance for ε = 1


class MissingSelfEnergy:
    """`values` holds what a unit charge's energy lacks at each node of one lattice, in eV."""

    def __init__(self, box: Box, permittivity: SampledPermittivity) -> None:
        self._permittivity = permittivity
        self._weights: LinkWeights = dict(zip(box.network.steps, box.network.weights.tolist(), strict=True))
        self._factor = _validity(box, permittivity) / permittivity.nodes
        self.values = np.zeros(box.grid.shape)
        for step, coefficients in zip(self._weights, _coefficients(self._weights), strict=True):
            for coefficient, part in zip(coefficients, self._parts(step), strict=True):
                self.values += coefficient * part

    def by_strain(self, weight_slopes: dict[Step, Array], summed: Callable[[Array], float]) -> Array:
        """The derivative (3, 3) of `summed(values)`, a linear function, by a strain that changes the links' weights.

        The coefficients depend on all the weights, and are differentiated numerically.
        """
        weights = dict.fromkeys(weight_slopes, 0.0) | self._weights  # a shear may bring in further families
        sums = np.array([[summed(part) for part in self._parts(step)] for step in weights])
        nudge = 1e-5 * max(self._weights.values())
        by_strain = np.zeros((3, 3))
        for step, slope in weight_slopes.items():
            more = _coefficients(weights | {step: weights[step] + nudge})
            less = _coefficients(weights | {step: weights[step] - nudge})
            by_strain += slope * ((more - less) * sums).sum() / (2 * nudge)
        return by_strain

    def _parts(self, step: Step) -> tuple[Array, Array]:
        """κ − 1 and v, each summed over a node's two links of one family, and divided by the node's ε."""
        nodes = self._permittivity.nodes
        steps = list(self._weights)
        links = self._permittivity.links[steps.index(step)] if step in steps else harmonic_links(nodes, step)
        kappa = links / np.sqrt(nodes * ahead(nodes, step))
        both_kappas = kappa + ahead(kappa, step, -1)
        both_links = links + ahead(links, step, -1)
        return self._factor * (both_kappas - 2), self._factor * (both_links / nodes - both_kappas)


def _validity(box: Box, permittivity: SampledPermittivity) -> Array:
    """At each node: one where the expansion holds, and zero near sharp interfaces, where splines are folded instead."""
    logs = np.log(permittivity.nodes)
    steepest = np.zeros(logs.shape)  # change of ln ε to a neighbour
    for step in box.network.steps[:3]:
        changes = np.abs(ahead(logs, step) - logs)
        np.maximum(steepest, np.maximum(changes, ahead(changes, step, -1)), out=steepest)
    validity = ((_TOO_STEEP - steepest) / (_TOO_STEEP - _STEEP)).clip(0, 1)
    validity[(steepest > math.log(ROUGH)) & permittivity.is_on_plateau(permittivity.nodes)] = 0.0
    return scipy.ndimage.minimum_filter(validity, 3, mode=filter_modes(box))


def _coefficients(weights: LinkWeights) -> Array:
    """The energy that a unit charge lacks for a unit of κ − 1 and of v, (families, 2), in eV."""
    steps = np.array(list(weights), float)
    values = np.array(list(weights.values()))
    # The midpoint rule errs as 1/count, since the integrands have a pole. Richardson's rule takes that off.
    sums = 2 * _lattice_sums(steps, values, 24) - _lattice_sums(steps, values, 12)
    return 2 * math.pi * COULOMB * values[:, None] * sums


def _lattice_sums(steps: Array, weights: Array, count: int) -> Array:
    """A and B for each family, (families, 2), as integrals over the Brillouin zone on count³ points.

    In Fourier space G is the spline over the lattice's symbol, and G_point is 1/s, with s = p·Mp the continuum's symbol
    at the phases p. Each of B's two parts diverges at long waves, and only their difference is finite.
    """
    line = 2 * np.pi * (np.arange(count) + 0.5) / count - np.pi
    along_one_axis = np.cos(np.outer(line, range(4))) @ _OVERLAPS
    spline_spectrum = np.einsum("i,j,k->ijk", along_one_axis, along_one_axis, along_one_axis).ravel()
    phases = np.einsum("fa,an->fn", steps, line[np.indices((count,) * 3).reshape(3, -1)])
    differences = 4 * np.sin(phases / 2) ** 2  # the spectrum of a squared difference along each family
    lattice_symbol = np.einsum("f,fn->n", weights, differences)
    continuum_symbol = np.einsum("f,fn->n", weights, phases**2)
    squared_drops = (spline_spectrum * differences / lattice_symbol**2).mean(axis=1)

    # 1/s² = exp(−ts)/s² + (1 − exp(−ts))/s². The first part fits into the zone and cancels the divergence. The second
    # is integrated over all waves, which gives √(πt / det M) / 2π².
    metric = steps.T * weights @ steps  # M
    t = np.linalg.inv(metric).trace()
    of_gaussian = np.exp(-t * continuum_symbol) / continuum_symbol**2
    of_rest = math.sqrt(math.pi * t / np.linalg.det(metric)) / (2 * math.pi**2)
    squares = (spline_spectrum / lattice_symbol**2 - of_gaussian).mean() - of_rest
    return np.column_stack([squared_drops / 2, np.full(len(steps), squares)])
