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

    spacing: Array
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
    h, (nx, ny, nz), x, y, z = nodes.spacing, nodes.shape, centre[0], centre[1], centre[2]
    for i in span(x, reach * reach, h[0]):
        if not nodes.start <= wrap(i, nx) < nodes.stop:
            continue
        dx = i * h[0] - x
        for j in span(y, reach * reach - dx * dx, h[1]):
            row, dy = (wrap(i, nx) * ny + wrap(j, ny)) * nz, j * h[1] - y
            for k in span(z, reach * reach - dx * dx - dy * dy, h[2]):
                dz = k * h[2] - z
                visit(Visit(np.uint64(row + wrap(k, nz)), dx, dy, dz, dx * dx + dy * dy + dz * dz), given)


@inlined
def span(centre: float, square: float, spacing: float) -> range:
    """The indices along an axis, not yet wrapped, whose squared distance from `centre` is at most `square`."""
    if square < 0:
        return range(0)
    half = math.sqrt(square)
    return range(math.ceil((centre - half) / spacing), math.floor((centre + half) / spacing) + 1)
