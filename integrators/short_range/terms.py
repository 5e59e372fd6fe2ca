"""Reads the pair, bond and angle terms that users give, into the arrays that kernels take."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from ase.data import atomic_numbers, chemical_symbols

from integrators.partners import Partners, excluded_partners, group_by_atom
from integrators.short_range.potentials import Potential
from integrators.short_range.tables import CONSTANT_TERM, INTERVALS, TABLE_END, Table, Tables, stacked, tabulate
from maggs._checks import finite_array, positive_number
from maggs._types import Array
from maggs.particles import ExclusionRows, Exclusions, parse_exclusions

Pairs = Potential | Mapping[tuple[str, str], Potential] | None
Bonded = Iterable[tuple[Potential, Iterable[Sequence[int]] | Array]]

NO_TABLE = -1  # for two elements that do not interact
NO_ATOM = -1  # as the third atom of a bond

# A bond has no cutoff, so its table reaches far, and has a bend that keeps it fine at short distances.
_LONGEST_BOND = 1000.0  # Å
_BOND_BEND = 0.3  # 1/Å
_WIDEST_REST_ANGLE = np.pi + 0.01  # radians. A larger one was probably given in degrees.


class Terms(NamedTuple):
    """All terms of a `ShortRange`."""

    tables: Tables  # every function: those of pairs, then of bonds, then of angles
    pair_tables: Array  # (elements, elements), by two atomic numbers: their table, or NO_TABLE
    cutoff: float  # Å, of the longest pair term. It is zero without any.
    bonded: Array  # (bonds + angles, 4): a table and three atoms i, j, k. An angle is at j, and a bond's k is NO_ATOM.
    by_atom: Partners  # for each atom, the rows of `bonded` that it is in
    excluded: Partners  # for each atom, those with which its pair term is removed or scaled


def read_terms(pairs: Pairs, cutoff: float | None, bonds: Bonded, angles: Bonded, exclusions: ExclusionRows) -> Terms:
    """Check the arguments of `ShortRange`, and tabulate its functions."""
    if cutoff is not None:
        cutoff = positive_number("cutoff", cutoff)
    tables, pair_tables = _read_pairs(pairs, cutoff)
    longest_cutoff = max((table.end for table in tables), default=0.0)

    rows = [np.zeros((0, 4), np.int64)]
    for function, atoms in _read_bonded("bonds", bonds, atoms_per_row=2):
        rows.append(_bonded_rows(len(tables), atoms))
        tables.append(tabulate("each function of bonds", function, _LONGEST_BOND, _BOND_BEND))
    for function, atoms in _read_bonded("angles", angles, atoms_per_row=3):
        rest = getattr(function, "rest", 0)
        if rest > _WIDEST_REST_ANGLE:
            raise ValueError(f"the rest of angles must be in radians, at most π, got {rest:g}; use np.radians")
        rows.append(_bonded_rows(len(tables), atoms))
        tables.append(tabulate("each function of angles", function, np.pi))

    bonded = np.concatenate(rows)
    return _indexed_terms(stacked(tables), pair_tables, longest_cutoff, bonded, parse_exclusions(exclusions))


def renumbered(terms: Terms, new_indices: Array) -> Terms:
    """Return the same terms for atoms in another order, in which atom i has the index `new_indices[i]`."""
    bonded = terms.bonded.copy()
    atoms = bonded[:, 1:]  # a view
    is_atom = atoms != NO_ATOM
    atoms[is_atom] = new_indices[atoms[is_atom]]
    exclusions = terms.excluded.renumbered(new_indices)
    return _indexed_terms(terms.tables, terms.pair_tables, terms.cutoff, bonded, exclusions)


def bond_atoms(terms: Terms) -> Array:
    """Return (bonds, 2): the two atoms of each bond."""
    return terms.bonded[terms.bonded[:, 3] == NO_ATOM, 1:3]


def angle_atoms(terms: Terms) -> Array:
    """Return (angles, 3): the three atoms of each angle, with its vertex in the middle."""
    return terms.bonded[terms.bonded[:, 3] != NO_ATOM, 1:]


def check_indices(terms: Terms, count: int) -> None:
    """Refuse terms that name an atom beyond the `count` that there are."""
    for name, partners in (("bonds and angles", terms.by_atom), ("exclusions", terms.excluded)):
        highest = len(partners.starts) - 2  # There is a start for each atom up to the highest, and then the end.
        if highest >= count:
            raise ValueError(f"the {name} of ShortRange must index the {count} atoms, got index {highest}")


def contact_distance(terms: Terms, first: int, second: int, energy: float) -> float:
    """Return the largest distance, in Å, at which two elements repel each other by more than `energy`, or zero."""
    table = terms.pair_tables[first, second]
    if table == NO_TABLE:
        return 0.0
    repulsive_intervals = np.flatnonzero(terms.tables.cubics[table, :, CONSTANT_TERM] > energy)
    return float(repulsive_intervals.max(initial=0) * terms.tables.scales[table, TABLE_END] / INTERVALS)


def _indexed_terms(tables: Tables, pair_tables: Array, cutoff: float, bonded: Array, exclusions: Exclusions) -> Terms:
    """Complete the `Terms` with the lists by atom, which the move of one atom needs."""
    atoms = bonded[:, 1:]
    rows, columns = np.nonzero(atoms != NO_ATOM)
    by_atom = group_by_atom(atoms[rows, columns], rows, np.ones(len(rows)))
    excluded = excluded_partners(exclusions, exclusions.highest + 1)
    return Terms(tables, pair_tables, cutoff, bonded, by_atom, excluded)


def _read_pairs(pairs: Pairs, cutoff: float | None) -> tuple[list[Table], Array]:
    """Return a table for each pair function, and `Terms.pair_tables`, which says which elements use which."""
    elements = len(chemical_symbols)
    pair_tables = np.full((elements, elements), NO_TABLE, np.int16)
    if pairs is None:
        return [], pair_tables
    if not isinstance(pairs, Mapping):
        pair_tables[:] = 0
        return [_pair_table("pairs", pairs, cutoff)], pair_tables

    tables: list[Table] = []
    for key, function in pairs.items():
        if not (isinstance(key, tuple) and len(key) == 2 and all(symbol in atomic_numbers for symbol in key)):
            raise ValueError(f"pairs must have keys of two element symbols, such as ('Na', 'Cl'), got {key!r}")
        first = atomic_numbers[key[0]]
        second = atomic_numbers[key[1]]
        table = _pair_table(f"pairs[{key!r}]", function, cutoff)
        earlier = pair_tables[first, second]
        if earlier != NO_TABLE and not np.array_equal(table.cubics, tables[earlier].cubics):
            raise ValueError(f"pairs must give two elements one function, got two for {key!r} and {key[::-1]!r}")
        pair_tables[first, second] = len(tables)
        pair_tables[second, first] = len(tables)
        tables.append(table)
    return tables, pair_tables


def _pair_table(name: str, function: Potential, cutoff: float | None) -> Table:
    """Tabulate a pair function up to the cutoff, or to its own `reach` if that is less, and shift it to zero there."""
    end = getattr(function, "reach", math.inf)
    if cutoff is not None:
        end = min(cutoff, end)
    if end == math.inf and callable(function):  # What is no function gets the error of `tabulate`.
        raise ValueError(f"cutoff must be given, in Å, for {name}; got None, which suits only wca")
    table = tabulate(name, function, end)
    value_at_end = table.cubics[-1].sum()  # the last cubic at t = 1
    if not np.isfinite(value_at_end):
        raise ValueError(f"{name} must be finite at the cutoff of {end:g} Å, got a value that is not")
    table.cubics[:, CONSTANT_TERM] -= value_at_end
    return table


def _read_bonded(name: str, groups: Bonded, atoms_per_row: int) -> list[tuple[Potential, Array]]:
    """Check the user's bonds or angles. Return each function with its atoms, as integers (rows, atoms_per_row)."""
    expected = f"{name} must be a list of (function, rows of {atoms_per_row} atom indices)"
    try:
        given = [(function, rows if isinstance(rows, np.ndarray) else list(rows)) for function, rows in groups]
    except (TypeError, ValueError):
        raise ValueError(f"{expected}, got {groups!r:.80}") from None
    checked = []
    for function, rows in given:
        atoms = finite_array(f"the rows of {name}", rows) if len(rows) else np.zeros((0, atoms_per_row))
        if atoms.ndim != 2 or atoms.shape[1] != atoms_per_row:
            raise ValueError(f"{expected}, got rows of shape {atoms.shape}")
        is_no_index = (atoms != np.round(atoms)) | (atoms < 0)
        is_repeated = np.diff(np.sort(atoms)) == 0
        is_wrong = is_no_index.any(axis=1) | is_repeated.any(axis=1)
        if is_wrong.any():
            raise ValueError(f"{name} must join different atom indices from 0 up, got {atoms[is_wrong][0].tolist()}")
        checked.append((function, atoms.astype(np.int64)))
    return checked


def _bonded_rows(table: int, atoms: Array) -> Array:
    """Return the rows of `Terms.bonded` for bonds or angles that share one table."""
    count, atoms_per_row = atoms.shape
    rows = np.full((count, 4), NO_ATOM)
    rows[:, 0] = table
    rows[:, 1 : 1 + atoms_per_row] = atoms
    return rows


NO_TERMS = read_terms(pairs=None, cutoff=None, bonds=(), angles=(), exclusions=None)
