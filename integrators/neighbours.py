"""Cells in an orthorhombic box, which one atom can leave or join at a cost of O(1).

A cell keeps its atoms' places in single precision, in chunks of eight, so that one vector sifts a whole chunk.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.particles import point_of
from maggs._runtime import LANES, append_marked, inlined, kernel, lanes_less, load, subroutine
from maggs._types import Array, Point
from maggs.lattice import after, wrap

_ATOMS_PER_CELL = 3.0  # at least, on average: empty cells cost as much as full ones


class Cells(NamedTuple):
    counts: tuple[int, ...]
    sides: Point
    sizes: Array  # how many atoms each has
    members: Array  # by chunk, cell and lane
    points: Array  # by chunk, cell, axis and lane, from the cell's corner


def cell_counts(lengths: Point, reach: float, atoms: int) -> tuple[int, ...]:
    side = max(reach, (_ATOMS_PER_CELL * math.prod(lengths) / max(atoms, 1)) ** (1 / 3))
    return tuple(max(int(length / side), 1) for length in lengths)


def fill_cells(counts: tuple[int, ...], lengths: Point, positions: Array, room: int = 0) -> Cells:
    """With `room` for so many more atoms in the fullest cell. Chunks that stay empty take no memory."""
    x, y, z = (length / count for length, count in zip(lengths, counts, strict=True))
    sizes = np.zeros(math.prod(counts), np.int32)

    def with_chunks(chunks: int) -> Cells:
        members = np.empty((chunks, len(sizes), LANES), np.int32)
        return Cells(counts, (x, y, z), sizes, members, np.empty((chunks, len(sizes), 3, LANES), np.float32))

    cells = with_chunks(room // LANES + 4)
    while (fullest := _fill(cells, positions)) + room > len(cells.members) * LANES:
        cells = with_chunks((fullest + room) // LANES + 1)
    return cells


def neighbour_buffer(atoms: int) -> Array:
    """For `atoms_near`. At a reach of half the cell, rounding may list an atom from both sides."""
    return np.empty(2 * atoms + LANES, np.int32)


@inlined
def _along(cells: Cells, axis: int, coordinate: float) -> tuple[int, float]:
    index = math.floor(coordinate * (1 / cells.sides[axis]))
    return wrap(index, cells.counts[axis]), coordinate - index * cells.sides[axis]


@inlined
def cell_of(cells: Cells, point: Point) -> tuple[int, Point]:
    """The cell's number, and the point from its corner."""
    (i, x), (j, y), (k, z) = _along(cells, 0, point[0]), _along(cells, 1, point[1]), _along(cells, 2, point[2])
    return (i * cells.counts[1] + j) * cells.counts[2] + k, (x, y, z)


@inlined
def _write(cells: Cells, cell: int, slot: int, atom: int, point: Point) -> None:
    chunk, row, lane = np.uint64(slot // LANES), np.uint64(cell), np.uint64(slot % LANES)
    cells.members[chunk, row, lane] = atom
    cells.points[chunk, row, 0, lane], cells.points[chunk, row, 1, lane], cells.points[chunk, row, 2, lane] = point


@kernel
def _fill(cells: Cells, positions: Array) -> int:
    """Return the size of the fullest cell, which may be more than there is room for."""
    cells.sizes[:] = 0
    fullest = 0
    for atom in range(len(positions)):
        cell, point = cell_of(cells, point_of(positions, atom))
        if cells.sizes[cell] < len(cells.members) * LANES:
            _write(cells, cell, cells.sizes[cell], atom, point)
        cells.sizes[cell] += 1
        fullest = max(fullest, cells.sizes[cell])
    return fullest


@inlined
def has_room(cells: Cells, point: Point) -> bool:
    return cells.sizes[cell_of(cells, point)[0]] < len(cells.members) * LANES


@subroutine
def join_cell(cells: Cells, atom: int, point: Point) -> None:
    cell, within = cell_of(cells, point)
    _write(cells, cell, cells.sizes[cell], atom, within)
    cells.sizes[cell] += 1


@subroutine
def leave_cell(cells: Cells, atom: int, point: Point) -> None:
    cell, slot = cell_of(cells, point)[0], 0
    while cells.members[slot // LANES, cell, slot % LANES] != atom:
        slot += 1
    cells.sizes[cell] -= 1
    chunk, lane = divmod(cells.sizes[cell], LANES)
    last = cells.points[chunk, cell]
    _write(cells, cell, slot, cells.members[chunk, cell, lane], (last[0, lane], last[1, lane], last[2, lane]))


@inlined
def _span(cells: Cells, axis: int, coordinate: float, reach: float) -> tuple[int, int, float]:
    """The first cell within reach, how many there are, and the coordinate from the first one's corner."""
    first, rest = _along(cells, axis, coordinate - reach)
    return first, int((rest + 2 * reach) * (1 / cells.sides[axis])) + 1, rest + reach


@inlined
def atoms_near(cells: Cells, point: Point, reach: float, found: Array) -> int:
    """List the atoms within `reach`, and perhaps some a rounding error further. Return how many."""
    (nx, ny, nz), (side_x, side_y, side_z), points = cells.counts, cells.sides, cells.points
    i, cells_x, x = _span(cells, 0, point[0], reach)
    first_j, cells_y, first_y = _span(cells, 1, point[1], reach)
    first_k, cells_z, first_z = _span(cells, 2, point[2], reach)
    limit, count = (reach + 1e-6 * (side_x + side_y + side_z)) ** 2, 0
    for _ in range(cells_x):
        j, y = first_j, first_y
        for _ in range(cells_y):
            k, z = first_k, np.float32(first_z)
            for _ in range(cells_z):
                row = (i * ny + j) * nz + k
                left = int(cells.sizes[np.uint64(row)])
                while True:
                    at = 3 * LANES * row
                    dx, dy, dz = load(points, at) - x, load(points, at + LANES) - y, load(points, at + 2 * LANES) - z
                    marks = lanes_less(dx * dx + dy * dy + dz * dz, limit) & ((1 << min(left, LANES)) - 1)
                    count = append_marked(found, count, marks, LANES * row)
                    if left <= LANES:
                        break
                    row, left = row + len(cells.sizes), left - LANES
                k, z = after(k, nz), z - np.float32(side_z)
            j, y = after(j, ny), y - side_y
        i, x = after(i, nx), x - side_x
    members = cells.members.flat
    for slot in range(count):
        found[slot] = members[np.uint32(found[slot])]
    return count
