"""Finds the conductors' charges for one structure after another, and keeps what shortens the next search."""

import math
from collections.abc import Callable

import numpy as np

from maggs._types import Array
from maggs.conductors.dense_inverse import MOST_DENSE_SITES, DenseInverse, dense_inverse
from maggs.conductors.descent import Descent, Secant, Tolerance
from maggs.conductors.local_inverse import LocalInverse
from maggs.conductors.metal import Metal
from maggs.media import Medium, System, UserCell

# The share of the accuracy that is aimed at. The error is only estimated, and as if there were no solvent or ions.
_AIM_IF_UNIFORM, _AIM_IN_A_MEDIUM = 0.5, 0.1
_KEPT_STEPS = 6
_CALLS_BEFORE_DENSE = 2  # in which the sites have stayed put
_STALE_MOVE = 0.5  # Å, in the rms, after which the local inverse is made again
_STIR = 0.01  # e


class Equilibration:
    """For the sites of one `Metal`, or of others that respond as it does.

    Args:
        medium: that the atoms lie in.
        is_uniform: whether the energy is a Coulomb sum alone.
        has_exclusions: whether any pairs are left out of that sum.
    """

    def __init__(self, medium: Medium, is_uniform: bool, has_exclusions: bool) -> None:
        self._medium = medium
        self._is_uniform = is_uniform
        self._has_exclusions = has_exclusions
        self._past_charges: list[Array] = []  # the latest first
        self._secants: list[Secant] = []
        self._local: LocalInverse | None = None
        self._dense: DenseInverse | None = None
        self._last_places: tuple[Array, UserCell] | None = None
        self._calls_in_place = 0

    def settle(self, metal: Metal, system: System, potentials_of: Callable[[Array], Array]) -> None:
        """Call `potentials_of` with trial charges (atoms,), in e, until the last trial is the answer.

        It returns the electrostatic potentials (atoms,), in V. The `system` has the atoms' initial charges.
        """

        def gradient(on_sites: Array) -> Array:
            charges = system.charges.copy()
            charges[metal.atoms] = on_sites
            return potentials_of(charges)[metal.atoms] + metal.own_potentials(on_sites) - metal.applied_potentials

        local = self._follow_sites(metal, system.positions[metal.atoms], system.cell)
        if self._is_uniform:  # Its sums are so cheap that old secants would cost more than they save.
            self._secants = []
        start = metal.with_right_totals(self._guess(metal, system), system.charges)
        charges = Descent(metal, gradient, local, self._dense, self._secants).run(start, self._tolerance(system))
        self._past_charges = [charges, *self._past_charges[: _KEPT_STEPS - 1]]

    def _tolerance(self, system: System) -> Tolerance:
        accuracy = self._medium.accuracy
        aim = accuracy * (_AIM_IF_UNIFORM if self._is_uniform else _AIM_IN_A_MEDIUM)
        mean_square = np.einsum("i,i->", system.charges, system.charges) / len(system.charges)
        return Tolerance(aim, accuracy, math.sqrt(mean_square))

    def _follow_sites(self, metal: Metal, positions: Array, cell: UserCell) -> LocalInverse:
        """Make again whichever inverse has gone stale, and return the local one."""
        last = self._last_places
        has_same_cell = last is not None and cell.same_as(last[1])
        if last is not None and has_same_cell and np.array_equal(positions, last[0]):
            self._calls_in_place += 1
        else:
            self._calls_in_place = 0
            self._dense = None
            self._last_places = positions, cell
            if self._local is not None and _rms_move(self._local.positions, positions) > _STALE_MOVE:
                self._local = None

        if self._local is None:
            self._local = LocalInverse(metal, positions, cell, self._permittivities(positions, cell))
            self._secants = []
        if self._calls_in_place == _CALLS_BEFORE_DENSE and self._is_uniform and len(positions) <= MOST_DENSE_SITES:
            self._dense = dense_inverse(metal, positions, cell, self._medium.uniform_permittivity or 1.0)
        return self._local

    def _permittivities(self, positions: Array, cell: UserCell) -> Array:
        """At the sites, (sites,)."""
        if self._medium.cavity is not None:
            return np.full(len(positions), self._medium.cavity.solute)
        return self._medium.permittivity.values(list(positions.T), cell)

    def _guess(self, metal: Metal, system: System) -> Array:
        """The sites' charges to start from.

        Symmetric charges could settle on a saddle of the energy, and never show that it has no minimum. So where that
        is in doubt, the first guess is stirred.
        """
        if self._past_charges:
            return _extrapolated(self._past_charges)
        initial = system.charges[metal.atoms]
        if self._is_uniform and not self._has_exclusions and metal.hardness.min() >= 0:
            return initial
        stir = np.random.default_rng(0).normal(0, _STIR, len(initial))
        return initial + stir - stir.mean()


def _extrapolated(past: list[Array]) -> Array:
    """Continue a sequence, whose latest term comes first, by Newton's backward differences while they shrink."""
    guess = past[0]
    differences = np.array(past[:-1]) - np.array(past[1:])
    while len(differences) > 1:
        higher = differences[:-1] - differences[1:]
        if np.abs(higher[0]).sum() >= np.abs(differences[0]).sum():
            break
        guess = guess + differences[0]
        differences = higher
    return guess


def _rms_move(before: Array, after: Array) -> float:
    return math.sqrt(((after - before) ** 2).sum() / len(after))
