"""Pairs whose direct interaction is removed or scaled, by minimum image.

The Coulomb sum first takes all pairs. The bare 1/r of each excluded pair is then taken off again, for the nearest
image alone.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from maggs._checks import finite_array, warn_user
from maggs._runtime import inlined, kernel
from maggs._types import Array, Point
from maggs.lattice import cell_lengths, times
from maggs.particles.sums import SAME_POINT, FieldSums

# What users pass: rows (i, j) or (i, j, scale).
ExclusionRows = Iterable[Sequence[float]] | Array | None
_LONGEST_BOND = 1.8  # Å


class Exclusions(NamedTuple):
    """Checked pairs of atoms. Each comes once, with its lower index first, and they are sorted."""

    pairs: Array  # (pairs, 2): atom indices
    scales: Array  # (pairs,): the share of each pair's interaction that stays
    highest: int  # the highest index in `pairs`, or zero if there are none


class Periods(NamedTuple):
    """What `nearest_image` needs to know of a reduced cell."""

    cell: Array  # (3, 3) in Å: the vectors as rows, with the periodic ones first
    inverse: Array  # (3, 3) in 1/Å: its inverse, with zeros in the columns of the vectors that do not repeat
    periodic: int  # how many of the vectors repeat
    safe: float  # Å: within this distance, no other image is nearer


def parse_exclusions(rows: ExclusionRows) -> Exclusions:
    """Read a user's rows (i, j) or (i, j, scale). A pair may come twice, in either order, if its scale agrees."""
    table = _as_table(rows)
    pairs = np.sort(table[:, :2], axis=1)
    _check_indices(pairs, table)
    scales = table[:, 2] if table.shape[1] == 3 else np.zeros(len(table))

    order = np.lexsort((pairs[:, 1], pairs[:, 0]))
    pairs = pairs[order].astype(np.int64)
    scales = scales[order]
    repeats = np.flatnonzero((pairs[1:] == pairs[:-1]).all(axis=1))  # rows whose pair comes again in the next
    conflicts = repeats[scales[repeats] != scales[repeats + 1]]
    if len(conflicts):
        row = conflicts[0]
        raise ValueError(
            f"exclusions must give a pair one scale, got {scales[row]:g} and {scales[row + 1]:g} "
            f"for {tuple(pairs[row].tolist())}"
        )
    return Exclusions(
        pairs=np.delete(pairs, repeats, axis=0), scales=np.delete(scales, repeats), highest=int(pairs.max(initial=0))
    )


def _as_table(rows: ExclusionRows) -> Array:
    """Return the rows as a float64 array of two or three columns."""
    expected = "exclusions must be rows of (i, j) or (i, j, scale)"
    if rows is None:
        rows = []
    if not isinstance(rows, np.ndarray):
        try:
            # Rows of both lengths may be mixed, so the short ones get their scale here.
            rows = [(*row, 0.0) if len(row) == 2 else row for row in rows]
        except TypeError:
            raise ValueError(f"{expected}, got {rows!r:.60}") from None
    if not len(rows):
        return np.empty((0, 3))
    table = finite_array("exclusions", rows)
    if table.ndim != 2 or table.shape[1] not in (2, 3):
        raise ValueError(f"{expected}, got an array of shape {table.shape}")
    return table


def _check_indices(pairs: Array, table: Array) -> None:
    """Refuse `pairs`, lower index first, that are not two atoms. The message quotes the user's own `table`."""
    is_fractional = (pairs != np.round(pairs)).any(axis=1)
    is_negative = pairs[:, 0] < 0
    is_one_atom = pairs[:, 0] == pairs[:, 1]
    is_wrong = is_fractional | is_negative | is_one_atom
    if is_wrong.any():
        first, second = table[is_wrong][0, :2]
        raise ValueError(f"exclusions must pair two different atom indices from 0 up, got ({first:g}, {second:g})")


