"""For each atom, a list of the charges within a cutoff and a little more. It serves until some atom has moved too far.

Each pair is listed from both ends, and each charge is in its own list. A sum over the list then only gathers: it fills
whole vectors, and its threads share nothing.

Three kinds of index occur. An atom's own is the user's. A row is a place in the table of all atoms and their periodic
images, which is sorted by position. A slot is a place among the atoms alone, in that same sorted order.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from maggs._runtime import LANES, REGISTER_BYTES, append_marked, check_pairs_fit, kernel, lanes_less, load, run_threaded
from maggs._types import Array, FloatType, Matrix
from maggs.lattice import times
from maggs.particles.pairs.images import BinnedImages, sorted_images

SKIN = 1.1  # how far the lists reach, in cutoffs
# The near force fades to nothing at the cutoff. So where single precision is enough, a rare pair may be missed that
# has only just come within it. These bound the furthest move and a typical one, in skins.
_FURTHEST_MOVE, _TYPICAL_MOVE = 1.3, 0.6
_ATOMS_PER_JOB = 4096
_MOST_ATOMS_IN_A_LONE_JOB = 500  # More atoms than this make at least two jobs.
_FIRST_CAPACITY = 2**14  # entries for the lists of one job, before their length is known
# The search has float32 coordinates, so it reaches further by this share of the cell's size, for rounding.
_ROUNDING_MARGIN = 5e-7
# In single precision, the table's coordinates are whole numbers, so that no digits go to the cell's size.
_STEPS_PER_CUTOFF = 2.0**29


class Lists(NamedTuple):
    """The neighbour lists of some atoms, which make one job for a thread.

    Each list is filled up to whole vectors with the table's last row, which has no charge.
    """

    rows: Array  # (atoms of this job,): their rows in the table
    slots: Array  # (atoms of this job,): their slots in the sorted order
    ends: Array  # (atoms of this job,): where each list ends in `neighbours`, and the next begins
    neighbours: Array  # int32: all lists one after another, as rows of the table


class _CellMatrices(NamedTuple):
    """The present cell. Each matrix (3, 3) is a tuple of tuples, which a kernel can keep in registers."""

    cell: Matrix  # Å
    inverse: Matrix  # 1/Å
    deformation: Matrix  # takes a position in the cell that the lists were made in to this one


class _SortedAtoms(NamedTuple):
    """The arrays of a `NeighbourList` that follow the atoms from step to step."""

    table: Array
    table_charges: Array  # the same memory as `table`, read as floating-point numbers
    fractions: Array
    charges: Array


class _Moves(NamedTuple):
    """How far the atoms have moved since the lists were made, beyond the cell's own strain, in Å."""

    furthest: float
    typical: float  # √(Σ d⁴ / Σ d²), which is not lowered by atoms that stay put


