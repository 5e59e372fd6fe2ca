"""Keeps the smooth surface's solvent out of the crevices where no probe fits.

Let A be the smooth share of each node where a probe's centre fits. Blur it with a Gaussian of width σ. Beside a
flat region the result is Φ(−d/σ), with Φ the normal distribution and d the distance from the region, so
d = −σ Φ⁻¹(blurred) is a distance that is smooth in the atoms' positions. The solvent ends where d is a probe's radius.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from maggs._types import Array
from maggs.lattice import ShapedGrid, Step, ahead, cell_lengths, even_axis
from maggs.media.box import Box
from maggs.media.surfaces.smooth import Pull, SoftSpheres, outside_pull, outside_share
from maggs.solvers import forward_fft, inverse_fft

# In Å. The offset was chosen so that the solvation energies of proteins match those on the molecular surface.
_BLUR, _HALF_WIDTH, _OFFSET = 0.4, 0.3, 0.25
_FAINTEST = 1e-10  # a blurred share that is still far above the FFT's rounding
_DEEPEST = 4.9  # in σ, where the solvent must have ended: well short of the faintest share
_KERNEL_REACH = 7.5  # in σ


class Edge(NamedTuple):
    """The points of one sample of the links where the solvent is just ending."""

    ends: tuple[Array, Array]  # the links' two nodes, in a flat array
    point: float  # how far along the links
    log_slopes: Array  # of the factor, by the distance


class Crevices:
    def __init__(self, box: Box, centres: Array, radii: Array, probe: float) -> None:
        self._shape, self._end = box.grid.shape, probe + _OFFSET + _HALF_WIDTH
        self._strains = bool(box.periodic.any())
        self._sigma = max(_BLUR, self._end / _DEEPEST)
        self._box, first = _blur_box(box, centres, radii + probe + 4 * self._sigma)
        self._spheres = SoftSpheres(centres - first @ box.local_cell, (radii + probe) * (radii > 0), _HALF_WIDTH)
        low, high = np.maximum(first, 0), np.minimum(first + self._box.grid.shape, self._shape)
        self._shared, self._own = (tuple(map(slice, low - start, high - start)) for start in (0, first))
        self._fits = outside_share(self._box, self._spheres, np.zeros(3))
        self._places, self._offsets, self._weights = _gaussian(self._box, self._sigma)
        kernel = np.bincount(self._places, self._weights, self._fits.size)
        self._transfer = forward_fft(kernel.reshape(self._fits.shape)).real
        blurred = self._blur(self._fits)[self._own]
        self._distance = np.full(self._shape, self._sigma * scipy.special.ndtri(_FAINTEST))
        self._distance[self._shared] = -self._sigma * scipy.special.ndtri(_FAINTEST + (1 - 2 * _FAINTEST) * blurred)
        self._deep = self._distance > self._end - 2 * _HALF_WIDTH

    def close(self, share: Array, step: Step, point: float) -> Edge:
        """Lower the solvent's `share` at this point of each link, in place."""
        links = np.flatnonzero((self._deep | ahead(self._deep, step)) & (share > 0))
        nodes = [index + along for index, along in zip(np.unravel_index(links, self._shape), step, strict=True)]
        beyond, distance = np.ravel_multi_index(nodes, self._shape, mode="wrap"), self._distance.ravel()
        t = ((self._end - (1 - point) * distance[links] - point * distance[beyond]) / (2 * _HALF_WIDTH)).clip(0, 1)
        share.ravel()[links] *= t * t * t * (10 + t * (6 * t - 15))
        edge = (t > 0) & (t < 1)
        t = t[edge]
        log_slopes = -15 / _HALF_WIDTH * (1 - t) ** 2 / (t * (10 + t * (6 * t - 15)))
        return Edge((links[edge], beyond[edge]), point, log_slopes)

    def pull(self, edges: list[Edge], weights: list[Array]) -> Pull:
        """`weights` are the energy's derivatives by the logarithm of each edge's shares."""
        by_distance, by_blurred = np.zeros(self._shape), np.zeros(self._fits.shape)
        for edge, weight in zip(edges, weights, strict=True):
            for nodes, part in zip(edge.ends, (1 - edge.point, edge.point), strict=True):
                by_distance.ravel()[nodes] += part * edge.log_slopes * weight
        slope = -self._sigma * np.sqrt(2 * np.pi) * np.exp(0.5 * (self._distance[self._shared] / self._sigma) ** 2)
        by_blurred[self._own] = by_distance[self._shared] * slope
        # The blur is its own adjoint.
        gradient, virial = outside_pull(self._box, self._spheres, np.zeros(3), self._fits * self._blur(by_blurred))
        if self._strains:  # a strain moves the nodes under the Gaussian
            spectrum = forward_fft(by_blurred) * forward_fft(self._fits).conj()
            by_weight = inverse_fft(spectrum, by_blurred.shape).ravel()[self._places]
            by_log_weight = self._weights * (by_weight - (self._weights * by_weight).sum())
            virial -= np.einsum("i,ia,ib->ab", by_log_weight, self._offsets, self._offsets) / self._sigma**2
        return Pull(gradient, virial)

    def _blur(self, values: Array) -> Array:
        return inverse_fft(forward_fft(values) * self._transfer, values.shape)


def _blur_box(box: Box, centres: Array, reaches: Array) -> tuple[Box, Array]:
    """The box, but even along its open axes and just round the spheres; and its first node among the box's."""
    indices = np.einsum("ia,ab->ib", centres, np.linalg.inv(box.local_cell))
    steps = np.outer(reaches, 1 / np.array(box.grid.spacing))
    first = np.where(box.periodic, 0, np.floor((indices - steps).min(axis=0))).astype(int)
    needed = (np.ceil((indices + steps).max(axis=0)) - first).astype(int)
    shape = np.where(box.periodic, box.grid.shape, [scipy.fft.next_fast_len(n, real=True) for n in needed])
    grid = ShapedGrid(box.node_cell, [even_axis(int(count)) for count in shape])
    return Box(grid, box.node_cell, box.anchor, box.first + first), first


def _gaussian(box: Box, sigma: float) -> tuple[Array, Array, Array]:
    """The nodes round node 0 in a flat array, their Cartesian offsets, and their weights."""
    half = np.ceil(_KERNEL_REACH * sigma * cell_lengths(box.to_indices.T)).astype(int)
    steps = np.indices(2 * half + 1).reshape(3, -1) - half[:, None]
    offsets = np.einsum("bi,ba->ia", steps, box.node_cell)
    weights = np.exp(-0.5 * (cell_lengths(offsets) / sigma) ** 2)
    return np.ravel_multi_index(tuple(steps), box.grid.shape, mode="wrap"), offsets, weights / weights.sum()
