"""A plain table of the near pairs, for terms that have a short range and a law of their own."""

from typing import NamedTuple

import numpy as np

from maggs._runtime import check_pairs_fit
from maggs._types import Array
from maggs.lattice import local_density, wrapped_fractions
from maggs.particles.pairs.images import sorted_images
from maggs.particles.pairs.neighbours import search_in_jobs

_ENTRIES_PER_PAIR = 30  # A pair takes as much memory, while the table is made, as this many entries of a list.


class PairTable(NamedTuple):
    """Each pair comes once. Its vector is positions[first] − positions[second] + shifts @ cell."""

    first: Array  # (pairs,): atoms
    second: Array  # (pairs,): atoms; the same as the first where an atom meets its own image
    shifts: Array  # (pairs, 3): whole numbers of cell vectors


def pairs_within(positions: Array, is_source: Array, cell: Array, reach: float, advice: str) -> PairTable:
    """Return the pairs that are closer than `reach` (Å), and of which at least one atom is a source.

    `positions` (atoms, 3) and the periodic `cell` (3, 3) are in Å, and `is_source` (atoms,) is a mask. If the pairs
    would not fit in memory, the error ends with the `advice`.
    """
    density = local_density(wrapped_fractions(positions[is_source], cell), cell)
    neighbours = 4 / 3 * np.pi * reach**3 * density
    check_pairs_fit(_ENTRIES_PER_PAIR * np.count_nonzero(is_source) * neighbours, advice)

    images = sorted_images(positions, is_source, cell, reach)
    rows = np.sort(images.home)
    jobs = search_in_jobs(images, rows, np.zeros(len(images.atoms), np.int64), reach, lanes=1)
    counts = [np.diff(job.ends, prepend=0) for job in jobs]
    own_rows = np.repeat(rows, np.concatenate(counts))
    other_rows = np.concatenate([job.neighbours[: job.ends[-1]] for job in jobs])

    # Two sources are listed from both ends, and a source lists itself and each of its images with the opposite one.
    # So rank the rows by (is a source, atom, shift), and keep the end of lower rank. An atom that is no source ranks
    # below all sources, so its pairs, which only it lists, are kept.
    ranks = np.empty(len(images.atoms), np.int32)
    ranks[np.lexsort((*images.shifts.T, images.atoms, is_source[images.atoms]))] = np.arange(len(ranks))
    is_kept = ranks[own_rows] < ranks[other_rows]
    own_rows, other_rows = own_rows[is_kept], other_rows[is_kept]
    shifts = images.shifts.take(own_rows, axis=0) - images.shifts.take(other_rows, axis=0)
    return PairTable(images.atoms[own_rows].astype(np.int32), images.atoms[other_rows].astype(np.int32), shifts)
