"""Cell lists: they find the atoms near a point in a periodic orthorhombic box.

The box is cut into equal cells, and each lists the atoms in it. One atom can leave or join a cell at a cost of O(1),
which is what a Monte Carlo move needs.

A cell keeps its atoms' places in single precision, in *chunks* of eight (LANES), so that one vector sifts a whole
chunk. The atom in a cell's slot s lies in the lane s % LANES of its chunk s // LANES.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.particles import point_of
from maggs._runtime import LANES, append_marked, inlined, kernel, lanes_less, load, subroutine
from maggs._types import Array, Point
from maggs.lattice import after, wrap

_ATOMS_PER_CELL = 3.0  # at least, on average: empty cells cost as much as full ones
# At most, on average. A few charges reach far, but the many neutral atoms round them must not search so far.
_MOST_ATOMS_PER_CELL = 100.0
_USUAL_CHUNKS = 4  # for each cell, in the first try to fill them
_ROUNDING = 1e-6  # of the sum of a cell's sides: how much further a search goes, for single precision


class Cells(NamedTuple):
    """The atoms of a box, sorted into cells. The cell (i, j, k) has the number (i × ny + j) × nz + k."""

    counts: tuple[int, ...]  # (nx, ny, nz): the number of cells along each axis
    sides: Point  # Å: of one cell
    sizes: Array  # (cells,): how many atoms each has
    members: Array  # (chunks, cells, LANES): the atoms' indices
    points: Array  # (chunks, cells, 3, LANES) in Å and float32: their places, from the cell's corner


def cell_counts(lengths: Point, reach: float, atoms: int) -> tuple[int, ...]:
    """Return how many cells to cut each side of a box into, for so many atoms and for searches within `reach` (Å)."""
    volume_per_atom = math.prod(lengths) / max(atoms, 1)
    least_side = (_ATOMS_PER_CELL * volume_per_atom) ** (1 / 3)
    greatest_side = (_MOST_ATOMS_PER_CELL * volume_per_atom) ** (1 / 3)
    side = min(max(reach, least_side), greatest_side)
    return tuple(max(int(length / side), 1) for length in lengths)


def fill_cells(counts: tuple[int, ...], lengths: Point, positions: Array, room: int = 0) -> Cells:
    """Sort the `positions` (atoms, 3) into cells, and leave `room` for so many more atoms in the fullest of them.

    Every cell gets as many chunks as the fullest needs. Chunks that stay empty are never touched, and take no memory.
    """
    x, y, z = (length / count for length, count in zip(lengths, counts, strict=True))
    sizes = np.zeros(math.prod(counts), np.int32)
    chunks = room // LANES + _USUAL_CHUNKS
    while True:
        members = np.empty((chunks, len(sizes), LANES), np.int32)
        points = np.empty((chunks, len(sizes), 3, LANES), np.float32)
        cells = Cells(counts, (x, y, z), sizes, members, points)
        needed = _fill(cells, positions) + room
        if needed <= chunks * LANES:
            return cells
        chunks = needed // LANES + 1


def neighbour_buffer(atoms: int) -> Array:
    """Return an array that is long enough for `atoms_near`, among so many atoms.

    At a reach of half the box, rounding may list an atom from both sides.
    """
    return np.empty(2 * atoms + LANES, np.int32)


@inlined
def _cell_along(cells: Cells, axis: int, coordinate: float) -> tuple[int, float]:
    """Return the index along one axis of the cell that holds a coordinate, and the coordinate from its corner."""
    index = math.floor(coordinate * (1 / cells.sides[axis]))
    return wrap(index, cells.counts[axis]), coordinate - index * cells.sides[axis]


@inlined
def cell_of(cells: Cells, point: Point) -> tuple[int, Point]:
    """Return the number of the cell that holds a point, and the point from that cell's corner."""
    i, x = _cell_along(cells, 0, point[0])
    j, y = _cell_along(cells, 1, point[1])
    k, z = _cell_along(cells, 2, point[2])
    return (i * cells.counts[1] + j) * cells.counts[2] + k, (x, y, z)


