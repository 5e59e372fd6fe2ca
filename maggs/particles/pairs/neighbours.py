"""For each atom, a list of all within a cutoff and a little more. It serves until some atom has moved too far.

Each pair is listed from both ends. A sum over the list then only gathers: it fills whole vectors, and its threads
share nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import LANES, REGISTER_BYTES, append_marked, kernel, lanes_less, load, run_threaded
from maggs._types import Array, FloatType, Matrix
from maggs.lattice import times
from maggs.particles.pairs.images import Images, sorted_images

_ATOMS_PER_JOB = 4096
SKIN = 1.1  # how far the lists reach, in cutoffs
# In single precision, coordinates are whole numbers, so that no digits go to the cell's size.
_STEPS_PER_CUTOFF = 2.0**29


class Lists(NamedTuple):
    """Those of some atoms. Each is filled up to whole vectors with the table's last row, which has no charge."""

    rows: Array  # of the atoms, in the table
    slots: Array  # and in the sorted order
    ends: Array  # of each list
    neighbours: Array  # rows of the table


class _Geometry(NamedTuple):
    """As tuples, which a kernel can keep in registers."""

    cell: Matrix
    inverse: Matrix
    strain: Matrix  # since the lists were made


class _Sorted(NamedTuple):
    """What follows the atoms from step to step."""

    table: Array  # for `gather_offsets`: x, y and z in units of `step`, and the charge, of each atom and image
    table_charges: Array  # the same memory, as floating-point numbers
    fractions: Array  # of the atoms alone, in sorted order
    charges: Array


