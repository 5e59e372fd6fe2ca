"""For each atom, the few others that it is specially tied to."""

from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined
from maggs._types import Array
from maggs.particles import Exclusions, parse_exclusions


class Partners(NamedTuple):
    """Atoms beyond the last that has any need no entry."""

    starts: Array  # of each atom's entries
    entries: Array
    scales: Array

    @property
    def owners(self) -> Array:
        """The atom of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def renumbered(self, new_indices: Array) -> Exclusions:
        """For entries that are atoms."""
        return parse_exclusions(np.column_stack([new_indices[self.owners], new_indices[self.entries], self.scales]))


def group_by_atom(atoms: Array, entries: Array, scales: Array) -> Partners:
    order = np.argsort(atoms, kind="stable")
    return Partners(np.append(0, np.cumsum(np.bincount(atoms))), entries[order], scales[order])


def excluded_partners(exclusions: Exclusions, count: int) -> Partners:
    """Each entry is another atom, with the share of the pair's interaction that stays."""
    if len(exclusions.pairs) and exclusions.highest >= count:
        raise ValueError(f"exclusions must index the {count} atoms, got index {exclusions.highest}")
    return group_by_atom(exclusions.pairs.ravel(), exclusions.pairs[:, ::-1].ravel(), np.repeat(exclusions.scales, 2))


@inlined
def entries_of(partners: Partners, atom: int) -> tuple[int, int]:
    if atom + 1 >= len(partners.starts):
        return 0, 0
    return partners.starts[np.uint64(atom)], partners.starts[np.uint64(atom + 1)]


@inlined
def share_kept(partners: Partners, entries: tuple[int, int], other: int | np.integer) -> float:
    share = 1.0
    for entry in range(entries[0], entries[1]):
        if partners.entries[np.uint64(entry)] == other:
            share = partners.scales[np.uint64(entry)]
    return share
