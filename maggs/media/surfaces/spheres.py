"""The walk over the nodes inside a sphere, which all surfaces share."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from maggs._runtime import inlined, template
from maggs._types import Array
from maggs.lattice import wrap

_Given = TypeVar("_Given")


class Nodes(NamedTuple):
    """The nodes that a walk may visit. Each thread keeps to its own planes, so no two write to one node."""

    cell: Array  # (3, 3), Å: one step along each axis, as rows, in a frame that makes the matrix upper triangular
    shape: tuple[int, ...]  # the lattice's node counts
    start: int  # the first plane across the first axis
    stop: int  # one past the last


class Visit(NamedTuple):
    """One node within the sphere."""

    node: np.uint64  # its index in a flat array
    dx: float  # Å, from the sphere's centre to the node
    dy: float
    dz: float
    square: float  # Å², dx² + dy² + dz²


@template
def walk_sphere(
    nodes: Nodes, centre: Array, reach: float, visit: Callable[[Visit, _Given], None], given: _Given
) -> None:
    """Call `visit(node, given)` at each node, or periodic image of one, within `reach` (Å) of `centre`.

    Node (i, j, k) lies at (i, j, k) @ cell. The cell is triangular, so x depends on i alone, and y on i and j.
    """
    h = nodes.cell
    nx, ny, nz = nodes.shape
    for i in _indices_within(centre[0], reach * reach, h[0, 0]):
        if not nodes.start <= wrap(i, nx) < nodes.stop:
            continue
        dx = i * h[0, 0] - centre[0]
        centre_y = centre[1] - i * h[0, 1]  # from this plane's first node
        for j in _indices_within(centre_y, reach * reach - dx * dx, h[1, 1]):
            row = (wrap(i, nx) * ny + wrap(j, ny)) * nz
            dy = j * h[1, 1] - centre_y
            centre_z = centre[2] - i * h[0, 2] - j * h[1, 2]  # from this row's first node
            for k in _indices_within(centre_z, reach * reach - dx * dx - dy * dy, h[2, 2]):
                dz = k * h[2, 2] - centre_z
                visit(Visit(np.uint64(row + wrap(k, nz)), dx, dy, dz, dx * dx + dy * dy + dz * dz), given)


@inlined
def _indices_within(centre: float, square: float, spacing: float) -> range:
    """The indices along an axis, not yet wrapped, whose squared distance from `centre` is at most `square`."""
    if square < 0:
        return range(0)
    half = math.sqrt(square)
    return range(math.ceil((centre - half) / spacing), math.floor((centre + half) / spacing) + 1)
