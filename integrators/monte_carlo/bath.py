"""Finds the moves that keep a cell in equilibrium with a bath, which is the mixture of all reservoirs.

A move must be neutral, so it adds a *group* of ions. A group is a list of species, with one entry for each ion. Species
index the arrays `charges` (e) and `activities` (1/Å³), and those of the bath have an activity above zero.

Every ion of a group enters Metropolis's ratio with its activity in the bath. So any group gives the same equilibrium,
in which the cell has its Donnan potential against the bath. There must only be enough groups to reach every neutral
state.
"""

import itertools
from fractions import Fraction

import numpy as np

from maggs._types import Array

_MOST_IONS = 7  # in one group. Larger ones would hardly ever be accepted.
_SAME_CHARGE = 1e-9  # e


def group_in_place_of_a_proton(charges: Array, activities: Array) -> list[int] | None:
    """Return the fewest ions of the bath whose charges add up to +1 e, or None if no group has that charge.

    In KCl that is one K⁺, and in CaCl₂ it is Ca²⁺ with one Cl⁻. Among groups of one size, the commonest ions win.
    """
    in_bath = np.flatnonzero((activities > 0) & (charges != 0)).tolist()
    for size in range(1, _MOST_IONS + 1):
        groups = [list(group) for group in itertools.combinations_with_replacement(in_bath, size)]
        fitting = [group for group in groups if abs(charges[group].sum() - 1) < _SAME_CHARGE]
        if fitting:
            return max(fitting, key=lambda group: activities[group].prod())
    return None


def missing_salts(salts: list[list[int]], charges: Array, activities: Array) -> list[list[int]]:
    """Return the salts of one cation and one anion of the bath that adding and removing the given `salts` cannot make.

    A bath of NaCl and KBr holds NaBr too. Without moves of that, K⁺ could enter a charged gel only along with Br⁻.
    """
    in_bath = activities > 0
    cations = np.flatnonzero(in_bath & (charges > 0)).tolist()
    anions = np.flatnonzero(in_bath & (charges < 0)).tolist()
    missing: list[list[int]] = []
    for cation, anion in itertools.product(cations, anions):
        ratio = Fraction(charges[cation] / -charges[anion]).limit_denominator(_MOST_IONS)
        salt = [cation] * ratio.denominator + [anion] * ratio.numerator
        is_usable = len(salt) <= _MOST_IONS and abs(charges[salt].sum()) < _SAME_CHARGE
        if is_usable and not _can_be_made(salt, salts + missing, len(charges)):
            missing.append(salt)
    return missing


def _can_be_made(salt: list[int], others: list[list[int]], species_count: int) -> bool:
    """Say whether a salt is a sum of whole multiples of the `others`. A false no only costs a needless move."""
    wanted = np.bincount(salt, minlength=species_count)
    formulas = np.column_stack([np.bincount(other, minlength=species_count) for other in others])
    if any(np.array_equal(formula, wanted) for formula in formulas.T):
        return True
    multiples, *_ = np.linalg.lstsq(formulas, wanted, rcond=None)
    return bool(np.array_equal(formulas @ np.rint(multiples), wanted))