class NeighbourList:
    """Lists of neighbours in a periodic cell, which `follow` keeps up to date.

    Attributes, after the first call of `follow`:
        lists: the lists, in jobs that can run side by side.
        table: (rows + 1, 4), for `gather_offsets`. It has x, y and z in units of `step`, and the charge, of each atom
            and image. In single precision it is int32, and holds the charge as the bits of a float32.
        order: (atoms,), the atom in each slot.
        fractions: (atoms, 3), the fractional coordinates by slot.
        charges: (atoms,), the charges by slot.
    """

    def __init__(self, cutoff: float, dtype: FloatType) -> None:
        self.cutoff = cutoff  # Å
        self.dtype = dtype
        self.lanes = REGISTER_BYTES // np.dtype(dtype).itemsize
        self.step = cutoff / _STEPS_PER_CUTOFF if dtype is np.float32 else 1.0  # Å
        self.lists: list[Lists] = []
        self._sites: Array | None = None
        self._matrices: _CellMatrices | None = None

    def follow(self, positions: Array, charges: Array, cell: Array, sites: Array | None) -> None:
        """Take new positions (atoms, 3) and charges, and make the lists again if they might miss a pair.

        Given a mask of `sites`, only those atoms have lists, and the lists serve only once.
        """
        may_reuse = self.lists and len(positions) == len(self.order) and sites is None and self._sites is None
        is_source = charges != 0
        if not may_reuse or (is_source & ~self._is_source).any():  # or an atom has gained a charge
            self._build(positions, is_source, cell, sites)
        if not self._still_serve(self._refresh(positions, charges, cell)):
            self._build(positions, is_source, cell, sites)
            self._refresh(positions, charges, cell)

    def _still_serve(self, moves: _Moves) -> bool:
        """A pair that is not listed was beyond the skin. The cell's strain and both atoms' moves can bring it in."""
        skin_left = self.cutoff * (SKIN * self._least_stretch - 1)
        if 2 * moves.furthest <= skin_left:
            return True
        are_rare = moves.furthest <= _FURTHEST_MOVE * skin_left and moves.typical <= _TYPICAL_MOVE * skin_left
        return are_rare and self.dtype is np.float32

    def _refresh(self, positions: Array, charges: Array, cell: Array) -> _Moves:
        """Fill the table and the sorted arrays."""
        if self._matrices is None or not np.array_equal(cell, self._matrices.cell):
            deformation = np.linalg.solve(self._listed_cell, cell)
            self._least_stretch = float(np.linalg.norm(deformation, -2))  # the smallest singular value
            self._matrices = _CellMatrices(as_tuples(cell), as_tuples(np.linalg.inv(cell)), as_tuples(deformation))

        rows = len(self._images.atoms)
        out = _SortedAtoms(self.table, self.table.view(self.dtype), self.fractions, self.charges)
        as_listed = (self._images, self._slots, self._listed_positions)
        present = (positions, charges, self._matrices)
        parts = run_threaded(
            _refresh_rows, rows, 12 * rows, *as_listed, *present, 1 / self.step, out, scratch=partial(np.zeros, 3)
        )
        furthest, squares, fourth_powers = np.transpose([sums for _, sums in parts])
        typical = math.sqrt(fourth_powers.sum() / squares.sum()) if squares.any() else 0.0
        return _Moves(math.sqrt(furthest.max()), typical)

    def _build(self, positions: Array, is_source: Array, cell: Array, sites: Array | None) -> None:
        """Sort the atoms and their images, and make the lists. The table is left for `_refresh` to fill."""
        # These go first, so that a failure leaves no stale lists.
        self.lists = []
        self._matrices = None

        skin = SKIN if sites is None else 1.0
        margin = _ROUNDING_MARGIN * float(np.abs(cell).sum())
        if margin > self.cutoff:  # In so vast a cell, the lists may hold every pair, and take room to grow as well.
            check_pairs_fit(4.0 * len(positions) * np.count_nonzero(is_source), "use a smaller cell")
        reach = self.cutoff * skin + margin
        images = sorted_images(positions, is_source, cell, reach)
        self._slots, home_rows = _number_slots(images)
        self.order: Array = images.atoms[home_rows]
        listed_rows = home_rows if sites is None else home_rows[sites[self.order]]
        lists = search_in_jobs(images, listed_rows, self._slots, reach, self.lanes)

        table_type = np.int32 if self.dtype is np.float32 else np.float64
        self.table: Array = np.zeros((len(images.atoms) + 1, 4), table_type)
        self.fractions: Array = np.empty_like(positions)
        self.charges: Array = np.empty(len(positions))
        self._images = images
        self._listed_positions = positions[self.order]
        self._listed_cell = cell.copy()
        self._is_source = is_source
        self._sites = sites
        self.lists = lists


def as_tuples(matrix: Array) -> Matrix:
    """Return a matrix as a tuple of tuples, which a kernel can keep in registers."""
    return tuple(map(tuple, matrix.tolist()))


def _number_slots(images: BinnedImages) -> tuple[Array, Array]:
    """Return the slot of each row, which is −1 for an image outside the cell, and the row of each slot."""
    slots = np.full(len(images.atoms), -1)
    slots[images.home] = 0
    home_rows = np.flatnonzero(slots == 0)
    slots[home_rows] = np.arange(len(home_rows))
    return slots, home_rows


def search_in_jobs(images: BinnedImages, rows: Array, slots: Array, reach: float, lanes: int) -> list[Lists]:
    """Cut the `rows` into jobs, and list their neighbours on several threads. `slots` has the slot of every row."""
    fewest_jobs = 2 if len(rows) > _MOST_ATOMS_IN_A_LONE_JOB else 1
    job_count = max(math.ceil(len(rows) / _ATOMS_PER_JOB), fewest_jobs)
    jobs = np.array_split(rows, job_count)
    found: dict[int, Lists] = {}

    def search(start: int, stop: int) -> None:
        for job in range(start, stop):
            found[job] = _search(images, jobs[job], slots[jobs[job]], reach, lanes)

    run_threaded(search, job_count, 200 * len(rows))
    return [found[job] for job in range(job_count) if len(jobs[job])]


def _search(images: BinnedImages, rows: Array, slots: Array, reach: float, lanes: int) -> Lists:
    """Return the lists of one job. The kernel stops whenever it runs out of room, and goes on in a longer array."""
    lists = Lists(rows, slots, ends=np.empty(len(rows), np.int64), neighbours=np.empty(_FIRST_CAPACITY, np.int32))
    done = _list_neighbours(images, lists, 0, reach, lanes)
    while done < len(rows):
        used = lists.ends[done - 1] if done else 0
        # Expect the other atoms to have as many neighbours as those so far, with some to spare.
        expected = 1.15 * used * len(rows) / (done + 1)
        longer = np.empty(int(max(1.3 * len(lists.neighbours), expected)), np.int32)
        longer[:used] = lists.neighbours[:used]
        lists = lists._replace(neighbours=longer)
        done = _list_neighbours(images, lists, done, reach, lanes)
    used = lists.ends[-1] if len(rows) else 0
    if not used:  # Kernels read the first vector, even if no atom has a neighbour.
        return lists._replace(neighbours=np.full(lanes, len(images.atoms), np.int32))
    return lists._replace(neighbours=lists.neighbours[:used])


