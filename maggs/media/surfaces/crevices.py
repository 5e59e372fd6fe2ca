"""Keeps the smooth surface's solvent out of the crevices where no probe fits.

Let A be the smooth share of each node where a probe's centre fits. Blur it with a Gaussian of width σ. Beside a
flat region the result is Φ(−d/σ), with Φ the normal distribution and d the distance from the region, so
d = −σ Φ⁻¹(blurred) is a distance that is smooth in the atoms' positions. The solvent ends where d is a probe's radius.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from maggs._types import Array
from maggs.lattice import Step
from maggs.media.surfaces.blur import FourierBlur, TileBlur
from maggs.media.surfaces.smooth import SoftSpheres, SurfaceGradient, outside_share, outside_share_gradient
from maggs.media.tiled_box import AnyBox, TiledBox

# How much further than a probe's radius the solvent reaches, in Å. It makes the solvation energies of proteins match
# those on the molecular surface: see calibration/crevice_offset.py.
OFFSET = 0.25
_BLUR = 0.4  # Å: σ, unless the probe is large
_HALF_WIDTH = 0.3  # Å: of the step in A, and of the step in which the solvent ends
_FAINTEST = 1e-10  # a blurred share that is still far above the FFT's rounding
_LEVEL = 1e-15  # about that rounding
_DEEPEST = 4.9  # in σ, where the solvent must have ended: well short of the faintest share


class SolventEdge(NamedTuple):
    """Among one family of links, those on which the solvent is just ending at the sampled point."""

    first_nodes: Array  # (links,): indices in a flat array
    second_nodes: Array
    along: float  # how far the point lies from the first node to the second, from 0 to 1
    log_slopes: Array  # (links,), 1/Å: the derivative of ln(share) by the distance d


class Crevices:
    """The distance d at each node of `box`, for spheres in the box's own frame and a probe's radius, all in Å."""

    def __init__(self, box: AnyBox, centres: Array, radii: Array, probe: float) -> None:
        self._box = box
        self._end = probe + OFFSET + _HALF_WIDTH  # the distance at which no solvent is left
        self._sigma = max(_BLUR, self._end / _DEEPEST)
        self._blur: TileBlur | FourierBlur
        if isinstance(box, TiledBox):
            self._blur = TileBlur(box, self._sigma)
        else:
            self._blur = FourierBlur(box, centres, radii + probe, self._sigma)

        probe_radii = np.where(radii > 0, radii + probe, 0.0)
        self._spheres = SoftSpheres(centres - self._blur.corner, probe_radii, _HALF_WIDTH)
        self._probe_fits = outside_share(self._blur.box, self._spheres, np.zeros(3))  # A
        self._distance = self._distance_from_probes()
        self._is_deep = self._distance > self._end - 2 * _HALF_WIDTH

    def fill(self, share: Array, step: Step, along: float) -> SolventEdge:
        """Take the solvent out of the crevices, in place. `share` holds its values this far `along` each link."""
        first = np.flatnonzero((self._is_deep | self._box.ahead(self._is_deep, step)) & (share > 0))
        second = self._box.nodes_ahead(first, step)
        distance = self._distance.ravel()
        left = self._end - (1 - along) * distance[first] - along * distance[second]
        t = (left / (2 * _HALF_WIDTH)).clip(0, 1)
        share.ravel()[first] *= t * t * t * (10 + t * (6 * t - 15))  # the step of smooth.py
        on_edge = (t > 0) & (t < 1)
        t = t[on_edge]
        log_slopes = -15 / _HALF_WIDTH * (1 - t) ** 2 / (t * (10 + t * (6 * t - 15)))
        return SolventEdge(first[on_edge], second[on_edge], along, log_slopes)

    def gradient(self, edges: list[SolventEdge], by_log_shares: list[Array]) -> SurfaceGradient:
        """An energy's derivatives by the spheres, from those by ln(share) on each link of each edge.

        This is the chain rule, back from the shares through d, the blur and A.
        """
        by_distance = np.zeros(self._distance.shape)
        for edge, by_log_share in zip(edges, by_log_shares, strict=True):
            by_distance.ravel()[edge.first_nodes] += (1 - edge.along) * edge.log_slopes * by_log_share
            by_distance.ravel()[edge.second_nodes] += edge.along * edge.log_slopes * by_log_share

        on_edges = np.flatnonzero(by_distance)
        depth = self._distance.ravel()[on_edges] / self._sigma
        by_blurred = by_distance
        by_blurred.ravel()[on_edges] *= -self._sigma * np.sqrt(2 * np.pi) * np.exp(0.5 * depth**2)

        by_fit, through_gaussian = self._blur.gradient(self._probe_fits, by_blurred)
        by_log_fit = np.multiply(by_fit, self._probe_fits, out=by_fit)
        by_centre, by_strain = outside_share_gradient(self._blur.box, self._spheres, np.zeros(3), by_log_fit)
        return SurfaceGradient(by_centre, by_strain + through_gaussian)

    def _distance_from_probes(self) -> Array:
        """d at each node, in Å. Φ⁻¹ is slow, so it is spared the many nodes where the blur is level."""
        blurred = self._blur.blurred(self._probe_fits)
        varies = (blurred > _LEVEL) & (blurred < 1 - _LEVEL)
        depths = -scipy.special.ndtri(_FAINTEST + (1 - 2 * _FAINTEST) * blurred[varies])
        greatest = -self._sigma * scipy.special.ndtri(_FAINTEST)
        distance = np.copysign(greatest, np.subtract(0.5, blurred, out=blurred), out=blurred)
        distance[varies] = self._sigma * depths
        return distance
