"""The one place where a result depends on earlier calls: the calculator keeps its lattice along a path.

A new lattice changes the energy by the lattice's error, and dynamics and optimisers need a smooth energy. So:

    The lattice is kept from one call to the next if the same atoms have moved by less than `LONGEST_STEP`, unless it
    has gone stale. It is stale once the cell differs by `GREATEST_STRAIN` from the one that it was chosen for, or once
    a cavity's default spacing differs from its own by the factor `GREATEST_SPACING_RATIO`.

After any other change the calculator chooses the lattice that a new one would. The charges play no part in either.
"""

from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import cell_lengths, weakest_axis
from maggs.media import (
    Continuum,
    Lattice,
    Medium,
    Memory,
    Structure,
    Surroundings,
    UserCell,
    choose_lattice,
    continuum_in,
    default_spacing,
    holds,
    in_cell,
    memory_of,
    points_filling_a_cube,
    with_new_open_axes,
    with_tiles_round,
)

LONGEST_STEP = 0.5  # Å, for any atom, beyond what a strain of the cell moves it
GREATEST_STRAIN = 0.05  # of any cell vector's length
GREATEST_SPACING_RATIO = 1.7  # which allows two steps among a cavity's spacings, and not three
_USABLE_AXES = 0.15  # the least `weakest_axis` that a strain may leave the solver

_WATCHED_POINTS = 8192


class _FunctionValues(NamedTuple):
    """A user's functions at points all over a lattice. They tell when one has been changed."""

    points: list[Array]
    cell: UserCell
    values: list[Array]  # for each of the medium's functions


class _Step(NamedTuple):
    """The last call."""

    structure: Structure
    surroundings: Surroundings
    chosen_for: UserCell  # the cell, when its lattice was chosen
    functions: _FunctionValues | None


class LatticeKeeper:
    """Gives the calculator a `Continuum` for one structure after another."""

    def __init__(self, medium: Medium) -> None:
        self._medium = medium
        self._last: _Step | None = None
        self._continuum: Continuum | None = None

    def map_has_changed(self) -> bool:
        """Whether a function no longer gives the values that it gave when the lattice was laid."""
        if self._last is None or self._last.functions is None:
            return False
        points, cell, values = self._last.functions
        return not all(map(np.array_equal, self._read_functions(points, cell), values))

    def continuum_for(self, structure: Structure) -> Continuum:
        """It reuses what it can: the whole continuum, or the fixed maps, or just the last solutions to start from."""
        last = None if self.map_has_changed() else self._last
        if last is not None and self._continuum is not None and structure.same_as(last.structure):
            return self._continuum

        lattice = None if last is None else self._kept_lattice(last, structure)
        if last is not None and lattice is not None:
            chosen_for = last.chosen_for
        else:
            lattice, chosen_for = choose_lattice(self._medium, structure), structure.cell

        memory = Memory() if self._continuum is None else memory_of(self._continuum)
        if last is None or not structure.has_atoms_of(last.structure):
            memory = memory._replace(has_warned=False)
        self._continuum = self._last = None  # frees their arrays before the new ones are made
        if last is not None and lattice.same_as(last.surroundings.lattice):
            surroundings, functions = last.surroundings.on(lattice), last.functions
        else:
            del last
            surroundings, functions = Surroundings(self._medium, lattice), self._watch_functions(lattice)
        self._continuum = continuum_in(surroundings, structure, memory)
        self._last = _Step(structure, surroundings, chosen_for, functions)
        return self._continuum

    def strained(self, strain: Array) -> Continuum:
        """The last structure under a tiny `strain` (3, 3), on the same nodes. This keeper stays as it is."""
        assert self._last is not None and self._continuum is not None
        structure = self._last.structure.strained(strain)
        lattice = in_cell(self._last.surroundings.lattice, self._medium, structure.cell)
        return continuum_in(Surroundings(self._medium, lattice), structure, memory_of(self._continuum))

    def _kept_lattice(self, last: _Step, structure: Structure) -> Lattice | None:
        """The rule at the head of this file. None if a new lattice is to be chosen."""
        medium = self._medium
        if not _is_small_step(last.structure, structure):
            return None
        if _strain(last.chosen_for, structure.cell, medium) > GREATEST_STRAIN:
            return None
        lattice = in_cell(last.surroundings.lattice, medium, structure.cell)
        if lattice is not last.surroundings.lattice and weakest_axis(lattice.box.node_cell) < _USABLE_AXES:
            return None
        if medium.cavity is not None:
            ratio = default_spacing(lattice, medium, structure)[0] / lattice.spacing[0]
            if max(ratio, 1 / ratio) > GREATEST_SPACING_RATIO:
                return None
        # The ends of the open axes follow the atoms. That moves no node near them, so the energy hardly notices.
        if not holds(lattice, medium, structure):
            lattice = with_new_open_axes(lattice, medium, structure)
        return with_tiles_round(lattice, medium, structure)

    def _watch_functions(self, lattice: Lattice) -> _FunctionValues | None:
        if not self._medium.has_function:
            return None
        fractions = points_filling_a_cube(_WATCHED_POINTS)
        points = lattice.box.points(list((fractions * lattice.box.grid.shape).T))
        return _FunctionValues(points, lattice.cell, self._read_functions(points, lattice.cell))

    def _read_functions(self, points: list[Array], cell: UserCell) -> list[Array]:
        return [fixed_map.values(points, cell) for fixed_map in self._medium.fixed_maps if fixed_map.is_function]


def _is_small_step(before: Structure, after: Structure) -> bool:
    """Whether these are the same atoms, each within `LONGEST_STEP` of where it was, or of an image of that place."""
    if not (
        after.has_atoms_of(before)
        and np.array_equal(after.cell.pbc, before.cell.pbc)
        and np.array_equal(after.cell.origin, before.cell.origin)
    ):
        return False
    # In coordinates along the periodic vectors, a strain moves nothing and an image differs by whole numbers.
    changes = _coordinates(after) - _coordinates(before)
    changes -= np.round(changes) * after.cell.pbc
    moves = np.einsum("ib,ba->ia", changes, after.cell.complete_vectors())
    return bool(cell_lengths(moves).max(initial=0) < LONGEST_STEP)


def _coordinates(structure: Structure) -> Array:
    """The positions (atoms, 3): in cell vectors along the periodic axes, and in Å along the open ones."""
    return np.einsum("ia,ab->ib", structure.positions, np.linalg.inv(structure.cell.complete_vectors()))


def _strain(before: UserCell, after: UserCell, medium: Medium) -> float:
    """The largest change of a cell vector, over its length. An open axis's counts only if an array spans it."""
    counts = after.pbc | medium.has_array
    changes = cell_lengths(after.vectors - before.vectors)[counts]
    return float((changes / cell_lengths(before.vectors)[counts]).max(initial=0))
