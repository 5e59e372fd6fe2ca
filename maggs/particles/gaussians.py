"""What turns some point charges of a Coulomb sum into Gaussian clouds, in Gaussian units.

A cloud of width w has the density exp(−r²/w²). Two clouds interact as erf(r/W)/r, where W² is the sum of their w², and
a point has w = 0. So the sum over points lacks only a term of short range, and each cloud's energy with itself:

    − Σ_pairs q q′ erfc(r/W)/r  +  Σ q² / (√(2π) w)
"""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel
from maggs._types import Array, Point
from maggs.lattice import cell_lengths, times
from maggs.particles.exclusions import Exclusions, Periods, nearest_image, periods_of
from maggs.particles.pairs import PairTable, pairs_within
from maggs.particles.sums import SAME_POINT, FieldSums

_SKIN = 1.5  # Å that the table of pairs reaches beyond the term's range
_TAIL = 0.01  # of the accuracy: the term is cut off where exp(−r²/W²) has fallen to this


class _Law(NamedTuple):
    widths: Array  # (atoms,), Å
    most_square: float  # of r/W, within the term's range


class _Listing(NamedTuple):
    """A table of pairs, and the geometry that it was made for."""

    pairs: PairTable
    positions: Array  # (atoms, 3), Å
    periodic_vectors: Array  # (periodic axes, 3), Å
    most_shifts: Array  # (periodic axes,): the most cell vectors that any pair spans
    # (pairs, 3): each pair's last r², with what `_missing_part` gave for it. While charges are equilibrated, and among
    # atoms that stay put, it is not worked out again.
    last_values: Array


def self_potential(widths: Array) -> Array:
    """Return √(2/π) / w, in 1/Å: the mean potential of a unit cloud on itself. A point's is left out."""
    return np.divide(math.sqrt(2 / math.pi), widths, out=np.zeros(widths.shape), where=widths > 0)


class GaussianClouds:
    """The term for atoms with these `widths` (atoms,), in Å. It keeps its table of pairs while that serves."""

    def __init__(self, widths: Array, accuracy: float, exclusions: Exclusions) -> None:
        self.widths = widths
        self._law = _Law(widths, -math.log(_TAIL * accuracy))
        self._range = math.sqrt(2 * self._law.most_square) * float(widths.max())
        self._self_potentials = self_potential(widths)
        self._clouds = np.flatnonzero(widths)
        has_cloud = np.isin(exclusions.pairs, self._clouds).any(axis=1)
        self._exclusions = exclusions._replace(pairs=exclusions.pairs[has_cloud], scales=exclusions.scales[has_cloud])
        self._listing: _Listing | None = None

    def follow(self, positions: Array, cell: Array, periodic: int) -> None:
        """Make the table again if it might miss a pair. The first `periodic` vectors of the reduced `cell` repeat."""
        if self._listing is not None and _still_serves(self._listing, self._clouds, positions, cell[:periodic]):
            return
        self._listing = None
        reach = self._range + _SKIN
        search_cell = _with_vacuum(positions, cell, periodic, reach)
        pairs = pairs_within(positions, self.widths > 0, search_cell, reach, "give the conductors a smaller width")
        most_shifts = np.abs(pairs.shifts[:, :periodic]).max(axis=0, initial=0)
        last_values = np.full((len(pairs.first), 3), -1.0)
        self._listing = _Listing(pairs, positions.copy(), cell[:periodic].copy(), most_shifts, last_values)

    def add_to(self, sums: FieldSums, positions: Array, charges: Array, cell: Array, periodic: int) -> None:
        """Add the term to a sum over points, after `follow` and after the exclusions have been taken off that sum."""
        listing = self._listing
        assert listing is not None
        atoms = positions, charges, sums.values
        _add_near_pairs(listing.pairs, listing.last_values, self._law, cell, *atoms, sums.virial)
        if len(self._exclusions.pairs):
            _remove_excluded_pairs(self._exclusions, self._law, periods_of(cell, periodic), *atoms, sums.virial)
        sums.values[:, 0] += self._self_potentials * charges


