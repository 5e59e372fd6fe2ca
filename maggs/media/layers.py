"""A map that varies along one axis of the lattice alone, such as a membrane: its links, wherever its interfaces lie.

Between two planes of nodes, the potential follows the resistance R(z) = ∫ dz/ε. The links across the gap take the
whole of R. The gap's conductance along the planes, ∫ ε dz, is shared between the two planes as the potential is:
the upper one takes ∫ ε R(z)/R dz. So a sliver of water beside a wall goes to the nodes in the water, and a sharp
interface keeps its place at any contrast.
"""

import numpy as np

from maggs._types import Array
from maggs.lattice import AXIS_STEPS
from maggs.media.box import Box
from maggs.media.fixed_map import FixedMap, map_values
from maggs.media.system import UserCell

_SAMPLES = 512  # in each gap


def layered_axis(nodes: Array, box: Box) -> int | None:
    """The one axis along which these node values vary, if only its own links cross their layers."""
    varies = [axis for axis in range(3) if np.ptp(nodes, axis=axis).max() > 1e-9 * nodes.flat[0]]
    if len(varies) == 1 and sum(step[varies[0]] != 0 for step in box.network.steps) == 1:
        return varies[0]
    return None


def layered_links(source: FixedMap, axis: int, box: Box, cell: UserCell) -> Array:
    lengths = box.network.axes[axis].lengths.copy()
    if not box.periodic[axis]:
        lengths[-1] = 0.0  # the seam
    indices = [np.array(count // 2) for count in box.grid.shape]
    indices[axis] = np.arange(len(lengths))[:, None] + (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    values = map_values("permittivity", source, box.points(indices), cell)
    resistance = np.cumsum(1 / values, axis=1)
    upper = lengths * (values * (resistance - 0.5 / values) / resistance[:, -1:]).mean(axis=1)
    lower = lengths * values.mean(axis=1) - upper
    across, along = _SAMPLES / resistance[:, -1], 2 * (lower + np.roll(upper, 1)) / (lengths + np.roll(lengths, 1))
    links = np.empty((len(box.network.steps), *box.grid.shape))
    for family, step in enumerate(box.network.steps):
        np.moveaxis(links[family], axis, -1)[...] = across if step == AXIS_STEPS[axis] else along
    return links
