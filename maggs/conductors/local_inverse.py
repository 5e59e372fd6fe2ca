"""A sparse approximate inverse of the matrix A that takes the sites' charges to their potentials, in O(N) memory.

The sites of each circuit are put in a random order. For each site, a *pattern* ζ has a unit charge there, and screens
it as well as it can with charges on the nearest earlier sites, which sum to −1. Early sites lie far apart and late
ones close together, so the patterns cover every length. With all earlier sites they would be conjugate to each other,
and then

    A⁻¹ = Σ ζ ζᵀ / (ζᵀ A ζ)

would hold exactly for neutral charges. With a few it holds well enough that the number of iterations hardly grows with
the system (after Faul, Goodsell and Powell, IMA J. Numer. Anal. 25, 1).
"""

import numpy as np
import scipy  # loads scipy.sparse and scipy.spatial on first use

from maggs._runtime import get_num_threads, run_threaded
from maggs._types import Array
from maggs._units import COULOMB
from maggs.conductors.metal import Metal
from maggs.lattice import cell_lengths
from maggs.media import UserCell
from maggs.particles import cloud_potential, self_potential

_NEIGHBOURS = 16  # that screen a site
_BATCH = 512  # patterns
_WORK_PER_PATTERN = 15_000  # ns
_RIDGE = 1e-9  # of the diagonal. It keeps clouds that overlap almost wholly from making a block singular.


