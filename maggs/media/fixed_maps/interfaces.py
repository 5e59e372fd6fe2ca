"""ε on a lattice, such that a function's sharp interface keeps its place from both sides.

Seen from the side of low ε, the other side is nearly a conductor, and what matters is where each link enters it. So
a link takes the harmonic mean of ε along its own line. Seen from the side of high ε, the other is nearly an insulator,
and what matters is the whole conductance along the interface. So what the lines miss of that goes to links on the
high side, where it does not move the conductor. For flat layers both can be had exactly.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.ndimage on first use

from maggs._types import Array
from maggs.lattice import AXIS_STEPS, Step, ahead, cell_lengths
from maggs.media.box import Box
from maggs.media.fixed_maps.fixed_map import FixedMap, SurveyGrid
from maggs.media.fixed_maps.layers import finely_divided, read_layers
from maggs.media.fixed_maps.sampling import (
    filter_modes,
    harmonic_links,
    in_batches,
    rough_nodes,
    sample_links,
    tube_samples,
    values_round,
)
from maggs.media.system import UserCell

# A link at the angle θ to an interface's normal gets 1 − cosᵖθ of the conductance that its line misses. In a laminate
# p would be 2. The staircase of nodes wastes some, and a p of 3 to 4 fits the images of a sphere better:
# see calibration/interface_power.py.
COSINE_POWER = 4.0
_LINE_SAMPLES = 64  # along each link
_NEIGHBOURLY = np.array([0.2, 1.0, 0.2])  # a link's claim on the conductance of its neighbours and itself


class SampledPermittivity(NamedTuple):
    """A fixed map on a lattice. One that is a number stays a number, in both arrays."""

    nodes: Array  # of the lattice's shape
    links: Array  # (families, *lattice)
    is_layered: bool = False  # it varies along one axis of the lattice alone
    plateaus: tuple[float, ...] = ()  # the values that it has over whole regions, in single precision

    @property
    def varies(self) -> bool:
        return self.nodes.ndim > 0

    def is_on_plateau(self, values: Array) -> Array:
        return np.isin(values.astype(np.float32), self.plateaus)


def sample_permittivity(permittivity: FixedMap, box: Box, cell: UserCell) -> SampledPermittivity:
    """Put a map on a lattice, by the best rule that its kind and its shape allow."""
    if permittivity.number is not None:
        return SampledPermittivity(np.array(permittivity.number), np.array(permittivity.number))
    nodes = permittivity.at_nodes(box, cell)
    plateaus = _plateaus(nodes)
    axis = _layered_axis(permittivity, nodes, box, cell)
    rough = rough_nodes(nodes, box) if permittivity.is_function else np.empty((0, 3), int)
    is_sharp = np.isin(nodes[*rough.T].astype(np.float32), plateaus).any()
    lies_between_nodes = permittivity.is_function and not np.ptp(nodes)

    if axis is not None and (is_sharp or lies_between_nodes):
        links = _links_in_layers(permittivity, axis, box, cell)
    elif is_sharp:
        links = _links_at_interfaces(permittivity, nodes, rough, box, cell)
    else:
        links = sample_links(permittivity, nodes, box, cell)
    return SampledPermittivity(nodes, links, axis is not None, plateaus)


def _plateaus(nodes: Array) -> tuple[float, ...]:
    """The values, in single precision, that some node shares with all its neighbours."""
    rounded = nodes.astype(np.float32)
    is_level = np.ones(nodes.shape, bool)
    for step in AXIS_STEPS:
        is_level &= (rounded == ahead(rounded, step)) & (rounded == ahead(rounded, step, -1))
    return tuple(np.unique(rounded[is_level]).tolist())


def _grid_of_nodes(box: Box) -> SurveyGrid:
    spacing = cell_lengths(box.node_cell)
    lines = [(box.network.axes[axis].positions + box.first[axis]) * spacing[axis] for axis in range(3)]
    return SurveyGrid(box.anchor, box.node_cell / spacing[:, None], lines)


def _layered_axis(permittivity: FixedMap, nodes: Array, box: Box, cell: UserCell) -> int | None:
    """The one axis along which the map varies, if only that axis's own links cross its layers."""
    axes = permittivity.varying_axes(cell, _grid_of_nodes(box), nodes)
    if len(axes) != 1:
        return None
    (axis,) = axes
    crossing_families = [step for step in box.network.steps if step[axis]]
    return axis if len(crossing_families) == 1 else None