class NeighbourList:
    def __init__(self, cutoff: float, dtype: FloatType) -> None:
        self.cutoff, self.dtype, self.lanes = cutoff, dtype, REGISTER_BYTES // np.dtype(dtype).itemsize
        self.step = cutoff / _STEPS_PER_CUTOFF if dtype is np.float32 else 1.0
        self.lists: list[Lists] = []
        self._sites: Array | None = None
        self._geometry: _Geometry | None = None

    def follow(self, positions: Array, charges: Array, cell: Array, sites: Array | None) -> None:
        """Take new positions. Given a mask of `sites`, only those have lists."""
        if not (self.lists and len(positions) == len(self.order) and sites is None and self._sites is None):
            self._build(positions, cell, sites)
        moved = self._refresh(positions, charges, cell)
        if not SKIN * self.cutoff * self._shrink - 2 * moved >= self.cutoff:
            self._build(positions, cell, sites)
            self._refresh(positions, charges, cell)

    def _refresh(self, positions: Array, charges: Array, cell: Array) -> float:
        """Return how far any atom has moved, beyond the cell's own strain."""
        rows = len(self._images.atoms)
        if self._geometry is None or not np.array_equal(cell, self._geometry.cell):
            strain = np.linalg.solve(self._cell, cell)
            matrices = (tuple(map(tuple, matrix.tolist())) for matrix in (cell, np.linalg.inv(cell), strain))
            self._geometry, self._shrink = _Geometry(*matrices), float(np.linalg.norm(strain, -2))
        state = _Sorted(self.table, self.table.view(self.dtype), self.fractions, self.charges)
        given = (self._images, self._slots, self._positions, positions, charges, self._geometry, 1 / self.step, state)
        parts = run_threaded(_refresh_rows, rows, 12 * rows, *given, scratch=lambda: np.zeros(1))
        return math.sqrt(max(square[0] for _, square in parts))

    def _build(self, positions: Array, cell: Array, sites: Array | None) -> None:
        self.lists, self._geometry = [], None  # so that a failure leaves no stale ones
        reach = self.cutoff * (SKIN if sites is None else 1.0) + 5e-7 * float(np.abs(cell).sum())  # for rounding
        images = sorted_images(positions, cell, reach)
        self._slots = np.full(len(images.atoms), -1)
        self._slots[images.home] = 0
        rows = np.flatnonzero(self._slots == 0)
        self._slots[rows], self.order = np.arange(len(rows)), images.atoms[rows]
        rows = rows if sites is None else rows[sites[self.order]]
        jobs = np.array_split(rows, max(-(-len(rows) // _ATOMS_PER_JOB), 1 + (len(rows) > 500)))
        found: dict[int, Lists] = {}

        def search(start: int, stop: int) -> None:
            for job in range(start, stop):
                found[job] = _search(images, jobs[job], self._slots[jobs[job]], reach, self.lanes)

        run_threaded(search, len(jobs), 200 * len(rows))
        self.table = np.zeros((len(images.atoms) + 1, 4), np.int32 if self.dtype is np.float32 else np.float64)
        self.fractions, self.charges = np.empty_like(positions), np.empty(len(positions))
        self._images, self._positions, self._cell, self._sites = images, positions[self.order], cell.copy(), sites
        self.lists = [found[job] for job in sorted(found) if len(jobs[job])]


def _search(images: Images, rows: Array, slots: Array, reach: float, lanes: int) -> Lists:
    lists, done = Lists(rows, slots, np.empty(len(rows), np.int64), np.empty(2**14, np.int32)), 0
    while (done := _list_neighbours(images, lists, done, reach, lanes)) < len(rows):
        used = lists.ends[done - 1] if done else 0
        longer = np.empty(int(max(1.3 * len(lists.neighbours), 1.15 * used * len(rows) / (done + 1))), np.int32)
        longer[:used] = lists.neighbours[:used]
        lists = lists._replace(neighbours=longer)
    return lists._replace(neighbours=lists.neighbours[: lists.ends[-1] if len(rows) else 0])


@kernel
def _list_neighbours(images: Images, lists: Lists, first: int, reach: float, lanes: int) -> int:
    """Go on from the `first` atom, and return the first for which there is no room."""
    points, counts, scales, out = images.points, images.bin_counts, images.bins_per_length, lists.neighbours
    width_x, width_y = 1 / scales[0], 1 / scales[1]
    stride, filled = points.shape[1], lists.ends[first - 1] if first else 0
    for target in range(first, len(lists.rows)):
        own = np.uint64(lists.rows[target])
        x, y, z = points[0, own], points[1, own], points[2, own]
        for i in range(max(int((x - reach) * scales[0]), 0), min(int((x + reach) * scales[0]) + 1, counts[0])):
            gap_x = max(i * width_x - x, x - (i + 1) * width_x, 0.0)
            for j in range(max(int((y - reach) * scales[1]), 0), min(int((y + reach) * scales[1]) + 1, counts[1])):
                gap_y = max(j * width_y - y, y - (j + 1) * width_y, 0.0)
                half = math.sqrt(max(reach * reach - gap_x * gap_x - gap_y * gap_y, 0.0))
                column = (i * counts[1] + j) * counts[2]
                begin = images.bin_starts[np.uint64(column + max(int((z - half) * scales[2]), 0))]
                end = images.bin_starts[np.uint64(column + min(int((z + half) * scales[2]) + 1, counts[2]))]
                if filled + end - begin + LANES + lanes > len(out):
                    return target
                for row in range(begin, end, LANES):
                    dx, dy, dz = (
                        load(points, row) - x,
                        load(points, stride + row) - y,
                        load(points, 2 * stride + row) - z,
                    )
                    marks = lanes_less(dx * dx + dy * dy + dz * dz, reach * reach) & ((1 << min(end - row, LANES)) - 1)
                    filled = append_marked(out, filled, marks, row)
        for _ in range(-filled & (lanes - 1)):
            out[filled], filled = len(images.atoms), filled + 1
        lists.ends[target] = filled
    return len(lists.rows)


@kernel
def _refresh_rows(
    start: int,
    stop: int,
    images: Images,
    slots: Array,
    earlier: Array,
    positions: Array,
    charges: Array,
    geometry: _Geometry,
    scale: float,
    state: _Sorted,
    moved: Array,
) -> None:
    (cell, inverse, strain), furthest = geometry, 0.0
    for row in range(np.uint64(start), np.uint64(stop)):
        atom, slot = np.uint64(images.atoms[row]), np.uint64(slots[row])
        x, y, z = positions[atom, 0], positions[atom, 1], positions[atom, 2]
        dx, dy, dz = times(images.turns[row, 0], images.turns[row, 1], images.turns[row, 2], cell)
        if state.table.itemsize == 4:
            state.table[row, 0], state.table[row, 1] = np.int64((x + dx) * scale), np.int64((y + dy) * scale)
            state.table[row, 2] = np.int64((z + dz) * scale)
        else:
            state.table[row, 0], state.table[row, 1], state.table[row, 2] = x + dx, y + dy, z + dz
        state.table_charges[row, 3] = charges[atom]
        if slots[row] >= 0:
            fractions = state.fractions[slot]
            fractions[0], fractions[1], fractions[2] = times(x + dx, y + dy, z + dz, inverse)
            state.charges[slot] = charges[atom]
            dx, dy, dz = times(earlier[slot, 0], earlier[slot, 1], earlier[slot, 2], strain)
            furthest = max(furthest, (x - dx) ** 2 + (y - dy) ** 2 + (z - dz) ** 2)
    moved[0] = furthest
