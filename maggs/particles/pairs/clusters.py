"""The short-range sum over pairs in a periodic cell.

There is no neighbour list. For each cluster of atoms, those within reach that come after it in the sorted
order are copied into a short buffer, and every atom of the cluster runs one vectorised loop over that.
Positions in the buffer are relative to the cluster, so float32 loses no digits to the size of the cell.
"""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array, FloatType, Point
from maggs.lattice import cell_lengths, times
from maggs.particles.pairs.binning import SortedAtoms
from maggs.particles.pairs.buffer import (
    BUFFER_SIZE,
    CAPACITY,
    FAR_AWAY,
    FIELD_X,
    FIELD_Y,
    FIELD_Z,
    PADDING,
    POTENTIAL,
    Catchment,
    PairForm,
    X,
    add_virial,
    collect,
    interact,
)
from maggs.particles.pairs.screening import Screening
from maggs.particles.sums import Sums


class _Job(NamedTuple):
    """What all threads share."""

    atoms: SortedAtoms
    cell: Array
    cutoff: float
    reach: Array  # the cutoff, in fractions of each cell vector
    form: PairForm
    wanted: Array  # a mask of the sorted atoms, or empty for all


class _Cluster(NamedTuple):
    number: int
    first: int
    last: int
    centre: Point
    origin: int  # the slot of row 0 of the thread's values


class _Work(NamedTuple):
    """One thread's own arrays."""

    buffer: Array
    slots: Array  # of the buffer's atoms, in the sorted order
    values: Array  # in the sorted order, from the thread's first atom on and round the end
    totals: Array  # the coincident pairs, and the last row of `values` that is in use


def add_screened_pairs(
    atoms: SortedAtoms, cell: Array, screening: Screening, dtype: FloatType, sites: Array | None, sums: Sums
) -> None:
    """Add the terms at all atoms, or only at a mask of uncharged `sites`."""
    cutoff, count, clusters = screening.cutoff, len(atoms.order), len(atoms.cluster_starts) - 1
    polynomials = (tuple(map(dtype, terms)) for terms in (screening.potential, screening.field))
    form = PairForm(dtype(cutoff**2), dtype(2 / cutoff**2), *polynomials)
    reach = cutoff * cell_lengths(np.linalg.inv(cell).T)
    virials = None if sums.virial is None else np.zeros((clusters, 3, 3))
    wanted = np.empty(0, bool) if sites is None else sites[atoms.order]

    def new_work() -> _Work:
        # Pages of `values` that a thread never reaches cost no memory.
        return _Work(np.zeros(BUFFER_SIZE, dtype), np.empty(CAPACITY, np.int64), np.zeros((count, 4)), np.zeros(2))

    arguments = (_Job(atoms, cell, cutoff, reach, form, wanted), virials)
    for start, work in run_threaded(_sum_clusters, clusters, 400 * count, *arguments, scratch=new_work):
        first, last = atoms.cluster_starts[start], int(work.totals[1])
        _unsort(work.values[: last + 1], first, atoms.order, sums.values)
        sums.coincident[0] += work.totals[0]
    if sums.virial is not None and virials is not None:
        sums.virial[:] += virials.sum(axis=0)


@kernel
def _unsort(part: Array, first: int, order: Array, values: Array) -> None:
    for row in range(len(part)):
        atom = np.uint64(order[first + row if first + row < len(order) else first + row - len(order)])
        for column in range(4):
            values[atom, column] += part[row, column]


@inlined
def _bounds(rows: Array, first: int, last: int, column: int) -> tuple[float, float]:
    """The middle and half the extent of some rows' values."""
    low = high = rows[first, column]
    for row in range(first + 1, last):
        low, high = min(low, rows[row, column]), max(high, rows[row, column])
    return 0.5 * (low + high), 0.5 * (high - low)


@inlined
def _bins_in_reach(atoms: SortedAtoms, first: int, last: int, reach: Array, axis: int) -> tuple[int, int, int]:
    """The first bin, the cluster's own, and the one after the last. They are not yet wrapped."""
    middle, half = _bounds(atoms.fractions, first, last, axis)
    count, half = atoms.bin_counts[axis], half + reach[axis]
    own = min(int(atoms.fractions[first, axis] * count), count - 1)
    return math.floor((middle - half) * count), own, math.floor((middle + half) * count) + 1


