"""For each atom, a short list of what it is specially tied to: the atoms that it excludes, or its bonded terms."""

from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined
from maggs._types import Array
from maggs.particles import Exclusions, parse_exclusions


class Partners(NamedTuple):
    """The lists of all atoms, one after another. Those of atom i run from `starts[i]` up to `starts[i + 1]`.

    `starts` ends with the last atom that has any entry. So atoms can be added after it with no change here.
    """

    starts: Array  # (that atom's index + 2,)
    entries: Array  # (entries,): each is the index of another atom, or of a bonded term
    scales: Array  # (entries,): for an excluded pair, the share of its interaction that stays

    @property
    def owners(self) -> Array:
        """The atom whose list holds each entry: (entries,)."""
        atoms = np.arange(len(self.starts) - 1)
        return np.repeat(atoms, np.diff(self.starts))

    def renumbered(self, new_indices: Array) -> Exclusions:
        """Return the pairs as exclusions, with atom i called `new_indices[i]`. The entries must be atoms."""
        rows = np.column_stack([new_indices[self.owners], new_indices[self.entries], self.scales])
        return parse_exclusions(rows)


def group_by_atom(atoms: Array, entries: Array, scales: Array) -> Partners:
    """Return the lists in which each of the `entries`, with its scale, belongs to the atom at the same index."""
    order = np.argsort(atoms, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(atoms)))
    return Partners(starts, entries[order], scales[order])


def excluded_partners(exclusions: Exclusions, count: int) -> Partners:
    """Return the excluded pairs among `count` atoms. Each pair is in the lists of both of its atoms."""
    if len(exclusions.pairs) and exclusions.highest >= count:
        raise ValueError(f"exclusions must index the {count} atoms, got index {exclusions.highest}")
    atoms = exclusions.pairs.ravel()
    partners = exclusions.pairs[:, ::-1].ravel()
    return group_by_atom(atoms, partners, np.repeat(exclusions.scales, 2))


@inlined
def entries_of(partners: Partners, atom: int) -> tuple[int, int]:
    """Return where an atom's entries start, and where they stop."""
    if atom + 1 >= len(partners.starts):
        return 0, 0
    return partners.starts[np.uint64(atom)], partners.starts[np.uint64(atom + 1)]


@inlined
def share_kept(partners: Partners, entries: tuple[int, int], other: int | np.integer) -> float:
    """Return the share of an atom's interaction with `other` that stays, which is 1 unless the pair is excluded.

    `entries` are the first atom's, from `entries_of`.
    """
    share = 1.0
    for entry in range(entries[0], entries[1]):
        if partners.entries[np.uint64(entry)] == other:
            share = partners.scales[np.uint64(entry)]
    return share
