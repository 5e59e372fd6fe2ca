"""Gives a point charge its own energy where ε is smooth but curved, which a spline misses in proportion to the spacing.

In ψ = √ε φ, a link of weight w between nodes i and j has the energy of a vacuum's, and two small terms more:

    w ε_ij (φ_i − φ_j)² = w (ψ_i − ψ_j)² + w (κ − 1) (ψ_i − ψ_j)² + w (v_ij ψ_i² + v_ji ψ_j²)

with κ = ε_ij/√(ε_i ε_j) and v_ij = ε_ij/ε_i − κ. To first order, each lowers a charge's energy by its value in the
charge's vacuum potential. In the continuum κ is 1, and the sum of ψ² is that of a point and not of a spline.
"""

import math

import numpy as np
import scipy  # loads scipy.ndimage on first use

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Step, ahead
from maggs.media.energy.charges import CompactCharges, Samples
from maggs.media.energy.strain import WeightSlopes
from maggs.media.energy.term import Term
from maggs.media.fixed_map import ROUGH, filter_modes, harmonic_links
from maggs.media.medium import Surroundings

_STEEP, _TOO_STEEP = 1.0, 1.5  # changes of ln ε along a link, between which the expansion is given up
_OVERLAPS = np.array([2416, 2 * 1191, 2 * 120, 2]) / 5040  # of a cubic spline with itself, 0 to 3 nodes on

Weights = dict[Step, float]


class Curvature:
    """What a unit charge's energy lacks, at each node of one lattice."""

    def __init__(self, surroundings: Surroundings) -> None:
        self.surroundings, network = surroundings, surroundings.box.network
        self._weights: Weights = dict(zip(network.steps, network.weights.tolist(), strict=True))
        self._trust = _smoothness(surroundings) / surroundings.permittivity.nodes
        self._lacking = np.zeros(self._trust.shape)
        for step, coefficients in zip(self._weights, _coefficients(self._weights), strict=True):
            for coefficient, part in zip(coefficients, self._parts(step), strict=True):
                self._lacking += coefficient * part

    def term(self, charges: CompactCharges, slopes: WeightSlopes) -> Term:
        q = charges.site_charges * (np.arange(len(charges.site_charges)) < len(charges.points))
        lacking, gradients = charges.sample(self._lacking)
        term = charges.site_term(float((q**2 * lacking).sum()), Samples(2 * q * lacking, q[:, None] * gradients))
        if not slopes:
            return term
        weights, nudge = dict.fromkeys(slopes, 0.0) | self._weights, 1e-5 * max(self._weights.values())
        moments = [[(q**2 * charges.sample(part).values).sum() for part in self._parts(step)] for step in weights]
        for step, slope in slopes.items():
            more, less = (_coefficients(weights | {step: weights[step] + change}) for change in (nudge, -nudge))
            term += Term(by_strain=slope * ((more - less) * moments).sum() / (2 * nudge))
        return term

    def _parts(self, step: Step) -> tuple[Array, Array]:
        """κ − 1 and v, summed over each node's two links of a family, in the node's medium."""
        (nodes, links), steps = self.surroundings.permittivity, list(self._weights)
        links = links[steps.index(step)] if step in steps else harmonic_links(nodes, step)
        ratios = links / np.sqrt(nodes * ahead(nodes, step))
        ratios += ahead(ratios, step, -1)
        return self._trust * (ratios - 2), self._trust * ((links + ahead(links, step, -1)) / nodes - ratios)


def _smoothness(surroundings: Surroundings) -> Array:
    """One where the expansion holds, and zero near sharp interfaces, where splines are folded instead."""
    nodes, box = surroundings.permittivity.nodes, surroundings.box
    logs, steepest = np.log(nodes), np.zeros(nodes.shape)
    for step in box.network.steps[:3]:
        changes = np.abs(ahead(logs, step) - logs)
        np.maximum(steepest, np.maximum(changes, ahead(changes, step, -1)), out=steepest)
    is_edge = (steepest > math.log(ROUGH)) & np.isin(nodes.astype(np.float32), surroundings.plateaus)
    trust = np.where(is_edge, 0.0, ((_TOO_STEEP - steepest) / (_TOO_STEEP - _STEEP)).clip(0, 1))
    return scipy.ndimage.minimum_filter(trust, 3, mode=filter_modes(box))


def _coefficients(weights: Weights) -> Array:
    """The energy that a unit charge lacks, for each family and each of its two parts, in eV."""
    steps, values = np.array(list(weights), float), np.array(list(weights.values()))
    # The midpoint rule errs as 1/count, since the integrands have a pole.
    return 2 * math.pi * COULOMB * values[:, None] * (2 * _sums(steps, values, 24) - _sums(steps, values, 12))


def _sums(steps: Array, weights: Array, count: int) -> Array:
    """Over the lattice: half of (ψ_i − ψ_j)² for each family, and ψ² less a point's. Both are Fourier integrals."""
    line = 2 * np.pi * (np.arange(count) + 0.5) / count - np.pi
    overlap = np.cos(np.outer(line, range(4))) @ _OVERLAPS
    spline = np.einsum("i,j,k->ijk", overlap, overlap, overlap).ravel()
    phases = np.einsum("fa,an->fn", steps, line[np.indices((count,) * 3).reshape(3, -1)])
    differences = 4 * np.sin(phases / 2) ** 2
    lattice, continuum = (np.einsum("f,fn->n", weights, symbol) for symbol in (differences, phases**2))
    # The point is a Gaussian that fits the Brillouin zone, plus a rest whose integral is known.
    metric = steps.T * weights @ steps
    width = np.linalg.inv(metric).trace()
    rest = math.sqrt(math.pi * width / np.linalg.det(metric)) / (2 * math.pi**2)
    squares = (spline / lattice**2 - np.exp(-width * continuum) / continuum**2).mean() - rest
    return np.column_stack([(spline * differences / lattice**2).mean(axis=1) / 2, np.full(len(steps), squares)])
