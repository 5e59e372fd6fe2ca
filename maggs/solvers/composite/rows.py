"""The 7-point operator on tiles. A row of eight nodes along z is one vector, and a tile has 64 rows.

`links` is a link array of shape (3, nodes), and `values` a flat node array. Both are read at flat offsets.
"""

from typing import NamedTuple

from maggs._runtime import Vector, inlined, load, picked
from maggs._types import Array
from maggs.lattice import TILE, TILE_NODES

PLANE = TILE * TILE
_ONE_BACK = (7, 8, 9, 10, 11, 12, 13, 14)  # of two rows that lie end to end: the nodes behind those of the second
ONE_ON = (1, 2, 3, 4, 5, 6, 7, 8)  # the nodes ahead of those of the first


class Row(NamedTuple):
    """Where a row and the six next to it start in a flat node array. The two along z lie in other tiles."""

    here: int
    x_behind: int
    x_ahead: int
    y_behind: int
    y_ahead: int
    z_behind: int
    z_ahead: int


@inlined
def row_at(neighbours: Array, tile: int, i: int, j: int) -> Row:
    in_tile = i * PLANE + j * TILE
    here = tile * TILE_NODES + in_tile
    last = TILE - 1
    return Row(
        here,
        here - PLANE if i > 0 else neighbours[tile, 0, 0] + in_tile + last * PLANE,
        here + PLANE if i < last else neighbours[tile, 0, 1] + in_tile - last * PLANE,
        here - TILE if j > 0 else neighbours[tile, 1, 0] + in_tile + last * TILE,
        here + TILE if j < last else neighbours[tile, 1, 1] + in_tile - last * TILE,
        neighbours[tile, 2, 0] + in_tile,
        neighbours[tile, 2, 1] + in_tile,
    )


@inlined
def six_links(links: Array, row: Row) -> tuple[Vector, ...]:
    """The conductances to each node's neighbours, in the order of `Row`."""
    y_start = links.shape[1]
    z_start = 2 * links.shape[1]
    z_ahead = load(links, z_start + row.here)
    return (
        load(links, row.x_behind),
        load(links, row.here),
        load(links, y_start + row.y_behind),
        load(links, y_start + row.here),
        picked(load(links, z_start + row.z_behind), z_ahead, _ONE_BACK),
        z_ahead,
    )


@inlined
def inflow(links: Array, values: Array, row: Row, own: Vector) -> Vector:
    """Σ conductance × (neighbour's value − `own`) over each node's six links.

    With the node's own value, this sums differences, which keep their digits where the values are smooth.
    """
    conductances = six_links(links, row)
    here = load(values, row.here)
    along_x = (load(values, row.x_behind) - own) * conductances[0] + (load(values, row.x_ahead) - own) * conductances[1]
    along_y = (load(values, row.y_behind) - own) * conductances[2] + (load(values, row.y_ahead) - own) * conductances[3]
    z_behind = picked(load(values, row.z_behind), here, _ONE_BACK)
    z_ahead = picked(here, load(values, row.z_ahead), ONE_ON)
    return along_x + along_y + (z_behind - own) * conductances[4] + (z_ahead - own) * conductances[5]


@inlined
def zeros_like(values: Array) -> Vector:
    """A vector of zeros in the precision of `values`, read from their tile 0."""
    return load(values, 0)