class LocalInverse:
    """For sites at `positions` (sites, 3), in Å, that lie in media of these `permittivities` (sites,).

    Attributes:
        positions: those that it was made for.
        stiffness: (sites,), in eV/e²: A's diagonal.
    """

    def __init__(self, metal: Metal, positions: Array, cell: UserCell, permittivities: Array) -> None:
        self.positions = positions
        self._metal = metal
        self._cell = cell.compact_vectors()
        self._to_periods = np.linalg.inv(self._cell) * cell.pbc
        self._scales = np.sqrt(COULOMB / permittivities)
        self._hardness = metal.hardness.clip(0)  # Whether a negative one leaves a minimum is for the descent to find.
        self.stiffness = self._scales**2 * self_potential(metal.widths) + self._hardness

        members = self._members(cell.pbc)
        weights = np.zeros(members.shape)
        run_threaded(self._fill_patterns, len(members), _WORK_PER_PATTERN * len(members), members, weights)
        rows, columns = np.nonzero(members >= 0)
        entries = weights[rows, columns], (rows, members[rows, columns])
        self._patterns = scipy.sparse.csr_array(entries, shape=(len(members), len(positions)))
        self._transposed = self._patterns.T.tocsr()
        self._charging = self._charging_pattern()

    def __call__(self, potentials: Array) -> Array:
        """The charges (sites,), in e, that would make about these `potentials` (V). They keep each circuit's total."""
        neutral_part = self._transposed @ (self._patterns @ potentials)
        return neutral_part + self._charging * np.einsum("i,i->", self._charging, potentials)

    def _members(self, pbc: Array) -> Array:
        """(patterns, 1 + neighbours): each one's own site, and then its nearest earlier ones, or −1 for none.

        The sites are taken in rounds, each of which doubles their number. A circuit's first site has no pattern.
        """
        circuits = self._metal.circuits
        ranks, first_sites = _random_ranks(circuits)
        points, periods = self._search_space(pbc)
        rounds = [np.empty((0, 1 + _NEIGHBOURS), int)]
        for least_rank in 2 ** np.arange(int(ranks.max()).bit_length()):
            known = np.flatnonzero(ranks < 2 * least_rank)
            sites = known[ranks[known] >= least_rank]
            tree = scipy.spatial.KDTree(points[known], boxsize=periods)
            _, found = tree.query(points[sites], 2 * _NEIGHBOURS, workers=get_num_threads())
            exists = found < len(known)  # The tree fills up its answer, if it has too few points.
            near = known[np.where(exists, found, 0)]
            is_earlier = (ranks[near] < ranks[sites, None]) & (circuits[near] == circuits[sites, None])
            neighbours = _first_marked(near, exists & is_earlier)
            is_alone = neighbours[:, 0] < 0  # Such a site is screened by its circuit's first.
            neighbours[is_alone, 0] = first_sites[sites[is_alone]]
            rounds.append(np.column_stack([sites, neighbours]))
        return np.vstack(rounds)

    def _search_space(self, pbc: Array) -> tuple[Array, Array]:
        """Points (sites, 4) for a k-d tree, and its periods (4,), which are zero along an open axis.

        The tree knows only rectangular cells, so a skewed one is straightened. A fourth coordinate keeps the circuits
        apart.
        """
        lengths = cell_lengths(self._cell)
        points = self.positions @ np.linalg.inv(self._cell) * lengths
        points[:, pbc] = points[:, pbc] % lengths[pbc] % lengths[pbc]  # twice, since −1e-20 % 1 is 1
        far = 2 * np.ptp(points, axis=0).sum() + 1
        return np.column_stack([points, far * self._metal.circuits]), np.append(lengths * pbc, 0.0)

    def _fill_patterns(self, start: int, stop: int, members: Array, weights: Array) -> None:
        """Write ζ / √(ζᵀAζ) of these patterns to their rows of `weights`.

        Moving a unit of charge from neighbour j to the site is a dipole. With B the dipoles' matrix, the shares of
        least energy that sum to 1 are B⁻¹1 / ΣB⁻¹1, and that energy is 1 / ΣB⁻¹1.
        """
        for first in range(start, stop, _BATCH):
            rows = slice(first, min(first + _BATCH, stop))
            is_there = members[rows, 1:] >= 0
            block = self._block(members[rows])
            dipoles = block[:, 1:, 1:] - block[:, :1, 1:] - block[:, 1:, :1] + block[:, :1, :1]
            dipoles = np.where(is_there[:, :, None] & is_there[:, None], dipoles, np.eye(_NEIGHBOURS))
            shares = np.linalg.solve(dipoles, is_there[..., None].astype(float))[..., 0]
            total = shares.sum(axis=1, keepdims=True)
            weights[rows] = np.hstack([total, -shares]) / np.sqrt(total)

    def _block(self, members: Array) -> Array:
        """A among each pattern's sites, (patterns, n, n), in eV/e², as if they were a cluster round the first."""
        offsets = self.positions[members] - self.positions[members[:, :1]]
        offsets -= np.round(offsets @ self._to_periods) @ self._cell
        squares = sum((along[:, :, None] - along[:, None]) ** 2 for along in np.moveaxis(offsets, 2, 0))
        width_squares = self._metal.widths[members] ** 2
        block = cloud_potential(np.sqrt(squares), np.sqrt(width_squares[:, :, None] + width_squares[:, None]))
        scales = self._scales[members]
        block *= scales[:, :, None] * scales[:, None]
        np.einsum("pii->pi", block)[:] = (1 + _RIDGE) * self.stiffness[members]
        return block

    def _charging_pattern(self) -> Array:
        """The one that charges the grounded circuit evenly, (sites,).

        Its N sites are taken to have a ball's capacitance: 1/C = k/(εR) + ⟨stiffness⟩/N, with R their radius of
        gyration plus their width.
        """
        is_grounded = self._metal.circuits == self._metal.grounded
        count = np.count_nonzero(is_grounded)
        if not count:
            return np.zeros(len(is_grounded))
        radius = np.sqrt(self.positions[is_grounded].var(axis=0).sum()) + self._metal.widths[is_grounded].max()
        elastance = np.mean(self._scales[is_grounded] ** 2) / radius + self.stiffness[is_grounded].mean() / count
        return is_grounded / (count * np.sqrt(elastance))


def _random_ranks(circuits: Array) -> tuple[Array, Array]:
    """For each site: its place in a random order of its own circuit's sites, and the site that comes first there."""
    shuffled = np.random.default_rng(0).permutation(len(circuits))
    by_circuit = shuffled[np.argsort(circuits[shuffled], kind="stable")]
    circuit_starts = np.searchsorted(circuits[by_circuit], circuits)
    return np.argsort(by_circuit) - circuit_starts, by_circuit[circuit_starts]


def _first_marked(values: Array, marks: Array) -> Array:
    """The first `_NEIGHBOURS` marked values of each row, filled up with −1."""
    marked_first = np.argsort(~marks, axis=1, kind="stable")[:, :_NEIGHBOURS]
    return np.take_along_axis(np.where(marks, values, -1), marked_first, axis=1)
