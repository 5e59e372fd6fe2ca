"""Pairs whose direct interaction is removed or scaled, by minimum image."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from maggs._checks import finite_array, warn_user
from maggs._runtime import inlined, kernel
from maggs._types import Array, Point
from maggs.lattice import cell_lengths, times
from maggs.particles.sums import SAME_POINT, Sums

# What users pass: rows (i, j) or (i, j, scale).
ExclusionRows = Iterable[Sequence[float]] | Array | None
_LONGEST_BOND = 1.8  # Å


class Exclusions(NamedTuple):
    pairs: Array
    scales: Array  # the share of each pair's interaction that stays
    highest: int  # index


class Periods(NamedTuple):
    cell: Array
    inverse: Array
    periodic: int  # how many of the vectors repeat
    safe: float  # within this distance, no other image is nearer


def parse_exclusions(rows: ExclusionRows) -> Exclusions:
    """Read rows (i, j) or (i, j, scale). A pair may come twice, in either order, if its scale agrees."""
    expected = "exclusions must be rows of (i, j) or (i, j, scale)"
    try:
        if not isinstance(rows, np.ndarray):
            rows = [(*row, 0.0) if len(row) == 2 else row for row in (() if rows is None else rows)]
    except TypeError:
        raise ValueError(f"{expected}, got {rows!r:.60}") from None
    table = finite_array("exclusions", rows) if len(rows) else np.empty((0, 3))
    if table.ndim != 2 or table.shape[1] not in (2, 3):
        raise ValueError(f"{expected}, got an array of shape {table.shape}")
    pairs = np.sort(table[:, :2], axis=1)
    wrong = (pairs != np.round(pairs)).any(axis=1) | (pairs[:, 0] < 0) | (pairs[:, 0] == pairs[:, 1])
    if wrong.any():
        first, second = table[wrong][0, :2]
        raise ValueError(f"exclusions must pair two different atom indices from 0 up, got ({first:g}, {second:g})")
    order = np.lexsort(pairs.T[::-1])
    pairs, scales = (pairs[order].astype(np.int64), table[order, 2] if table.shape[1] == 3 else np.zeros(len(table)))
    repeats = np.flatnonzero((pairs[1:] == pairs[:-1]).all(axis=1))
    for row in repeats[scales[repeats] != scales[repeats + 1]][:1]:
        raise ValueError(
            f"exclusions must give a pair one scale, got {scales[row]:g} and {scales[row + 1]:g} "
            f"for {tuple(pairs[row].tolist())}"
        )
    return Exclusions(np.delete(pairs, repeats, axis=0), np.delete(scales, repeats), int(pairs.max(initial=0)))


class SupercellWatch:
    """Warns if rows of atom indices seem to have been made for one cell of a supercell."""

    def __init__(self, name: str, pairs: Array) -> None:
        self._name, self._pairs, self._count = name, pairs, 0

    def look(self, numbers: Array, positions: Array) -> None:
        """At new atoms only: a multiple of the last ones, or from the start exact copies of the bonded ones."""
        before, count, self._count = self._count, len(numbers), len(numbers)
        if count == before or not len(self._pairs) or (used := self._pairs.max() + 1) > count // 2:
            return
        are_bonds = cell_lengths(positions[self._pairs[:, 0]] - positions[self._pairs[:, 1]]).min() < _LONGEST_BOND
        sizes = np.arange(used, count // 2 + 1)
        for size in sizes[count % sizes == 0]:
            copies = positions.reshape(-1, size, 3) - positions[:size]
            is_copied = size == before or (are_bonds and np.ptp(copies, axis=1).max() < 1e-9)
            if is_copied and (numbers.reshape(-1, size) == numbers[:size]).all():
                warn_user(
                    f"the atoms are {count // size} copies of the first {size}, but {self._name} reach only those; "
                    f"repeat the rows for each copy, with {size} added to their indices each time"
                )
                return


def remove_excluded(
    exclusions: Exclusions, positions: Array, charges: Array, cell: Array, periodic: int, sums: Sums
) -> float:
    """Take the pairs off `sums`. Return the largest field removed, which round-off is relative to.

    The first `periodic` vectors of the reduced `cell` repeat.
    """
    if not len(exclusions.pairs):
        return 0.0
    if exclusions.highest >= len(charges):
        raise ValueError(f"exclusions must index the {len(charges)} atoms, got index {exclusions.highest}")
    return _remove(exclusions, positions, charges, periods_of(cell, periodic), sums, sums.virial)


def periods_of(cell: Array, periodic: int) -> Periods:
    """For a reduced cell, whose first `periodic` vectors repeat."""
    inverse = np.linalg.inv(cell)
    inverse[:, periodic:] = 0
    return Periods(cell, inverse, periodic, 0.5 / cell_lengths(inverse.T).max() if periodic else math.inf)


@inlined
def nearest_image(x: float, y: float, z: float, images: Periods) -> Point:
    cell, inverse, periodic, safe = images
    if x * x + y * y + z * z <= safe * safe:
        return x, y, z
    a, b, c = times(x, y, z, inverse)
    nearest, least = (x, y, z), x * x + y * y + z * z
    for da, db, dc in np.ndindex(3, 3, 3):
        if (periodic > 2 or dc == 1) and (periodic > 1 or db == 1):
            sx, sy, sz = times(np.rint(a) + da - 1, np.rint(b) + db - 1, np.rint(c) + dc - 1, cell)
            square = (x - sx) ** 2 + (y - sy) ** 2 + (z - sz) ** 2
            if square < least:
                nearest, least = (x - sx, y - sy, z - sz), square
    return nearest


@kernel
def _remove(
    exclusions: Exclusions, positions: Array, charges: Array, images: Periods, sums: Sums, virial: Array | None
) -> float:
    """`virial` is that of `sums`; numba can drop a branch on None only for an argument."""
    pairs, scales, values, coincident = exclusions.pairs, exclusions.scales, sums.values, sums.coincident
    largest = 0.0
    for row in range(len(pairs)):
        i, j = pairs[row, 0], pairs[row, 1]
        first, second = positions[i], positions[j]
        d = nearest_image(first[0] - second[0], first[1] - second[1], first[2] - second[2], images)
        square = d[0] * d[0] + d[1] * d[1] + d[2] * d[2]
        if square <= SAME_POINT**2:  # the pair sums left this term out
            coincident[0] -= scales[row] == 0 and charges[i] * charges[j] != 0
            continue
        potential = (1 - scales[row]) / math.sqrt(square)
        field = potential / square
        values[i, 0] -= charges[j] * potential
        values[j, 0] -= charges[i] * potential
        for a in range(3):
            values[i, a + 1] -= charges[j] * field * d[a]
            values[j, a + 1] += charges[i] * field * d[a]
            if virial is not None:
                for b in range(3):
                    virial[a, b] += charges[i] * charges[j] * field * d[a] * d[b]
        largest = max(largest, abs(charges[i] * charges[j]) / square)
    return largest
