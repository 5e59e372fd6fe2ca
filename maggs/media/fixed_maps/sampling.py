"""ε on the links of a lattice, for a map that is smooth or that is known only at the nodes.

A link stands for a short tube of the medium. Parts that lie in series along it combine by their harmonic mean, and
parts that lie side by side by their arithmetic mean. Link arrays have the shape (families, *lattice).
"""

from collections.abc import Iterator

import numpy as np
import scipy  # loads scipy.ndimage on first use

from maggs._types import Array
from maggs.lattice import Step, ahead, cell_lengths
from maggs.media.box import Box
from maggs.media.fixed_maps.fixed_map import FixedMap
from maggs.media.system import UserCell

ROUGH = 1.1  # the ratio of ε among neighbouring nodes beyond which they count as different media
_SAMPLES = 16  # lines through a link's tube, and points along each
_BATCH = 512  # links that are sampled at once


def sample_links(permittivity: FixedMap, nodes: Array, box: Box, cell: UserCell) -> Array:
    """From the values at the `nodes`; and where a function changes fast, from many points within each link's tube."""
    links = np.stack([harmonic_links(nodes, step) for step in box.network.steps])
    if not permittivity.is_function:
        return links
    rough = rough_nodes(nodes, box)
    for family, step in zip(links, box.network.steps, strict=True):
        offsets = tube_samples(box, step)
        for first_nodes in in_batches(rough):
            values = values_round(first_nodes, offsets, permittivity, box, cell)  # (links, lines, points)
            along_lines = 1 / (1 / values).mean(axis=2)
            family[*first_nodes.T] = along_lines.mean(axis=1)
    return links


def harmonic_links(nodes: Array, step: Step) -> Array:
    """One family of links, each with the harmonic mean of its two nodes. One number stays as it is."""
    return 2 / (1 / nodes + 1 / ahead(nodes, step)) if nodes.ndim else nodes


def rough_nodes(nodes: Array, box: Box, links: int = 1) -> Array:
    """The indices (n, 3) of the nodes that have different media within so many `links` of them."""
    size = 1 + 2 * links * np.abs(box.network.steps).max(axis=0)
    highest = scipy.ndimage.maximum_filter(nodes, size, mode=filter_modes(box))
    lowest = scipy.ndimage.minimum_filter(nodes, size, mode=filter_modes(box))
    return np.argwhere(highest > ROUGH * lowest)


def filter_modes(box: Box) -> list[str]:
    """How SciPy's filters are to continue node values past each axis's ends."""
    return ["wrap" if periodic else "nearest" for periodic in box.periodic]


def points_filling_a_cube(count: int) -> Array:
    """Points (count, 3) that spread evenly over the unit cube, and of which no two share a coordinate.

    A map's values there tell it from another. Checkpoints hold such values, so these points must never change.
    """
    strides = 1.2207440846057595 ** -np.arange(1.0, 4)  # powers of the root of x⁴ = x + 1
    return np.outer(np.arange(1, count + 1), strides) % 1


def in_batches(nodes: Array) -> Iterator[Array]:
    """A few rows at a time, so that their samples stay small."""
    for start in range(0, len(nodes), _BATCH):
        yield nodes[start : start + _BATCH]


def values_round(nodes: Array, offsets: Array, permittivity: FixedMap, box: Box, cell: UserCell) -> Array:
    """ε at `offsets` (..., 3) from each of the `nodes` (n, 3), both in steps. The result has the shape (n, ...)."""
    indices = [np.add.outer(nodes[:, axis], offsets[..., axis]) for axis in range(3)]
    return permittivity.values(box.points(indices), cell)


def tube_samples(box: Box, step: Step) -> Array:
    """Points (lines, points, 3) on lines that run beside a link, in steps from its first node."""
    link = step @ box.node_cell
    along_link = box.node_cell @ (link / np.linalg.norm(link))  # how far each axis's step goes along the link
    nearest_axis = int(np.argmax(np.abs(along_link) / cell_lengths(box.node_cell)))
    # The tube's face is spanned by the steps of the two other axes, less their parts along the link.
    across_link = np.eye(3) - np.outer(along_link / (step @ along_link), step)
    face = across_link[[(nearest_axis + 1) % 3, (nearest_axis + 2) % 3]]
    # The lines form a rank-one lattice on that face, so that no two share a coordinate.
    places = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    on_face = np.column_stack([places, places[np.arange(_SAMPLES) * 7 % _SAMPLES]]) - 0.5
    return (on_face @ face)[:, None] + np.outer(places, step)
