"""The walk over the nodes inside a sphere, which all surfaces share."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from maggs._runtime import inlined, template
from maggs._types import Array
from maggs.lattice import wrap
from maggs.media.box import Layout

_Given = TypeVar("_Given")


class Visit(NamedTuple):
    """One node within the sphere."""

    node: np.uint64  # its index in a flat array
    dx: float  # Å, from the sphere's centre to the node
    dy: float
    dz: float
    square: float  # Å², dx² + dy² + dz²


@template
def walk_sphere(
    layout: Layout,
    planes: tuple[int, int],
    centre: Array,
    reach: float,
    visit: Callable[[Visit, _Given], None],
    given: _Given,
) -> None:
    """Call `visit(node, given)` at each node, or periodic image of one, within `reach` (Å) of `centre`.

    It keeps to the `planes` across the first axis, from the first to just before the second. Each thread has its own,
    so no two write to one node. The cell is triangular, so x depends on i alone, and y on i and j.
    """
    h = layout.cell
    nx, ny, nz = layout.shape
    bits = layout.tile_bits
    in_tile = (1 << bits) - 1
    centre_x = centre[0] - layout.corner[0]
    for i in _indices_within(centre_x, reach * reach, h[0, 0], nx, layout.wraps):
        plane = wrap(i, nx)
        if not planes[0] <= plane < planes[1]:
            continue
        dx = i * h[0, 0] - centre_x
        centre_y = centre[1] - layout.corner[1] - i * h[0, 1]  # from this plane's first node
        for j in _indices_within(centre_y, reach * reach - dx * dx, h[1, 1], ny, layout.wraps):
            line = wrap(j, ny)
            row = ((plane & in_tile) * layout.rows + (line & in_tile)) * layout.columns
            dy = j * h[1, 1] - centre_y
            centre_z = centre[2] - layout.corner[2] - i * h[0, 2] - j * h[1, 2]  # from this row's first node
            along_z = _indices_within(centre_z, reach * reach - dx * dx - dy * dy, h[2, 2], nz, layout.wraps)
            k = along_z.start
            while k < along_z.stop:  # one run of nodes that follow each other in the array
                column = wrap(k, nz)
                length = _least(along_z.stop - k, nz - column, in_tile + 1 - (column & in_tile))
                tile = layout.tile_starts[np.uint64(plane >> bits), np.uint64(line >> bits), np.uint64(column >> bits)]
                for step in range(length if tile >= 0 else 0):
                    dz = (k + step) * h[2, 2] - centre_z
                    node = np.uint64(tile + row + (column & in_tile) + step)
                    visit(Visit(node, dx, dy, dz, dx * dx + dy * dy + dz * dz), given)
                k += length


@inlined
def _least(a: int, b: int, c: int) -> int:
    """Numba's own `min` takes longer to compile."""
    lesser = a if a < b else b
    return lesser if lesser < c else c


@inlined
def _indices_within(centre: float, square: float, spacing: float, count: int, wraps: bool) -> range:
    """The indices along an axis of `count` nodes whose squared distance from `centre` is at most `square`.

    If the axis `wraps` round, they may run beyond its ends.
    """
    if square < 0:
        return range(0)
    half = math.sqrt(square)
    first = math.ceil((centre - half) / spacing)
    stop = math.floor((centre + half) / spacing) + 1
    if not wraps:
        first = first if first > 0 else 0
        stop = stop if stop < count else count
    return range(first, stop)