@inlined
def _write_slot(cells: Cells, cell: int, slot: int, atom: int, point: Point) -> None:
    """Put an atom into one slot of a cell. `point` is from the cell's corner."""
    chunk = np.uint64(slot // LANES)
    row = np.uint64(cell)
    lane = np.uint64(slot % LANES)
    cells.members[chunk, row, lane] = atom
    cells.points[chunk, row, 0, lane] = point[0]
    cells.points[chunk, row, 1, lane] = point[1]
    cells.points[chunk, row, 2, lane] = point[2]


@kernel
def _fill(cells: Cells, positions: Array) -> int:
    """Sort all atoms into the cells anew, and return the size of the fullest.

    That may be more than there is room for. The atoms that do not fit are then counted, but not listed.
    """
    cells.sizes[:] = 0
    fullest = 0
    for atom in range(len(positions)):
        cell, from_corner = cell_of(cells, point_of(positions, atom))
        if cells.sizes[cell] < len(cells.members) * LANES:
            _write_slot(cells, cell, cells.sizes[cell], atom, from_corner)
        cells.sizes[cell] += 1
        fullest = max(fullest, cells.sizes[cell])
    return fullest


@inlined
def has_room(cells: Cells, point: Point) -> bool:
    """Return whether the cell that holds a point can take one more atom."""
    cell, _ = cell_of(cells, point)
    return cells.sizes[cell] < len(cells.members) * LANES


@subroutine
def join_cell(cells: Cells, atom: int, point: Point) -> None:
    """List an atom at `point`. Its cell must have room."""
    cell, from_corner = cell_of(cells, point)
    _write_slot(cells, cell, cells.sizes[cell], atom, from_corner)
    cells.sizes[cell] += 1


@subroutine
def leave_cell(cells: Cells, atom: int, point: Point) -> None:
    """Take an atom out of its cell. `point` must be where it was listed. The cell's last atom takes its slot."""
    cell, _ = cell_of(cells, point)
    slot = 0
    while cells.members[slot // LANES, cell, slot % LANES] != atom:
        slot += 1
    cells.sizes[cell] -= 1
    chunk, lane = divmod(cells.sizes[cell], LANES)
    last_chunk = cells.points[chunk, cell]
    last_point = last_chunk[0, lane], last_chunk[1, lane], last_chunk[2, lane]
    _write_slot(cells, cell, slot, cells.members[chunk, cell, lane], last_point)


@inlined
def _cells_within(cells: Cells, axis: int, coordinate: float, reach: float) -> tuple[int, int, float]:
    """Return the first cell within reach along one axis, how many there are, and the coordinate from its corner."""
    first, from_corner = _cell_along(cells, axis, coordinate - reach)
    count = int((from_corner + 2 * reach) * (1 / cells.sides[axis])) + 1
    return first, count, from_corner + reach


@inlined
def atoms_near(cells: Cells, point: Point, reach: float, found: Array) -> int:
    """List in `found` the atoms within `reach` (Å) of a point, and perhaps some a rounding error further.

    Return how many there are. An atom at the point itself is among them. `found` is a `neighbour_buffer`.
    """
    nx, ny, nz = cells.counts
    side_x, side_y, side_z = cells.sides
    points = cells.points
    i, cells_x, x = _cells_within(cells, 0, point[0], reach)
    first_j, cells_y, first_y = _cells_within(cells, 1, point[1], reach)
    first_k, cells_z, first_z = _cells_within(cells, 2, point[2], reach)
    limit = (reach + _ROUNDING * (side_x + side_y + side_z)) ** 2

    # Visit the cells (i, j, k). In each, (x, y, z) is the point from that cell's corner.
    count = 0
    for _ in range(cells_x):
        j = first_j
        y = first_y
        for _ in range(cells_y):
            k = first_k
            z = np.float32(first_z)
            for _ in range(cells_z):
                row = (i * ny + j) * nz + k  # counts the chunks of all cells, and starts at this cell's first
                atoms_left = int(cells.sizes[np.uint64(row)])
                while True:
                    at = 3 * LANES * row
                    dx = load(points, at) - x
                    dy = load(points, at + LANES) - y
                    dz = load(points, at + 2 * LANES) - z
                    near_lanes = lanes_less(dx * dx + dy * dy + dz * dz, limit)
                    filled_lanes = (1 << min(atoms_left, LANES)) - 1
                    count = append_marked(found, count, near_lanes & filled_lanes, LANES * row)
                    if atoms_left <= LANES:
                        break
                    row += len(cells.sizes)
                    atoms_left -= LANES
                k = after(k, nz)
                z = z - np.float32(side_z)
            j = after(j, ny)
            y -= side_y
        i = after(i, nx)
        x -= side_x

    # So far `found` holds flat indices into `members`.
    members = cells.members.flat
    for slot in range(count):
        found[slot] = members[np.uint32(found[slot])]
    return count