def _still_serves(listing: _Listing, clouds: Array, positions: Array, periodic_vectors: Array) -> bool:
    """A pair's distance changes by no more than its two atoms have moved, and the cell vectors that it spans.

    One of the two is among the `clouds`, which are indices of atoms.
    """
    if periodic_vectors.shape != listing.periodic_vectors.shape:
        return False
    moves = positions - listing.positions
    squares = np.einsum("ia,ia->i", moves, moves)
    by_moves = math.sqrt(squares.max()) + math.sqrt(squares[clouds].max())
    by_strain = (listing.most_shifts + 1) @ cell_lengths(periodic_vectors - listing.periodic_vectors)
    return bool(by_moves + by_strain <= _SKIN)


def _with_vacuum(positions: Array, cell: Array, periodic: int, reach: float) -> Array:
    """Return a cell (3, 3) whose open vectors are so long that no atom comes within `reach` of an image along them."""
    directions = cell[periodic:] / cell_lengths(cell[periodic:])[:, None]
    extents = np.ptp(positions @ directions.T, axis=0)
    return np.vstack([cell[:periodic], directions * (extents + 2 * reach)[:, None]])


@inlined
def _missing_part(law: _Law, i: int, j: int, square: float) -> tuple[float, float]:
    """Return erfc(r/W)/r, and minus its slope over r, for two atoms whose distance has this `square`."""
    joint_square = law.widths[i] ** 2 + law.widths[j] ** 2
    if not SAME_POINT**2 < square < law.most_square * joint_square:
        return 0.0, 0.0
    potential = math.erfc(math.sqrt(square / joint_square)) / math.sqrt(square)
    gaussian = 2 * math.exp(-square / joint_square) / math.sqrt(math.pi * joint_square)
    return potential, (potential + gaussian) / square


@inlined
def _add_pair(
    i: int, j: int, offset: Point, potential: float, field: float, charges: Array, values: Array, virial: Array | None
) -> None:
    """Add a pair that has this potential for unit charges, and the field `field` × `offset` at atom i."""
    values[i, 0] += charges[j] * potential
    values[j, 0] += charges[i] * potential
    for a in range(3):
        values[i, a + 1] += charges[j] * field * offset[a]
        values[j, a + 1] -= charges[i] * field * offset[a]
        if virial is not None:
            for b in range(3):
                virial[a, b] -= charges[i] * charges[j] * field * offset[a] * offset[b]


@kernel
def _add_near_pairs(
    pairs: PairTable,
    last_values: Array,
    law: _Law,
    cell: Array,
    positions: Array,
    charges: Array,
    values: Array,
    virial: Array | None,
) -> None:
    for pair in range(len(pairs.first)):
        i = pairs.first[pair]
        j = pairs.second[pair]
        shift_x, shift_y, shift_z = times(pairs.shifts[pair, 0], pairs.shifts[pair, 1], pairs.shifts[pair, 2], cell)
        x = positions[i, 0] - positions[j, 0] + shift_x
        y = positions[i, 1] - positions[j, 1] + shift_y
        z = positions[i, 2] - positions[j, 2] + shift_z
        square = x * x + y * y + z * z
        last = last_values[pair]
        if square != last[0]:
            last[1], last[2] = _missing_part(law, i, j, square)
            last[0] = square
        if last[1]:
            _add_pair(i, j, (x, y, z), -last[1], -last[2], charges, values, virial)


@kernel
def _remove_excluded_pairs(
    exclusions: Exclusions,
    law: _Law,
    periods: Periods,
    positions: Array,
    charges: Array,
    values: Array,
    virial: Array | None,
) -> None:
    """What an exclusion removes of a pair's 1/r, it removes of this term too."""
    for row in range(len(exclusions.pairs)):
        i, j = exclusions.pairs[row, 0], exclusions.pairs[row, 1]
        first, second = positions[i], positions[j]
        offset = nearest_image(first[0] - second[0], first[1] - second[1], first[2] - second[2], periods)
        potential, field = _missing_part(law, i, j, offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2)
        removed = 1 - exclusions.scales[row]
        _add_pair(i, j, offset, removed * potential, removed * field, charges, values, virial)
