"""Sorts atoms into columns of a periodic cell, and cuts the columns into compact clusters."""

from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel
from maggs._types import Array
from maggs.lattice import cell_lengths, times

CLUSTER_SIZE = 16
_BINS_PER_SIDE = 4  # along a column, so that a range of bins fits a sphere closely


class SortedAtoms(NamedTuple):
    order: Array  # the original index of each sorted atom
    fractions: Array
    sources: Array  # x, y, z and charge, one row an atom
    bin_counts: Array  # along the three cell vectors
    bin_starts: Array
    cluster_starts: Array


def cluster_side(density: float) -> float:
    return float((CLUSTER_SIZE / density) ** (1 / 3))


def sort_atoms(fractions: Array, charges: Array, cell: Array, density: float) -> SortedAtoms:
    count, lengths = len(charges), cell_lengths(cell)
    widths = cluster_side(density) / np.array([1, 1, _BINS_PER_SIDE])
    while np.maximum(np.round(lengths / widths), 1).prod() > 16 * count + 4096:  # a cell of mostly vacuum
        widths *= 1.25
    bin_counts = np.maximum(np.round(lengths / widths), 1).astype(np.int64)
    atoms = SortedAtoms(
        np.empty(count, np.int64),
        np.empty((count, 3)),
        np.empty((count, 4)),
        bin_counts,
        np.zeros(bin_counts.prod() + 2, np.int64),
        np.empty(count + 1, np.int64),
    )
    clusters = _sort(fractions, charges, cell, atoms, np.empty(count, np.int64))
    return atoms._replace(cluster_starts=atoms.cluster_starts[: clusters + 1])


@kernel
def _sort(fractions: Array, charges: Array, cell: Array, atoms: SortedAtoms, keys: Array) -> int:
    order, sorted_fractions, sources, bin_counts, bin_starts, cluster_starts = atoms
    for atom in range(len(charges)):
        key = 0
        for axis in range(3):
            key = key * bin_counts[axis] + min(int(fractions[atom, axis] * bin_counts[axis]), bin_counts[axis] - 1)
        keys[atom] = key
        bin_starts[key + 2] += 1
    for key in range(2, len(bin_starts)):
        bin_starts[key] += bin_starts[key - 1]
    for atom in range(len(charges)):
        slot = bin_starts[keys[atom] + 1]
        bin_starts[keys[atom] + 1] += 1
        order[slot] = atom
        a, b, c = fractions[atom, 0], fractions[atom, 1], fractions[atom, 2]
        sorted_fractions[slot, 0], sorted_fractions[slot, 1], sorted_fractions[slot, 2] = a, b, c
        sources[slot, 0], sources[slot, 1], sources[slot, 2] = times(a, b, c, cell)
        sources[slot, 3] = charges[atom]
    clusters = size = last_key = 0
    for slot in range(len(charges)):
        key = keys[order[slot]]
        if slot == 0 or size == CLUSTER_SIZE or key > last_key:
            cluster_starts[clusters] = slot
            clusters, size = clusters + 1, 0
            # A cluster ends with its column, and does not stretch across a void.
            last_key = min(key + 2 * _BINS_PER_SIDE, (key // bin_counts[2] + 1) * bin_counts[2] - 1)
        size += 1
    cluster_starts[clusters] = len(charges)
    return clusters