@kernel
def _flush(job: _Job, cluster: _Cluster, filled: int, holds_cluster: bool, work: _Work, virial: Array | None) -> None:
    """Run the cluster's atoms over the buffer, and empty it."""
    sources, form, wanted = job.atoms.sources, job.form, job.wanted
    number, first, last, centre, origin = cluster
    buffer, values, real = work.buffer, work.values, work.buffer.dtype.type
    count = (filled + PADDING - 1) // PADDING * PADDING
    for j in range(filled, count):
        buffer[X + j] = FAR_AWAY
    for j in range(count):
        buffer[POTENTIAL + j] = buffer[FIELD_X + j] = buffer[FIELD_Y + j] = buffer[FIELD_Z + j] = 0
    for slot in range(first, last):
        if holds_cluster:
            buffer[X + slot - first] = FAR_AWAY  # so that it meets only those after it
        if len(wanted) == 0 or wanted[slot]:
            own = sources[slot]
            target = real(own[0] - centre[0]), real(own[1] - centre[1]), real(own[2] - centre[2]), real(own[3])
            work.totals[0] += interact(buffer, count, target, form, values[slot - origin]) * (own[3] != 0)
            if virial is not None:
                add_virial(buffer, count, target, form, virial[number])
    highest = last - 1 - origin
    for j in range(0 if len(wanted) else filled):
        row = work.slots[j] - origin + (len(values) if work.slots[j] < origin else 0)
        highest = max(highest, row)
        for column, offset in enumerate((POTENTIAL, FIELD_X, FIELD_Y, FIELD_Z)):
            values[np.uint64(row), column] += buffer[offset + j]
    work.totals[1] = max(work.totals[1], highest)


@kernel
def _sum_clusters(start: int, stop: int, job: _Job, virials: Array | None, work: _Work) -> None:
    """With a mask of `wanted` atoms, each cluster that holds one meets all its neighbours, and only gains."""
    atoms, cell, cutoff, reach, _, wanted = job
    na, nb, nc = atoms.bin_counts[0], atoms.bin_counts[1], atoms.bin_counts[2]
    sources, origin, halved = atoms.sources, atoms.cluster_starts[start], len(wanted) == 0
    for cluster in range(start, stop):
        first, last = atoms.cluster_starts[cluster], atoms.cluster_starts[cluster + 1]
        needed = halved
        for slot in range(first, 0 if halved else last):
            needed |= wanted[slot]
        if not needed:
            continue
        (x, half_x), (y, half_y), (z, half_z) = (
            _bounds(sources, first, last, 0),
            _bounds(sources, first, last, 1),
            _bounds(sources, first, last, 2),
        )
        own = _Cluster(cluster, first, last, (x, y, z), origin)
        low_a, own_a, high_a = _bins_in_reach(atoms, first, last, reach, 0)
        low_b, own_b, high_b = _bins_in_reach(atoms, first, last, reach, 1)
        low_c, _, high_c = _bins_in_reach(atoms, first, last, reach, 2)
        # In the half sum, the first atoms collected are the cluster's own.
        filled, holds_cluster = int(np.int64(0)), halved
        for a in range(own_a if halved else low_a, high_a):
            for b in range(own_b if halved and a == own_a else low_b, high_b):
                column, own_column = (a % na * nb + b % nb) * nc, halved and a == own_a and b == own_b
                for image_c in range(0 if own_column else low_c // nc, (high_c - 1) // nc + 1):
                    j = (
                        first
                        if own_column and image_c == 0
                        else atoms.bin_starts[column + max(low_c - image_c * nc, 0)]
                    )
                    end = atoms.bin_starts[column + min(high_c - image_c * nc, nc)]
                    dx, dy, dz = times(a // na, b // nb, image_c, cell)
                    window = Catchment((dx - x, dy - y, dz - z), (half_x, half_y, half_z), cutoff)
                    while j < end:
                        if filled > CAPACITY - PADDING:
                            _flush(job, own, filled, holds_cluster, work, virials)
                            filled, holds_cluster = 0, False
                        some = min(end, j + CAPACITY - filled)
                        filled = collect(sources, j, some, window, work.buffer, work.slots, filled)
                        j = some
        _flush(job, own, filled, holds_cluster, work, virials)
