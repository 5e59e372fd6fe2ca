"""Linked cells in an orthorhombic box, which one atom can leave or join at a cost of O(1)."""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel
from maggs._types import Array, Point


class Cells(NamedTuple):
    counts: Array
    lengths: Array
    heads: Array  # the first atom of each cell, or −1
    following: Array  # the next atom in the same cell, or −1


def make_cells(lengths: Array, reach: float, atoms: int) -> Cells:
    side = max(reach, (lengths.prod() / (4 * atoms)) ** (1 / 3))
    counts = np.maximum(lengths // side, 1).astype(np.int64)
    return Cells(counts, lengths, np.empty(counts.prod(), np.int64), np.empty(atoms, np.int64))


@inlined
def point_of(positions: Array, atom: int) -> Point:
    return positions[atom, 0], positions[atom, 1], positions[atom, 2]


@inlined
def _index(cells: Cells, axis: int, coordinate: float) -> int:
    return math.floor(coordinate * cells.counts[axis] / cells.lengths[axis])


@kernel
def cell_of(cells: Cells, point: Point) -> int:
    cell = 0
    for axis, coordinate in enumerate(point):
        cell = cell * cells.counts[axis] + _index(cells, axis, coordinate) % cells.counts[axis]
    return cell


@kernel
def fill_cells(cells: Cells, positions: Array) -> None:
    cells.heads[:] = -1
    for atom in range(len(positions)):
        cell = cell_of(cells, point_of(positions, atom))
        cells.following[atom], cells.heads[cell] = cells.heads[cell], atom


@kernel
def move_between_cells(cells: Cells, atom: int, old: int, new: int) -> None:
    if cells.heads[old] == atom:
        cells.heads[old] = cells.following[atom]
    else:
        previous = cells.heads[old]
        while cells.following[previous] != atom:
            previous = cells.following[previous]
        cells.following[previous] = cells.following[atom]
    cells.following[atom], cells.heads[new] = cells.heads[new], atom


@inlined
def _range_near(cells: Cells, axis: int, first: float, second: float, reach: float) -> tuple[int, int]:
    low, high = _index(cells, axis, min(first, second) - reach), _index(cells, axis, max(first, second) + reach)
    return low % cells.counts[axis], min(high - low + 1, cells.counts[axis])


@kernel
def atoms_near(cells: Cells, first: Point, second: Point, reach: float, found: Array) -> int:
    """List once each the atoms that may be within `reach` of either point, and return how many."""
    nx, ny, nz = cells.counts[0], cells.counts[1], cells.counts[2]
    low_x, size_x = _range_near(cells, 0, first[0], second[0], reach)
    low_y, size_y = _range_near(cells, 1, first[1], second[1], reach)
    low_z, size_z = _range_near(cells, 2, first[2], second[2], reach)
    count = 0
    for i in range(low_x, low_x + size_x):
        for j in range(low_y, low_y + size_y):
            column = ((i if i < nx else i - nx) * ny + (j if j < ny else j - ny)) * nz
            for k in range(low_z, low_z + size_z):
                atom = cells.heads[column + (k if k < nz else k - nz)]
                while atom >= 0:
                    found[count] = atom
                    count, atom = count + 1, cells.following[np.uint64(atom)]
    return count


@inlined
def separation(point: Point, positions: Array, other: int, lengths: Point) -> tuple[float, float, float, float]:
    """The vector to `point` from the nearest image of another atom, and its squared length."""
    row = np.uint64(other)
    x, y, z = point[0] - positions[row, 0], point[1] - positions[row, 1], point[2] - positions[row, 2]
    x -= lengths[0] * np.rint(x / lengths[0])
    y -= lengths[1] * np.rint(y / lengths[1])
    z -= lengths[2] * np.rint(z / lengths[2])
    return x, y, z, x * x + y * y + z * z