@kernel
def _list_neighbours(images: BinnedImages, lists: Lists, first: int, reach: float, lanes: int) -> int:
    """Fill the lists from the job's `first` atom on. Return the first atom for which there is no room, or the count.

    A sphere round the atom cuts a run of bins out of each nearby column, and the rows of such a run follow each other
    in the table. They are tested a vector at a time.
    """
    points = images.points
    counts = images.bin_counts
    bins_per_length = images.bins_per_length
    out = lists.neighbours
    width_x = 1 / bins_per_length[0]
    width_y = 1 / bins_per_length[1]
    stride = points.shape[1]  # from a point's x to its y, and on to its z, in the flat array
    filled = lists.ends[first - 1] if first else 0

    for target in range(first, len(lists.rows)):
        own_row = np.uint64(lists.rows[target])
        x = points[0, own_row]
        y = points[1, own_row]
        z = points[2, own_row]
        i_start = max(int((x - reach) * bins_per_length[0]), 0)
        i_stop = min(int((x + reach) * bins_per_length[0]) + 1, counts[0])
        for i in range(i_start, i_stop):
            gap_x = max(i * width_x - x, x - (i + 1) * width_x, 0.0)  # from the atom to the column
            j_start = max(int((y - reach) * bins_per_length[1]), 0)
            j_stop = min(int((y + reach) * bins_per_length[1]) + 1, counts[1])
            for j in range(j_start, j_stop):
                gap_y = max(j * width_y - y, y - (j + 1) * width_y, 0.0)
                half_chord = math.sqrt(max(reach * reach - gap_x * gap_x - gap_y * gap_y, 0.0))
                column = (i * counts[1] + j) * counts[2]
                k_start = max(int((z - half_chord) * bins_per_length[2]), 0)
                k_stop = min(int((z + half_chord) * bins_per_length[2]) + 1, counts[2])
                begin = images.bin_starts[np.uint64(column + k_start)]
                end = images.bin_starts[np.uint64(column + k_stop)]
                # There must be room for the whole run, for a vector's overhang and for the padding.
                if filled + end - begin + LANES + lanes > len(out):
                    return target

                for row in range(begin, end, LANES):
                    dx = load(points, row) - x
                    dy = load(points, stride + row) - y
                    dz = load(points, 2 * stride + row) - z
                    # Both have one bit for each lane.
                    within_reach = lanes_less(dx * dx + dy * dy + dz * dz, reach * reach)
                    within_run = (1 << min(end - row, LANES)) - 1
                    filled = append_marked(out, filled, within_reach & within_run, row)

        padding = -filled & (lanes - 1)  # up to the next multiple of `lanes`, which is a power of two
        for _ in range(padding):
            out[filled] = len(images.atoms)
            filled += 1
        lists.ends[target] = filled
    return len(lists.rows)


@kernel
def _refresh_rows(
    start: int,
    stop: int,
    images: BinnedImages,
    slots: Array,
    listed_positions: Array,
    positions: Array,
    charges: Array,
    matrices: _CellMatrices,
    steps_per_length: float,
    out: _SortedAtoms,
    moves: Array,
) -> None:
    """Write the present positions and charges to some rows of the table, and to the slots among them.

    With d an atom's distance from where the cell's deformation takes its listed position, `moves` (3,) gets the
    greatest d², Σ d² and Σ d⁴.
    """
    cell, inverse, deformation = matrices
    furthest = squares = fourth_powers = 0.0
    for row in range(np.uint64(start), np.uint64(stop)):
        atom = np.uint64(images.atoms[row])
        slot = np.uint64(slots[row])
        x = positions[atom, 0]
        y = positions[atom, 1]
        z = positions[atom, 2]
        shift_x, shift_y, shift_z = times(images.shifts[row, 0], images.shifts[row, 1], images.shifts[row, 2], cell)
        image_x = x + shift_x
        image_y = y + shift_y
        image_z = z + shift_z
        if out.table.itemsize == 4:
            # These may wrap round in int32. The differences between neighbours still come out right.
            out.table[row, 0] = np.int64(image_x * steps_per_length)
            out.table[row, 1] = np.int64(image_y * steps_per_length)
            out.table[row, 2] = np.int64(image_z * steps_per_length)
        else:
            out.table[row, 0] = image_x
            out.table[row, 1] = image_y
            out.table[row, 2] = image_z
        out.table_charges[row, 3] = charges[atom]

        if slots[row] >= 0:
            fractions = out.fractions[slot]
            fractions[0], fractions[1], fractions[2] = times(image_x, image_y, image_z, inverse)
            out.charges[slot] = charges[atom]
            old_x, old_y, old_z = times(
                listed_positions[slot, 0], listed_positions[slot, 1], listed_positions[slot, 2], deformation
            )
            square = (x - old_x) ** 2 + (y - old_y) ** 2 + (z - old_z) ** 2
            furthest = max(furthest, square)
            squares += square
            fourth_powers += square * square
    moves[0], moves[1], moves[2] = furthest, squares, fourth_powers