def _links_in_layers(permittivity: FixedMap, axis: int, box: Box, cell: UserCell) -> Array:
    """A link across the layers gets their exact resistance, and one along them its plane's share of conductance."""
    grid = _grid_of_nodes(box)
    is_periodic = bool(box.periodic[axis])
    planes = grid.lines[axis]
    if is_periodic:  # the last link leads to the first plane's image
        planes = np.append(planes, planes[-1] + box.grid.spacing[axis])

    def along_middle_line(heights: Array) -> Array:
        coordinates = [np.array(line[len(line) // 2]) for line in grid.lines]
        coordinates[axis] = heights
        return permittivity.values(grid.points(coordinates), cell)

    layers = read_layers(along_middle_line, finely_divided(planes), axis, not is_periodic)
    gaps = np.diff(planes)
    across = gaps / np.diff(layers.resistance(planes))
    lower, upper = layers.shares(planes)
    if not is_periodic:  # the last link is the seam between the two ends, and holds no medium
        across = np.append(across, layers.values[-1])
        gaps, lower, upper = (np.append(values, 0.0) for values in (gaps, lower, upper))
    along = (lower + np.roll(upper, 1)) / (0.5 * (gaps + np.roll(gaps, 1)))

    links = np.empty((len(box.network.steps), *box.grid.shape))
    for family, step in zip(links, box.network.steps, strict=True):
        np.moveaxis(family, axis, -1)[...] = across if step == AXIS_STEPS[axis] else along
    return links


def _links_at_interfaces(permittivity: FixedMap, nodes: Array, rough: Array, box: Box, cell: UserCell) -> Array:
    """The rule at the head of this file, for the links that start at the `rough` nodes (n, 3)."""
    links = np.stack([harmonic_links(nodes, step) for step in box.network.steps])
    for family, step in zip(links, box.network.steps, strict=True):
        missed = np.zeros(nodes.shape)
        for first_nodes in in_batches(rough):
            family[*first_nodes.T], missed[*first_nodes.T] = _line_means(permittivity, first_nodes, step, box, cell)
        # What a link has missed is shared among its neighbours. The cube sends nearly all of it to those of high ε.
        claims = (family / family.max()) ** 3
        family += claims * _among_neighbours(missed / _among_neighbours(claims, box), box)
    return links


def _line_means(
    permittivity: FixedMap, first_nodes: Array, step: Step, box: Box, cell: UserCell
) -> tuple[Array, Array]:
    """For the links from these nodes: the harmonic mean of ε along each, and what it misses of its tube's mean."""
    on_line = np.outer((np.arange(_LINE_SAMPLES) + 0.5) / _LINE_SAMPLES, step)
    line_means = 1 / (1 / values_round(first_nodes, on_line, permittivity, box, cell)).mean(axis=1)

    in_tube = tube_samples(box, step).reshape(-1, 3)
    tube_values = values_round(first_nodes, in_tube, permittivity, box, cell)
    # The interface's normal is the gradient of ε, fitted to the tube's samples by least squares.
    to_gradient = np.linalg.pinv((in_tube - in_tube.mean(axis=0)) @ box.node_cell)
    normals = np.einsum("ls,as->la", tube_values, to_gradient)
    link = step @ box.node_cell
    cosines_squared = np.einsum("la,a->l", normals, link) ** 2 / ((normals**2).sum(axis=1) * (link @ link) + 1e-300)

    missed = (tube_values.mean(axis=1) - line_means) * (1 - cosines_squared ** (COSINE_POWER / 2))
    return line_means + np.minimum(missed, 0), np.maximum(missed, 0)  # a surplus is taken off the link itself


def _among_neighbours(values: Array, box: Box) -> Array:
    for axis, mode in enumerate(filter_modes(box)):
        values = scipy.ndimage.convolve1d(values, _NEIGHBOURLY, axis, mode=mode)
    return values
