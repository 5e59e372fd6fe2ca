"""Reads the pair, bond and angle terms that users give, into the arrays that kernels take."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from ase.data import atomic_numbers, chemical_symbols

from integrators.particles import dot
from integrators.partners import Partners, excluded_partners, group_by_atom
from integrators.short_range.potentials import Potential
from integrators.short_range.tables import INTERVALS, Table, Tables, stacked, tabulate
from maggs._checks import finite_array, positive_number
from maggs._runtime import inlined
from maggs._types import Array, Point
from maggs.particles import ExclusionRows, Exclusions, parse_exclusions

Pairs = Potential | Mapping[tuple[str, str], Potential] | None
Bonded = Iterable[tuple[Potential, Iterable[Sequence[int]] | Array]]
_LONGEST_BOND, _BOND_BEND = 1000.0, 0.3  # Å, and 1/Å


class Terms(NamedTuple):
    tables: Tables
    pair_tables: Array  # by two atomic numbers; −1 for none
    cutoff: float  # of the longest pair term
    bonded: Array  # rows of a table and three atoms; for a bond, the last is −1
    by_atom: Partners  # each atom's rows of those
    excluded: Partners


def read_terms(pairs: Pairs, cutoff: float | None, bonds: Bonded, angles: Bonded, exclusions: ExclusionRows) -> Terms:
    tables, pair_tables = _read_pairs(pairs, None if cutoff is None else positive_number("cutoff", cutoff))
    longest, rows = max((table.end for table in tables), default=0.0), [np.zeros((0, 4), np.int64)]
    for name, groups, size, domain in (
        ("bonds", bonds, 2, (_LONGEST_BOND, _BOND_BEND)),
        ("angles", angles, 3, (np.pi,)),
    ):
        for function, atoms in _read_bonded(name, groups, size):
            if size == 3 and (rest := getattr(function, "rest", 0)) > np.pi + 0.01:
                raise ValueError(f"the rest of angles must be in radians, at most π, got {rest:g}; use np.radians")
            rows.append(np.full((len(atoms), 4), -1))
            rows[-1][:, 0], rows[-1][:, 1 : 1 + size] = len(tables), atoms
            tables.append(tabulate(f"each function of {name}", function, *domain))
    return _indexed(stacked(tables), pair_tables, longest, np.concatenate(rows), parse_exclusions(exclusions))


def _indexed(tables: Tables, pair_tables: Array, cutoff: float, bonded: Array, exclusions: Exclusions) -> Terms:
    row, column = np.nonzero(bonded[:, 1:] >= 0)
    by_atom = group_by_atom(bonded[row, 1 + column], row, np.ones(len(row)))
    return Terms(tables, pair_tables, cutoff, bonded, by_atom, excluded_partners(exclusions, exclusions.highest + 1))


def renumbered(terms: Terms, new_indices: Array) -> Terms:
    bonded = terms.bonded.copy()
    bonded[:, 1:] = np.append(new_indices, -1)[bonded[:, 1:]]
    return _indexed(*terms[:3], bonded, terms.excluded.renumbered(new_indices))


def check_indices(terms: Terms, count: int) -> None:
    for name, partners in (("bonds and angles", terms.by_atom), ("exclusions", terms.excluded)):
        if len(partners.starts) - 1 > count:
            raise ValueError(
                f"the {name} of ShortRange must index the {count} atoms, got index {len(partners.starts) - 2}"
            )


def contact_distance(terms: Terms, first: int, second: int, energy: float) -> float:
    """Within what distance two elements repel each other by more than `energy`."""
    if (table := terms.pair_tables[first, second]) < 0:
        return 0.0
    repelled = np.flatnonzero(terms.tables.cubics[table, :, 3] > energy)
    return float(repelled.max(initial=0) * terms.tables.scales[table, 0] / INTERVALS)


@inlined
def angle_between(first: Point, second: Point) -> tuple[float, Point]:
    """With their cross product."""
    (a, b, c), (x, y, z) = first, second
    normal = b * z - c * y, c * x - a * z, a * y - b * x
    return math.atan2(math.sqrt(dot(normal, normal)), dot(first, second)), normal


def _read_pairs(pairs: Pairs, cutoff: float | None) -> tuple[list[Table], Array]:
    rows = np.full((len(chemical_symbols),) * 2, -1, np.int16)
    if pairs is None:
        return [], rows
    if not isinstance(pairs, Mapping):
        return [_pair_table("pairs", pairs, cutoff)], rows + 1
    tables: list[Table] = []
    for key, function in pairs.items():
        if not (isinstance(key, tuple) and len(key) == 2 and all(symbol in atomic_numbers for symbol in key)):
            raise ValueError(f"pairs must have keys of two element symbols, such as ('Na', 'Cl'), got {key!r}")
        first, second = (atomic_numbers[symbol] for symbol in key)
        table = _pair_table(f"pairs[{key!r}]", function, cutoff)
        if rows[first, second] >= 0 and not np.array_equal(table.cubics, tables[rows[first, second]].cubics):
            raise ValueError(f"pairs must give two elements one function, got two for {key!r} and {key[::-1]!r}")
        rows[first, second] = rows[second, first] = len(tables)
        tables.append(table)
    return tables, rows


def _pair_table(name: str, function: Potential, cutoff: float | None) -> Table:
    end = min(math.inf if cutoff is None else cutoff, getattr(function, "reach", math.inf))
    if end == math.inf and callable(function):
        raise ValueError(f"cutoff must be given, in Å, for {name}; got None, which suits only wca")
    table = tabulate(name, function, end)
    if not np.isfinite(last := table.cubics[-1].sum()):
        raise ValueError(f"{name} must be finite at the cutoff of {end:g} Å, got a value that is not")
    table.cubics[:, 3] -= last
    return table


def _read_bonded(name: str, groups: Bonded, size: int) -> list[tuple[Potential, Array]]:
    expected = f"{name} must be a list of (function, rows of {size} atom indices)"
    try:
        given = [(function, rows if isinstance(rows, np.ndarray) else list(rows)) for function, rows in groups]
    except (TypeError, ValueError):
        raise ValueError(f"{expected}, got {groups!r:.80}") from None
    read = []
    for function, rows in given:
        atoms = finite_array(f"the rows of {name}", rows) if len(rows) else np.zeros((0, size))
        if atoms.ndim != 2 or atoms.shape[1] != size:
            raise ValueError(f"{expected}, got rows of shape {atoms.shape}")
        wrong = ((atoms != np.round(atoms)) | (atoms < 0)).any(axis=1) | (np.diff(np.sort(atoms)) == 0).any(axis=1)
        if wrong.any():
            raise ValueError(f"{name} must join different atom indices from 0 up, got {atoms[wrong][0].tolist()}")
        read.append((function, atoms.astype(np.int64)))
    return read


NO_TERMS = read_terms(None, None, (), (), None)
