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
from maggs.media.surfaces.smooth import SoftSpheres, SurfaceGradient, outside_share, outside_share_gradient
from maggs.solvers import forward_fft, inverse_fft

# How much further than a probe's radius the solvent reaches, in Å. It makes the solvation energies of proteins match
# those on the molecular surface: see calibration/crevice_offset.py.
OFFSET = 0.25
_BLUR = 0.4  # Å: σ, unless the probe is large
_HALF_WIDTH = 0.3  # Å: of the step in A, and of the step in which the solvent ends
_FAINTEST = 1e-10  # a blurred share that is still far above the FFT's rounding
_DEEPEST = 4.9  # in σ, where the solvent must have ended: well short of the faintest share
_KERNEL_REACH = 7.5  # in σ


class SolventEdge(NamedTuple):
    """Among one family of links, those on which the solvent is just ending at the sampled point."""

    first_nodes: Array  # (links,): indices in a flat array
    second_nodes: Array
    along: float  # how far the point lies from the first node to the second, from 0 to 1
    log_slopes: Array  # (links,), 1/Å: the derivative of ln(share) by the distance d


class _Gaussian(NamedTuple):
    """The blur's kernel, round node 0."""

    nodes: Array  # (points,): indices in a flat array
    offsets: Array  # (points, 3), Å
    weights: Array  # (points,), with a sum of 1


class Crevices:
    """The distance d at each node of `box`, for spheres in the box's own frame and a probe's radius, all in Å.

    The blur takes Fourier transforms, so it runs on a box of its own: an even one, just round the spheres.
    """

    def __init__(self, box: Box, centres: Array, radii: Array, probe: float) -> None:
        self._shape = box.grid.shape
        self._is_strained_with_cell = bool(box.periodic.any())
        self._end = probe + OFFSET + _HALF_WIDTH  # the distance at which no solvent is left
        self._sigma = max(_BLUR, self._end / _DEEPEST)

        self._blur_box, first = _box_round(box, centres, radii + probe + 4 * self._sigma)
        self._in_box, self._in_blur_box = _shared_nodes(self._shape, self._blur_box.grid.shape, first)
        probe_radii = np.where(radii > 0, radii + probe, 0.0)
        self._spheres = SoftSpheres(centres - first @ box.local_cell, probe_radii, _HALF_WIDTH)
        self._probe_fits = outside_share(self._blur_box, self._spheres, np.zeros(3))  # A

        self._gaussian = _gaussian(self._blur_box, self._sigma)
        kernel = np.bincount(self._gaussian.nodes, self._gaussian.weights, self._probe_fits.size)
        self._kernel_spectrum = forward_fft(kernel.reshape(self._probe_fits.shape)).real

        self._distance = self._distance_from_probes()
        self._is_deep = self._distance > self._end - 2 * _HALF_WIDTH

    def fill(self, share: Array, step: Step, along: float) -> SolventEdge:
        """Take the solvent out of the crevices, in place. `share` holds its values this far `along` each link."""
        first = np.flatnonzero((self._is_deep | ahead(self._is_deep, step)) & (share > 0))
        second = _nodes_ahead(first, step, self._shape)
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
        by_distance = np.zeros(self._shape)
        for edge, by_log_share in zip(edges, by_log_shares, strict=True):
            by_distance.ravel()[edge.first_nodes] += (1 - edge.along) * edge.log_slopes * by_log_share
            by_distance.ravel()[edge.second_nodes] += edge.along * edge.log_slopes * by_log_share

        depth = self._distance[self._in_box] / self._sigma
        distance_by_blurred = -self._sigma * np.sqrt(2 * np.pi) * np.exp(0.5 * depth**2)
        by_blurred = np.zeros(self._probe_fits.shape)
        by_blurred[self._in_blur_box] = by_distance[self._in_box] * distance_by_blurred

        by_log_fit = self._probe_fits * self._blur(by_blurred)  # the blur is its own adjoint
        by_centre, by_strain = outside_share_gradient(self._blur_box, self._spheres, np.zeros(3), by_log_fit)
        if self._is_strained_with_cell:
            by_strain += self._kernel_by_strain(by_blurred)
        return SurfaceGradient(by_centre, by_strain)

    def _distance_from_probes(self) -> Array:
        """d at each node, in Å. Beyond the blur's box it is as negative as it can be."""
        blurred = self._blur(self._probe_fits)[self._in_blur_box]
        distance = np.full(self._shape, self._sigma * scipy.special.ndtri(_FAINTEST))
        distance[self._in_box] = -self._sigma * scipy.special.ndtri(_FAINTEST + (1 - 2 * _FAINTEST) * blurred)
        return distance

    def _kernel_by_strain(self, by_blurred: Array) -> Array:
        """What comes from the Gaussian's weights, (3, 3): a strain moves the nodes under it."""
        nodes, offsets, weights = self._gaussian
        correlation = forward_fft(by_blurred) * forward_fft(self._probe_fits).conj()
        by_weight = inverse_fft(correlation, by_blurred.shape).ravel()[nodes]
        by_log_weight = weights * (by_weight - (weights * by_weight).sum())  # their sum stays 1
        return -np.einsum("i,ia,ib->ab", by_log_weight, offsets, offsets) / self._sigma**2

    def _blur(self, values: Array) -> Array:
        return inverse_fft(forward_fft(values) * self._kernel_spectrum, values.shape)


def _box_round(box: Box, centres: Array, reaches: Array) -> tuple[Box, Array]:
    """The box, but even along its open axes and just round the spheres; and its first node among the box's."""
    indices = np.einsum("ia,ab->ib", centres, np.linalg.inv(box.local_cell))
    reach_in_steps = np.outer(reaches, 1 / np.array(box.grid.spacing))
    lowest = np.floor((indices - reach_in_steps).min(axis=0))
    highest = np.ceil((indices + reach_in_steps).max(axis=0))
    first = np.where(box.periodic, 0, lowest).astype(int)
    quick_counts = [scipy.fft.next_fast_len(int(count), real=True) for count in highest - first]
    shape = np.where(box.periodic, box.grid.shape, quick_counts)
    grid = ShapedGrid(box.node_cell, [even_axis(int(count)) for count in shape])
    return Box(grid, box.node_cell, box.anchor, box.first + first), first


def _shared_nodes(
    shape: tuple[int, ...], other_shape: tuple[int, ...], other_first: Array
) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The nodes that two boxes share, as slices of the one and of the other."""
    low = np.maximum(other_first, 0)
    high = np.minimum(other_first + other_shape, shape)
    return tuple(map(slice, low, high)), tuple(map(slice, low - other_first, high - other_first))


def _nodes_ahead(nodes: Array, step: Step, shape: tuple[int, ...]) -> Array:
    """The nodes one step on from these. Both are indices in a flat array."""
    indices = [index + along for index, along in zip(np.unravel_index(nodes, shape), step, strict=True)]
    return np.asarray(np.ravel_multi_index(indices, shape, mode="wrap"))


def _gaussian(box: Box, sigma: float) -> _Gaussian:
    half_counts = np.ceil(_KERNEL_REACH * sigma * cell_lengths(box.to_indices.T)).astype(int)
    steps = np.indices(2 * half_counts + 1).reshape(3, -1) - half_counts[:, None]
    offsets = np.einsum("bi,ba->ia", steps, box.node_cell)
    weights = np.exp(-0.5 * (cell_lengths(offsets) / sigma) ** 2)
    nodes = np.asarray(np.ravel_multi_index(tuple(steps), box.grid.shape, mode="wrap"))
    return _Gaussian(nodes, offsets, weights / weights.sum())