class SupercellWatch:
    """Warns if rows of atom indices seem to have been made for one cell of a supercell.

    `name` is what the warning calls the rows, and `pairs` (rows, 2) are their indices.
    """

    def __init__(self, name: str, pairs: Array) -> None:
        self._name = name
        self._pairs = pairs
        self._last_count = 0

    def look(self, numbers: Array, positions: Array) -> None:
        """Look at the atomic `numbers` (atoms,) and `positions` (atoms, 3), if the count of atoms is new.

        The atoms count as a supercell if their elements repeat in blocks and the rows reach only the first. That block
        must also be as large as the atoms seen last, or the rows must hold a bond and the blocks be exact copies.
        """
        count = len(numbers)
        last_count = self._last_count
        self._last_count = count
        if count == last_count or not len(self._pairs):
            return
        atoms_reached = self._pairs.max() + 1
        if atoms_reached > count // 2:
            return

        distances = cell_lengths(positions[self._pairs[:, 0]] - positions[self._pairs[:, 1]])
        has_bond = distances.min() < _LONGEST_BOND
        sizes = np.arange(atoms_reached, count // 2 + 1)
        for size in sizes[count % sizes == 0]:
            is_copied = size == last_count or (has_bond and _are_shifted_copies(positions, size))
            if is_copied and (numbers.reshape(-1, size) == numbers[:size]).all():
                warn_user(
                    f"the atoms are {count // size} copies of the first {size}, but {self._name} reach only those; "
                    f"repeat the rows for each copy, with {size} added to their indices each time"
                )
                return


def _are_shifted_copies(positions: Array, size: int) -> bool:
    """Return whether each block of `size` atoms is the first block, moved as a whole."""
    shifts = positions.reshape(-1, size, 3) - positions[:size]
    return bool(np.ptp(shifts, axis=1).max() < 1e-9)


def remove_excluded(
    exclusions: Exclusions, positions: Array, charges: Array, cell: Array, periodic: int, sums: FieldSums
) -> float:
    """Take the pairs off `sums`. Return the largest force |q q′| / r² among them, which round-off is relative to.

    The first `periodic` vectors of the reduced `cell` repeat.
    """
    if not len(exclusions.pairs):
        return 0.0
    if exclusions.highest >= len(charges):
        raise ValueError(f"exclusions must index the {len(charges)} atoms, got index {exclusions.highest}")
    return _remove_pairs(exclusions, positions, charges, periods_of(cell, periodic), sums, sums.virial)


def periods_of(cell: Array, periodic: int) -> Periods:
    """Prepare a reduced cell, whose first `periodic` vectors repeat, for `nearest_image`."""
    inverse = np.linalg.inv(cell)
    inverse[:, periodic:] = 0
    # This is half the least distance between opposite periodic faces.
    safe = 0.5 / cell_lengths(inverse.T).max() if periodic else math.inf
    return Periods(cell, inverse, periodic, safe)


@inlined
def nearest_image(x: float, y: float, z: float, periods: Periods) -> Point:
    """Return the shortest vector that differs from (x, y, z) by whole periods.

    Rounding the fractional coordinates may miss it in a skewed cell, so the periods next to those are tried too.
    """
    cell, inverse, periodic, safe = periods
    if x * x + y * y + z * z <= safe * safe:
        return x, y, z
    a, b, c = times(x, y, z, inverse)
    nearest = (x, y, z)
    least_square = x * x + y * y + z * z
    # An index of 0, 1 or 2 stands for one period less, none and one more. Axes that do not repeat get none.
    for da, db, dc in np.ndindex(3, 3, 3):
        if (periodic > 2 or dc == 1) and (periodic > 1 or db == 1):
            shift_x, shift_y, shift_z = times(np.rint(a) + da - 1, np.rint(b) + db - 1, np.rint(c) + dc - 1, cell)
            square = (x - shift_x) ** 2 + (y - shift_y) ** 2 + (z - shift_z) ** 2
            if square < least_square:
                nearest = (x - shift_x, y - shift_y, z - shift_z)
                least_square = square
    return nearest


@kernel
def _remove_pairs(
    exclusions: Exclusions, positions: Array, charges: Array, periods: Periods, sums: FieldSums, virial: Array | None
) -> float:
    """Do the work of `remove_excluded`.

    `virial` is that of `sums`. It is passed again because numba can drop a branch on None only for an argument.
    """
    pairs = exclusions.pairs
    scales = exclusions.scales
    values = sums.values
    coincident = sums.coincident
    largest_force = 0.0
    for row in range(len(pairs)):
        i = pairs[row, 0]
        j = pairs[row, 1]
        first = positions[i]
        second = positions[j]
        offset = nearest_image(first[0] - second[0], first[1] - second[1], first[2] - second[2], periods)
        square = offset[0] * offset[0] + offset[1] * offset[1] + offset[2] * offset[2]
        if square <= SAME_POINT**2:
            # The pair sums left this term out. A pair that is wholly excluded may coincide, so it no longer counts.
            if scales[row] == 0 and charges[i] * charges[j] != 0:
                coincident[0] -= 1
            continue

        # These are for a unit charge, and the field is yet to be multiplied by the offset.
        potential = (1 - scales[row]) / math.sqrt(square)
        field = potential / square
        values[i, 0] -= charges[j] * potential
        values[j, 0] -= charges[i] * potential
        for a in range(3):
            values[i, a + 1] -= charges[j] * field * offset[a]
            values[j, a + 1] += charges[i] * field * offset[a]
            if virial is not None:
                for b in range(3):
                    virial[a, b] += charges[i] * charges[j] * field * offset[a] * offset[b]
        largest_force = max(largest_force, abs(charges[i] * charges[j]) / square)
    return largest_force
