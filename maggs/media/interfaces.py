"""ε on the links of a function's lattice, such that a sharp interface keeps its place from both sides.

Seen from the side of low ε, the other side is nearly a conductor, and what matters is where each link enters it. So
a link takes the harmonic mean of ε along its own line. Seen from the side of high ε, the other is nearly an insulator,
and what matters is the whole conductance along the interface. So what the lines miss of that goes to links on the
high side, where it does not move the conductor.
"""

import numpy as np
import scipy  # loads scipy.ndimage on first use

from maggs._types import Array
from maggs.lattice import AXIS_STEPS, Step, ahead
from maggs.media.box import Box
from maggs.media.fixed_map import (
    FixedMap,
    SampledMap,
    filter_modes,
    harmonic_links,
    link_samples,
    map_values,
    rough_nodes,
    sample_links,
    sample_nodes,
)
from maggs.media.system import UserCell

_LAYER_SAMPLES, _LINE_SAMPLES = 512, 64  # along each link
_NEIGHBOURLY = np.array([0.2, 1.0, 0.2])  # a link's claim on the conductance of its neighbours and itself


def layered_axis(nodes: Array, box: Box) -> int | None:
    """The one axis along which these node values vary, if only its own links cross their layers."""
    varies = [axis for axis in range(3) if np.ptp(nodes, axis=axis).max() > 1e-9 * nodes.flat[0]]
    if len(varies) == 1 and sum(step[varies[0]] != 0 for step in box.network.steps) == 1:
        return varies[0]
    return None


def plateaus(nodes: Array) -> tuple[float, ...]:
    """The values, in single precision, that some node shares with all its neighbours."""
    rounded = nodes.astype(np.float32)
    level = np.all([rounded == ahead(rounded, step, times) for step in AXIS_STEPS for times in (1, -1)], axis=0)
    return tuple(np.unique(rounded[level]).tolist())


def sample_with_interfaces(source: FixedMap, box: Box, cell: UserCell) -> SampledMap:
    """Arrays, and functions that change smoothly, need no more than `sample_links`."""
    nodes = sample_nodes("permittivity", source, box, cell)
    if callable(source) and not np.ptp(nodes) and (axis := _hidden_layers(source, box, cell)) is not None:
        return SampledMap(nodes, _layered_links(source, axis, box, cell))
    rough = rough_nodes(nodes, box) if callable(source) else np.empty((0, 3), int)
    if not (len(rough) and np.isin(nodes[*rough.T].astype(np.float32), plateaus(nodes)).any()):
        return SampledMap(nodes, sample_links(source, nodes, box, cell))
    if (axis := layered_axis(nodes, box)) is not None:
        return SampledMap(nodes, _layered_links(source, axis, box, cell))
    links = np.stack([harmonic_links(nodes, step) for step in box.network.steps])
    for family, step in zip(links, box.network.steps, strict=True):
        missed = np.zeros(nodes.shape)
        for some in np.array_split(rough, 1 + len(rough) // 512):
            family[*some.T], missed[*some.T] = _line_and_missed(source, some, step, box, cell)
        claims = (family / family.max()) ** 3
        family += claims * _among_neighbours(missed / _among_neighbours(claims, box), box)
    return SampledMap(nodes, links)


def _hidden_layers(source: FixedMap, box: Box, cell: UserCell) -> int | None:
    """The axis across which layers lie that are so thin that no node is in them."""
    for axis in range(3):
        if sum(step[axis] != 0 for step in box.network.steps) == 1:
            middle, aside = (_along_axis(source, axis, box, cell, part) for part in (0.5, 0.3))
            if np.ptp(middle) and np.allclose(middle, aside):
                return axis
    return None


def _along_axis(source: FixedMap, axis: int, box: Box, cell: UserCell, part: float = 0.5) -> Array:
    """A row of samples for each link of one line of nodes, this part of the way across the box."""
    indices = [np.array(int(part * count)) for count in box.grid.shape]
    indices[axis] = np.arange(box.grid.shape[axis])[:, None] + (np.arange(_LAYER_SAMPLES) + 0.5) / _LAYER_SAMPLES
    return map_values("permittivity", source, box.points(indices), cell)


def _line_and_missed(source: FixedMap, first: Array, step: Step, box: Box, cell: UserCell) -> tuple[Array, Array]:
    """For the links from these nodes: the harmonic mean along each, and what it lacks of the mean round it."""

    def values_at(offsets: Array) -> Array:
        points = box.points([first[:, axis, None] + offsets[:, axis] for axis in range(3)])
        return map_values("permittivity", source, points, cell)

    line = 1 / (1 / values_at(np.outer((np.arange(_LINE_SAMPLES) + 0.5) / _LINE_SAMPLES, step))).mean(axis=1)
    offsets = link_samples(box, step).reshape(-1, 3)
    around, along = values_at(offsets), step @ box.node_cell
    normals = np.einsum("ls,as->la", around, np.linalg.pinv((offsets - offsets.mean(axis=0)) @ box.node_cell))
    cosine_squared = np.einsum("la,a->l", normals, along) ** 2 / ((normals**2).sum(axis=1) * (along @ along) + 1e-300)
    # A link across the interface lacks nothing. In a laminate the others would take 1 − cos²; the staircase of
    # nodes wastes some, and 1 − cos⁴ fits the images of a sphere better.
    missed = (around.mean(axis=1) - line) * (1 - cosine_squared**2)
    return line + np.minimum(missed, 0), np.maximum(missed, 0)


def _among_neighbours(values: Array, box: Box) -> Array:
    for axis, mode in enumerate(filter_modes(box)):
        values = scipy.ndimage.convolve1d(values, _NEIGHBOURLY, axis, mode=mode)
    return values


def _layered_links(source: FixedMap, axis: int, box: Box, cell: UserCell) -> Array:
    """Flat layers allow the exact shares. Between two planes of nodes the potential follows the resistance
    R(z) = ∫ dz/ε, so of the gap's conductance along the planes, the upper one takes ∫ ε R(z)/R dz."""
    lengths = box.network.axes[axis].lengths.copy()
    if not box.periodic[axis]:
        lengths[-1] = 0.0  # the seam
    values = _along_axis(source, axis, box, cell)
    resistance = np.cumsum(1 / values, axis=1)
    upper = lengths * (values * (resistance - 0.5 / values) / resistance[:, -1:]).mean(axis=1)
    lower = lengths * values.mean(axis=1) - upper
    across = _LAYER_SAMPLES / resistance[:, -1]
    along = 2 * (lower + np.roll(upper, 1)) / (lengths + np.roll(lengths, 1))
    links = np.empty((len(box.network.steps), *box.grid.shape))
    for family, step in zip(links, box.network.steps, strict=True):
        np.moveaxis(family, axis, -1)[...] = across if step == AXIS_STEPS[axis] else along
    return links
