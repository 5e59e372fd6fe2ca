"""The Gaussian blur of `crevices`: by Fourier transforms on a plain lattice, and axis by axis on tiles.

Both have a `box` of their own, on which they take values, and give their result on the nodes of the medium's.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.fft on first use

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice import TILE, TILE_NODES, ShapedGrid, cell_lengths, even_axis
from maggs.media.box import Box
from maggs.media.tiled_box import TiledBox
from maggs.solvers import forward_fft, inverse_fft

_KERNEL_REACH = 7.5  # in σ
_PLANE = TILE * TILE
_STRIDES = ((_PLANE, TILE, 1), (TILE, _PLANE, 1), (1, _PLANE, TILE))  # in a tile: along each axis, and across it


class _Gaussian(NamedTuple):
    """The blur's kernel, round node 0."""

    nodes: Array  # (points,): indices in a flat array
    offsets: Array  # (points, 3), Å
    weights: Array  # (points,), with a sum of 1


class FourierBlur:
    """Of width `sigma`, for values that are 1 beyond the spheres at `centres` with `radii`. All are in Å.

    Attributes:
        box: an even one, just round the spheres.
        corner: its first node, in the frame of the medium's box.
    """

    def __init__(self, box: Box, centres: Array, radii: Array, sigma: float) -> None:
        self._shape = box.grid.shape
        self._is_strained_with_cell = bool(box.periodic.any())
        self._sigma = sigma
        self.box, first = _box_round(box, centres, radii + 4 * sigma)
        self.corner = first @ box.local_cell
        self._in_box, self._in_own_box = _shared_nodes(self._shape, self.box.grid.shape, first)
        self._gaussian = _gaussian(self.box, sigma)
        kernel = np.bincount(self._gaussian.nodes, self._gaussian.weights, self.box.grid.size)
        self._kernel_spectrum = forward_fft(kernel.reshape(self.box.grid.shape)).real

    def blurred(self, values: Array) -> Array:
        result = np.ones(self._shape)
        result[self._in_box] = self._convolved(values)[self._in_own_box]
        return result

    def gradient(self, values: Array, by_blurred: Array) -> tuple[Array, Array]:
        """An energy's derivatives by the `values`, and (3, 3) by a strain that moves the nodes under the Gaussian."""
        on_own_box = np.zeros(values.shape)
        on_own_box[self._in_own_box] = by_blurred[self._in_box]
        by_strain = self._kernel_by_strain(values, on_own_box) if self._is_strained_with_cell else np.zeros((3, 3))
        return self._convolved(on_own_box), by_strain  # the blur is its own adjoint

    def _convolved(self, values: Array) -> Array:
        return inverse_fft(forward_fft(values) * self._kernel_spectrum, values.shape)

    def _kernel_by_strain(self, values: Array, by_blurred: Array) -> Array:
        nodes, offsets, weights = self._gaussian
        correlation = forward_fft(by_blurred) * forward_fft(values).conj()
        by_weight = inverse_fft(correlation, by_blurred.shape).ravel()[nodes]
        by_log_weight = weights * (by_weight - (weights * by_weight).sum())  # their sum stays 1
        return -np.einsum("i,ia,ib->ab", by_log_weight, offsets, offsets) / self._sigma**2


class TileBlur:
    """The same on each level of a composite lattice that atoms lie on.

    Beyond a level's tiles, the values count as zero. In the solvent, the result is large either way. Only where a
    focus's tiles end across the surface does that fill a crevice a little more.
    """

    corner = np.zeros(3)

    def __init__(self, box: TiledBox, sigma: float) -> None:
        self.box = box
        self._sigma = sigma
        self._in_solvent = slice(box.lattice.spans[box.solute_depth].start)  # the tiles of all other levels

    def blurred(self, values: Array) -> Array:
        result = self._along((0, 1, 2), values)
        result[self._in_solvent] = 1.0
        return result

    def gradient(self, values: Array, by_blurred: Array) -> tuple[Array, Array]:
        """A strain does not move these nodes."""
        by_value = self._along((2, 1, 0), by_blurred)
        by_value[self._in_solvent] = 0.0
        return by_value, np.zeros((3, 3))

    def _along(self, axes: tuple[int, ...], values: Array) -> Array:
        lattice = self.box.lattice
        for axis in axes:
            result = np.empty(values.shape)
            for depth in self.box.solute_depths:
                span = lattice.spans[depth]
                weights = _gaussian_line(self._sigma / (2**depth * self.box.spacing))
                count = span.stop - span.start
                given = span.start, lattice.neighbours, axis, _STRIDES[axis], weights, values.ravel(), result.ravel()
                make_layers = partial(np.empty, (len(weights) + TILE, _PLANE))
                run_threaded(_blur_tiles, count, 3 * count * TILE_NODES, *given, scratch=make_layers)
            values = result
        return values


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


def _gaussian(box: Box, sigma: float) -> _Gaussian:
    half_counts = np.ceil(_KERNEL_REACH * sigma * cell_lengths(box.to_indices.T)).astype(int)
    steps = np.indices(2 * half_counts + 1).reshape(3, -1) - half_counts[:, None]
    offsets = np.einsum("bi,ba->ia", steps, box.node_cell)
    weights = np.exp(-0.5 * (cell_lengths(offsets) / sigma) ** 2)
    nodes = np.asarray(np.ravel_multi_index(tuple(steps), box.grid.shape, mode="wrap"))
    return _Gaussian(nodes, offsets, weights / weights.sum())


def _gaussian_line(sigma: float) -> Array:
    """The weights along one axis, with a sum of 1. `sigma` is in spacings."""
    reach = math.ceil(_KERNEL_REACH * sigma)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return weights / weights.sum()


@kernel
def _blur_tiles(
    start: int,
    stop: int,
    first: int,
    neighbours: Array,
    axis: int,
    strides: tuple[int, int, int],
    weights: Array,
    values: Array,
    result: Array,
    layers: Array,
) -> None:
    """Gather the `layers` across the axis that a tile's blur reaches, and sum them. The last layer holds that sum."""
    along, aside, above = strides
    reach = len(weights) // 2
    last = len(layers) - 1
    for tile in range(first + start, first + stop):
        for layer in range(last):
            place = layer - reach
            source = tile * TILE_NODES
            for _ in range(abs(place // TILE)):
                source = neighbours[source // TILE_NODES, axis, 1 if place > 0 else 0]
            is_there = source > 0
            source += place % TILE * along
            for a in range(TILE):
                for b in range(TILE):
                    value = values[np.uint64(source + a * aside + b * above)]
                    layers[np.uint64(layer), a * TILE + b] = value if is_there else 0.0
        for place in range(TILE):
            for node in range(_PLANE):
                layers[last, node] = 0.0
            for term in range(len(weights)):
                for node in range(_PLANE):
                    layers[last, node] += weights[term] * layers[np.uint64(place + term), node]
            for a in range(TILE):
                for b in range(TILE):
                    node = tile * TILE_NODES + place * along + a * aside + b * above
                    result[np.uint64(node)] = layers[last, a * TILE + b]
