"""Samples a map that is fixed in space, given as a number, an array or a function, onto a lattice."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.ndimage on first use
from numpy.typing import ArrayLike

from maggs._checks import positive_array
from maggs._types import Array
from maggs.lattice import Step, ahead, cell_lengths, cell_volume
from maggs.media.box import Box
from maggs.media.images import in_home_cell, warn_if_cut
from maggs.media.shapes import MapFunction
from maggs.media.system import UserCell

MapLike = ArrayLike | MapFunction  # what users pass: a number, a 3D array spanning the cell, or a function of (x, y, z)
FixedMap = Array | MapFunction  # the same, checked

ROUGH = 1.1  # the ratio of ε among neighbouring nodes beyond which they count as different media
_SAMPLES = 16  # lines through a rough link's face, and points along each


class SampledMap(NamedTuple):
    nodes: Array
    links: Array


def parse_map(name: str, value: MapLike, *, or_zero: bool = False) -> FixedMap:
    """A function as it is, or a private copy of a number or a 3D array."""
    if isinstance(value, type):
        raise ValueError(f"{name} must be a number, an array or a function, got a class; write {value.__name__}(...)")
    if callable(value):
        return value
    array = positive_array(name, value, or_zero=or_zero).copy()
    if array.ndim not in (0, 3) or not array.size:
        raise ValueError(
            f"{name} must be a number, a function or a 3D array spanning the cell, got shape {array.shape}"
        )
    return array


def map_values(name: str, source: FixedMap, points: list[Array], cell: UserCell) -> Array:
    """The map at Cartesian points. Beyond the cell along an open axis, an array's edge continues."""
    if callable(source):
        return _evaluate(name, source, in_home_cell(source, points, cell))
    if source.ndim == 0:
        return np.full(np.broadcast_shapes(*map(np.shape, points)), source)
    if cell_volume(cell.vectors) == 0:
        raise ValueError(f"the {name} array needs a cell with three vectors to span, got {cell.vectors.tolist()}")
    offsets = np.stack(np.broadcast_arrays(*points), -1) - cell.origin
    indices = np.einsum("...a,ab->b...", offsets, np.linalg.inv(cell.vectors) * source.shape)
    for axis in np.flatnonzero(~cell.pbc):
        np.clip(indices[axis], 0, source.shape[axis] - 1, out=indices[axis])
    return scipy.ndimage.map_coordinates(source, indices, order=1, mode="grid-wrap")


def warn_about_map(name: str, source: MapFunction, cell: UserCell) -> None:
    warn_if_cut(name, source, cell, partial(_evaluate, name, source))


def sample_nodes(name: str, source: FixedMap, box: Box, cell: UserCell) -> Array:
    if callable(source):
        warn_about_map(name, source, cell)
    elif (
        source.shape == box.grid.shape
        and box.periodic.all()
        and np.array_equal(box.anchor, cell.origin)
        and np.allclose(box.node_cell * np.array(source.shape)[:, None], cell.vectors)
    ):
        return source.copy()
    return map_values(name, source, box.points(np.ix_(*map(np.arange, box.grid.shape))), cell)


def sample_links(source: FixedMap, nodes: Array, box: Box, cell: UserCell) -> Array:
    """A link takes the harmonic mean along its length, and the arithmetic mean across its face. Where a
    function changes fast, both are found by sampling, which places an interface within a cell.
    """
    links = np.stack([harmonic_links(nodes, step) for step in box.network.steps])
    if not callable(source):
        return links
    rough = rough_nodes(nodes, box)
    for family, step in enumerate(box.network.steps):
        offsets = link_samples(box, step)
        for some in np.array_split(rough, 1 + len(rough) // 512) if len(rough) else ():
            points = box.points([some[:, axis, None, None] + offsets[..., axis] for axis in range(3)])
            values = map_values("permittivity", source, points, cell)
            links[family][tuple(some.T)] = (1 / (1 / values).mean(axis=2)).mean(axis=1)
    return links


def rough_nodes(nodes: Array, box: Box, links: int = 1) -> Array:
    """The indices of the nodes that lie within so many links of an interface."""
    size, modes = 1 + 2 * links * np.abs(box.network.steps).max(axis=0), filter_modes(box)
    highest, lowest = (
        find(nodes, size, mode=modes) for find in (scipy.ndimage.maximum_filter, scipy.ndimage.minimum_filter)
    )
    return np.argwhere(highest > ROUGH * lowest)


def filter_modes(box: Box) -> list[str]:
    return ["wrap" if periodic else "nearest" for periodic in box.periodic]


def harmonic_links(nodes: Array, step: Step) -> Array:
    return 2 / (1 / nodes + 1 / ahead(nodes, step)) if nodes.ndim else nodes


def link_samples(box: Box, step: Step) -> Array:
    """Points on lines along a link, through a face at right angles to it, in steps from its first node."""
    direction = step @ box.node_cell / np.linalg.norm(step @ box.node_cell)
    along = box.node_cell @ direction
    nearest = int(np.argmax(np.abs(along) / cell_lengths(box.node_cell)))
    sides = np.eye(3) - np.outer(along / (step @ along), step)
    # The lines form a rank-one lattice, so that each has its own two coordinates.
    places = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    across = np.column_stack([places, places[np.arange(_SAMPLES) * 7 % _SAMPLES]]) - 0.5
    return (across @ sides[[(nearest + 1) % 3, (nearest + 2) % 3]])[:, None] + np.outer(places, step)


def _evaluate(name: str, function: MapFunction, points: list[Array]) -> Array:
    x, y, z = (np.array(part, float) for part in np.broadcast_arrays(*points))
    try:
        values = function(x, y, z)
    except (TypeError, ValueError):  # written for one point at a time
        values = np.vectorize(function, otypes=[float])(x, y, z)
    values = positive_array(f"the values of the {name} function", values, or_zero=name == "accessibility")
    if values.shape not in ((), x.shape):
        raise ValueError(f"the {name} function must return its arguments' shape {x.shape}, got shape {values.shape}")
    return np.array(np.broadcast_to(values, x.shape))
