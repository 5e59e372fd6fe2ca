"""Samples a map that is fixed in space, given as a number, an array or a function, onto a lattice."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.ndimage on first use
from numpy.typing import ArrayLike

from maggs._checks import positive_array
from maggs._types import Array
from maggs.lattice import cell_lengths
from maggs.media.box import Box
from maggs.media.shapes import DielectricSlab, DielectricSphere

MapFunction = Callable[[Array, Array, Array], ArrayLike]
MapLike = ArrayLike | MapFunction  # what users pass: a number, a 3D array spanning the cell, or a function of (x, y, z)
FixedMap = Array | MapFunction  # the same, checked

_ROUGH = 1.1  # the ratio of ε among neighbouring nodes beyond which a link is sampled finely
_SAMPLES = 16  # lines through a rough link's face, and points along each


class SampledMap(NamedTuple):
    nodes: Array
    links: Array


def parse_map(name: str, value: MapLike, *, or_zero: bool = False) -> FixedMap:
    """A function as it is, or a private copy of a number or a 3D array."""
    if callable(value):
        return value
    array = positive_array(name, value, or_zero=or_zero).copy()
    if array.ndim not in (0, 3) or not array.size:
        raise ValueError(
            f"{name} must be a number, a function or a 3D array spanning the cell, got shape {array.shape}"
        )
    return array


def sample_nodes(name: str, source: FixedMap, box: Box, cell: Array, *, or_zero: bool = False) -> Array:
    """The map at the nodes. An array spans `cell`; beyond it, with open boundaries, its edge continues."""
    if not callable(source) and (source.ndim == 0 or (box.periodic and source.shape == box.grid.shape)):
        return np.array(np.broadcast_to(source, box.grid.shape))
    points = np.stack(box.grid.coordinates(), axis=-1) + box.corner
    if callable(source):
        return _evaluate(name, source, box, points, or_zero)
    indices = np.moveaxis(points * (source.shape / cell_lengths(cell)), -1, 0)
    return scipy.ndimage.map_coordinates(source, indices, order=1, mode="grid-wrap" if box.periodic else "nearest")


def sample_permittivity(source: FixedMap, box: Box, cell: Array) -> SampledMap:
    """ε at the nodes and on the links.

    A link takes the harmonic mean along its length, and the arithmetic mean across its face. Where a
    function changes fast, both are found by sampling, which places an interface within a cell.
    """
    nodes = sample_nodes("permittivity", source, box, cell)
    links = np.stack([2 / (1 / nodes + 1 / np.roll(nodes, -1, axis)) for axis in range(3)])
    if not callable(source):
        return SampledMap(nodes, links)
    rough = scipy.ndimage.maximum_filter(nodes, 3, mode="wrap") > _ROUGH * scipy.ndimage.minimum_filter(
        nodes, 3, mode="wrap"
    )
    # The lines form a rank-one lattice, so that each has its own two coordinates.
    steps = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    offsets = np.stack(
        np.broadcast_arrays(steps, steps[:, None] - 0.5, steps[np.arange(_SAMPLES) * 7 % _SAMPLES, None] - 0.5), -1
    )
    for axis in range(3):
        for some in np.array_split(np.argwhere(rough), 1 + rough.sum() // 2048) if rough.any() else ():
            points = (some[:, None, None] + np.roll(offsets, axis, -1)) * box.spacing + box.corner
            values = _evaluate("permittivity", source, box, points, or_zero=False)
            links[axis][tuple(some.T)] = (1 / (1 / values).mean(axis=2)).mean(axis=1)
    return SampledMap(nodes, links)


def _evaluate(name: str, function: MapFunction, box: Box, points: Array, or_zero: bool) -> Array:
    """Call a user's function at points given along the box's axes."""
    if box.periodic:
        lowest = np.zeros(3)
        if isinstance(function, DielectricSlab | DielectricSphere):
            lowest = box.axes @ np.broadcast_to(function.center, 3) - 0.5 * box.lengths
        points = points - box.lengths * np.floor((points - lowest) / box.lengths)
    x, y, z = np.moveaxis(points if np.array_equal(box.axes, np.eye(3)) else box.cartesian(points), -1, 0)
    try:
        values = function(x, y, z)
    except (TypeError, ValueError):  # written for one point at a time
        values = np.vectorize(function, otypes=[float])(x, y, z)
    values = positive_array(f"the values of the {name} function", values, or_zero=or_zero)
    if values.shape not in ((), x.shape):
        raise ValueError(f"the {name} function must return its arguments' shape {x.shape}, got shape {values.shape}")
    return np.array(np.broadcast_to(values, x.shape))
