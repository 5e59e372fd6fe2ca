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
    """The nodes that a walk may visit."""

    cell: Array  # of one node, in a frame that makes it upper triangular
    shape: tuple[int, ...]
    start: int  # the first plane
    stop: int


class Visit(NamedTuple):
    node: np.uint64  # in a flat array
    dx: float  # from the sphere's centre
    dy: float
    dz: float
    square: float


@template
def walk_sphere(
    nodes: Nodes, centre: Array, reach: float, visit: Callable[[Visit, _Given], None], given: _Given
) -> None:
    """Call `visit` at each node, or periodic image of one, within `reach` of `centre`."""
    h, (nx, ny, nz) = nodes.cell, nodes.shape
    for i in _span(centre[0], reach * reach, h[0, 0]):
        if not nodes.start <= wrap(i, nx) < nodes.stop:
            continue
        dx, y = i * h[0, 0] - centre[0], centre[1] - i * h[0, 1]
        for j in _span(y, reach * reach - dx * dx, h[1, 1]):
            row, dy = (wrap(i, nx) * ny + wrap(j, ny)) * nz, j * h[1, 1] - y
            z = centre[2] - i * h[0, 2] - j * h[1, 2]
            for k in _span(z, reach * reach - dx * dx - dy * dy, h[2, 2]):
                dz = k * h[2, 2] - z
                visit(Visit(np.uint64(row + wrap(k, nz)), dx, dy, dz, dx * dx + dy * dy + dz * dz), given)


@inlined
def _span(centre: float, square: float, spacing: float) -> range:
    """The indices along an axis, not yet wrapped, whose squared distance from `centre` is at most `square`."""
    if square < 0:
        return range(0)
    half = math.sqrt(square)
    return range(math.ceil((centre - half) / spacing), math.floor((centre + half) / spacing) + 1)
