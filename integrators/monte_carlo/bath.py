"""Finds the moves that keep a cell in equilibrium with a bath, which is the mixture of all reservoirs.

A move must be neutral, so it adds a *group* of ions. A group is a list of species, with one entry for each ion. Species
index the arrays `charges` (e) and `activities` (1/Å³), and those of the bath have an activity above zero.

Every ion of a group enters Metropolis's ratio with its activity in the bath. So any group gives the same equilibrium,
in which the cell has its Donnan potential against the bath. There must only be enough groups to reach every neutral
state.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from maggs._types import Array

_MOST_IONS = 7  # in one group. Larger ones would hardly ever be accepted.
SAME_CHARGE = 1e-9  # e: charges that differ by less are equal


def group_in_place_of_a_proton(charges: Array, activities: Array) -> list[int] | None:
    """Return the fewest ions of the bath whose charges add up to +1 e, or None if no group has that charge.

    In KCl that is one K⁺, and in CaCl₂ it is Ca²⁺ with one Cl⁻.
    """
    return next(_groups_of_charge(1.0, charges, activities), None)


def missing_salts(salts: list[list[int]], charges: Array, activities: Array) -> list[list[int]]:
    """Return further neutral groups, with which adding and removing the given `salts` reaches every neutral state.

    A bath of NaCl and KBr holds NaBr too. Without moves of that, K⁺ could enter a charged gel only along with Br⁻.
    """
    span = _WholeMultiples(len(charges))
    for salt in salts:
        span.add(salt)
    return [group for group in _groups_of_charge(0.0, charges, activities) if span.add(group)]


def _groups_of_charge(charge: float, charges: Array, activities: Array) -> Iterator[list[int]]:
    """Yield the groups of the bath's ions that have this charge: the smallest first, and then the commonest."""
    in_bath = np.flatnonzero((activities > 0) & (charges != 0)).tolist()
    for size in range(1, _MOST_IONS + 1):
        groups = [list(group) for group in itertools.combinations_with_replacement(in_bath, size)]
        fitting = [group for group in groups if abs(charges[group].sum() - charge) < SAME_CHARGE]
        yield from sorted(fitting, key=lambda group: -activities[group].prod())


class _WholeMultiples:
    """All changes of the numbers of ions that some salts can make, if each is added or removed any number of times.

    They are the whole multiples of the rows of a triangular matrix, which Euclid's algorithm keeps triangular.
    """

    def __init__(self, species_count: int) -> None:
        self._rows = np.zeros((species_count, species_count), np.int64)

    def add(self, salt: list[int]) -> bool:
        """Take in a salt, and return whether it makes a change that the earlier ones could not."""
        pivots_before = np.abs(self._rows.diagonal())
        formula = np.bincount(salt, minlength=len(self._rows))
        for species in range(len(formula)):
            row = self._rows[species].copy()
            while formula[species]:
                row, formula = formula, row - row[species] // formula[species] * formula
            self._rows[species] = row
        return not np.array_equal(np.abs(self._rows.diagonal()), pivots_before)
