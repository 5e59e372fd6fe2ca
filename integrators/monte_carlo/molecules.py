"""Finds the molecules from the bonds, and lists the parts of them that the moves of chains.py turn or shift.

Each molecule is taken as a tree. The atoms of all trees stand in one list, depth first, so that all that hangs on an
atom follows it directly. An atom's index in that list is its *place*, and every branch is one range of places.
"""

from typing import NamedTuple

import numpy as np

from maggs._types import Array

CHAIN_MOVES = "pivot", "crankshaft", "translation"
PIVOT, CRANKSHAFT, TRANSLATION = range(3)

# The columns of `MoleculeParts.rows`. A part is the places from START to STOP, without those from KEPT to AFTER_KEPT,
# and it turns about the atom at the place ANCHOR. Only a crankshaft keeps any: the branch at its far end.
KIND, ANCHOR, START, STOP, KEPT, AFTER_KEPT = range(6)

_ATOMS_MOVED = np.array([0.8, 0.2, 1.0])  # in a sweep, on average, for each part of that kind
_FEWEST_ATOMS_MOVED = 100  # in all. Fewer would take less time than starting a sweep does.
_CRANKSHAFT_BONDS = 2, 4  # The two ends of a crankshaft are either of these numbers of bonds apart.

Tree = dict[int, int]  # the parent of each atom, depth first. The root comes first, and is its own parent.


class MoleculeParts(NamedTuple):
    """The molecules as trees, and every part of them that can move."""

    atoms: Array  # (places,): the atom at each place
    parents: Array  # (places,): the place of its parent. A root is its own parent.
    rows: Array  # (parts, 6): KIND, ANCHOR, START, STOP, KEPT and AFTER_KEPT
    rates: Array  # (parts,): how often a sweep tries each, on average


def find_parts(bonds: Array, mobile: Array) -> MoleculeParts:
    """List the parts that hold no fixed atom, for `bonds` (bonds, 2) and the mask `mobile` (atoms,).

    A part is tried the more seldom the more atoms it has, so that a sweep costs O(1) an atom.
    """
    atoms, parents = _list_trees(bonds, mobile)
    rows = _all_parts(parents)

    fixed_before = np.append(0, np.cumsum(~mobile[atoms]))
    rows = rows[_count_within(rows, fixed_before) == 0]

    sizes = _count_within(rows, np.arange(len(atoms) + 1))
    atoms_moved = _ATOMS_MOVED[rows[:, KIND]]
    boost = max(1, _FEWEST_ATOMS_MOVED / max(atoms_moved.sum(), 1))
    rates = atoms_moved * boost / sizes
    return MoleculeParts(np.array(atoms, np.int64), np.array(parents, np.int64), rows, rates)


def _count_within(rows: Array, count_before: Array) -> Array:
    """Count some sort of atom in each part, given how many of that sort stand before each place."""
    in_range = count_before[rows[:, STOP]] - count_before[rows[:, START]]
    kept = count_before[rows[:, AFTER_KEPT]] - count_before[rows[:, KEPT]]
    return in_range - kept


def _list_trees(bonds: Array, mobile: Array) -> tuple[list[int], list[int]]:
    """Return the atom at each place, and the place of its parent.

    A tree grows from a fixed atom if its molecule has one, and else from the middle, which keeps its branches short.
    """
    neighbours: dict[int, list[int]] = {}
    for first, second in bonds.tolist():
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)

    forest: Tree = {}
    for start in sorted(neighbours):
        if start not in forest:
            molecule = _grow_tree(start, neighbours)
            fixed = [atom for atom in molecule if not mobile[atom]]
            root = fixed[0] if fixed else _middle_atom(molecule)
            forest |= _grow_tree(root, neighbours)

    places = {atom: place for place, atom in enumerate(forest)}
    return list(forest), [places[parent] for parent in forest.values()]


def _grow_tree(root: int, neighbours: dict[int, list[int]]) -> Tree:
    """Walk a molecule depth first. Bonds that close a ring are left out of the tree."""
    tree: Tree = {}
    stack = [(root, root)]
    while stack:
        atom, parent = stack.pop()
        if atom not in tree:
            tree[atom] = parent
            stack += [(other, atom) for other in neighbours[atom]]
    return tree


def _middle_atom(tree: Tree) -> int:
    """Return the atom furthest from the root whose branch still holds more than half of the molecule."""
    branch_sizes = dict.fromkeys(tree, 1)
    _, *descendants = tree
    for atom in reversed(descendants):
        branch_sizes[tree[atom]] += branch_sizes[atom]
    heavy = [atom for atom in tree if 2 * branch_sizes[atom] > len(tree)]
    return heavy[-1]


def _branch_ends(parents: list[int]) -> list[int]:
    """For each place, return the first place after all that hangs on it."""
    ends = list(range(1, len(parents) + 1))
    for place in reversed(range(len(parents))):
        parent = parents[place]
        ends[parent] = max(ends[parent], ends[place])
    return ends


def _all_parts(parents: list[int]) -> Array:
    """Return the rows of `MoleculeParts`, as if no atom were fixed."""
    ends = _branch_ends(parents)
    rows = []
    for place, (parent, end) in enumerate(zip(parents, ends, strict=True)):
        if parent == place:  # a root, whose branch is the whole molecule
            rows.append((TRANSLATION, place, place, end, end, end))
            rows.append((PIVOT, place, place + 1, end, end, end))
        else:
            rows.append((PIVOT, parent, place, end, end, end))
            rows += _crankshafts_ending_at(place, parents, ends)
    return np.array(rows, np.int64).reshape(-1, 6)


def _crankshafts_ending_at(
    place: int, parents: list[int], ends: list[int]
) -> list[tuple[int, int, int, int, int, int]]:
    """Return the rows of the crankshafts whose axis runs from an ancestor of this place to the place itself."""
    rows = []
    start = place
    for bonds_apart in range(2, max(_CRANKSHAFT_BONDS) + 1):
        start = parents[start]
        anchor = parents[start]
        if anchor == start:  # The root has no parent to turn about.
            break
        if bonds_apart in _CRANKSHAFT_BONDS:
            rows.append((CRANKSHAFT, anchor, start, ends[start], place, ends[place]))
    return rows
