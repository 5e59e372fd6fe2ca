"""Keeps a point charge's spline out of the medium across a sharp interface.

The potential has a kink there, so its value at a node b across the interface says little of that at the charge.
In its place goes the potential of the charge's own medium, continued so that the link from its neighbour a
carries the same flux:

    φ′(b) = φ(a) + (φ(b) − φ(a)) ε_link / ε_own

The charge is spread with the same weights. At a flat interface midway between nodes, this moves the share
(ε − ε′)/(ε + ε′) of each weight across it to the mirror node, and the energy is exactly that of the whole spline
and its image on a uniform lattice.

Here a weight is always four numbers: its value, and its derivatives by the site's three indices.
"""

from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.media.discrete import Surroundings
from maggs.media.fixed_maps import ROUGH
from maggs.particles import spline_table

# Folding sets in between these shares of a spline in one medium. One spacing from a flat interface, it has 5/6 or more.
_ONSET, _FULL = 0.6, 0.82
_BLOCK = np.indices((4, 4, 4)).reshape(3, -1).T  # (64, 3): the nodes of a cubic spline, from its first
_MIDDLE = ((_BLOCK == 1) | (_BLOCK == 2)).all(axis=1)  # the eight of them that surround the site
_NEIGHBOURS = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])  # (6, 3)


class ExtraWeights(NamedTuple):
    """Weights to add to the splines'. All have one row a weight."""

    sites: Array
    nodes: Array  # in a flat array
    weights: Array  # (weights, 4)

    def spread(self, charges: Array, node_charges: Array) -> None:
        """Add what they give the nodes of the sites' `charges`."""
        np.add.at(node_charges.ravel(), self.nodes, charges[self.sites] * self.weights[:, 0])

    def read(self, values: Array, rows: Array) -> None:
        """Add to `rows` (sites, 4) what they take of node `values`."""
        np.add.at(rows, self.sites, self.weights * values.ravel()[self.nodes, None])


class StraddlingSplines(NamedTuple):
    """The splines that meet more than one medium. All have one row a spline."""

    sites: Array
    corners: Array  # (splines, 3): the first node of its block
    permittivities: Array  # (splines, 64): at each node of the block
    weights: Array  # (splines, 64, 4)
    own_permittivity: Array  # of the medium that holds most of it
    own_share: Array  # (splines, 4): its summed weight in that medium; zero if that is no plateau

    def is_sharp(self) -> Array:
        """Whether each meets a plateau, and at most two other values."""
        ordered = np.sort(self.permittivities)
        other_values = (~_alike(ordered[:, 1:], ordered[:, :-1])).sum(axis=1)
        return (other_values <= 2) & (self.own_share[:, 0] > 0)


class _Leaks(NamedTuple):
    """The weights that splines have across an interface. All have one row a weight."""

    sites: Array
    places: Array  # (weights, 3): the indices of the node, not yet wrapped
    weights: Array  # (weights, 4): as much of each as is to be folded
    own_permittivity: Array
    other_permittivity: Array  # at that node


def straddling_splines(indices: Array, surroundings: Surroundings) -> StraddlingSplines:
    """Among the cubic splines at these places among the nodes, (sites, 3)."""
    box, permittivity = surroundings.box, surroundings.permittivity
    cells = np.floor(indices).astype(int)
    sites = np.flatnonzero(surroundings.is_near_interface.ravel()[box.flat_indices(cells)])
    values = permittivity.nodes.ravel()[box.flat_indices(cells[sites, None] - 1 + _BLOCK)]
    straddles = values.max(axis=1) > ROUGH * values.min(axis=1)
    sites, values = sites[straddles], values[straddles]
    weights = _cubic_weights(indices[sites] - cells[sites])

    # A medium that holds most of a spline holds one of its middle nodes, so only those are candidates.
    candidates = values[:, _MIDDLE]
    shares = np.einsum("pmn,pna->pma", _alike(candidates[:, :, None], values[:, None]), weights)
    shares[~permittivity.is_on_plateau(candidates)] = 0.0
    best = np.arange(len(sites)), shares[..., 0].argmax(axis=1)
    return StraddlingSplines(sites, cells[sites] - 1, values, weights, candidates[best], shares[best])


def fold(indices: Array, surroundings: Surroundings) -> tuple[ExtraWeights, ExtraWeights]:
    """What to add to the splines' weights in the medium, and to their weights times 1/√ε in the vacuum.

    The latter give the weights across the interface the charge's own ε.
    """
    leaks = _leaks(straddling_splines(indices, surroundings))
    rescaling = leaks.own_permittivity**-0.5 - leaks.other_permittivity**-0.5
    nodes = surroundings.box.flat_indices(leaks.places)
    in_vacuum = ExtraWeights(leaks.sites, nodes, leaks.weights * rescaling[:, None])
    return _folded_back(leaks, surroundings), in_vacuum


def _leaks(splines: StraddlingSplines) -> _Leaks:
    """Folding sets in by a smooth step in the spline's own share, so that the energy has no jump."""
    t = ((splines.own_share[:, :1] - _ONSET) / (_FULL - _ONSET)).clip(0, 1)
    strength = t * t * (3 - 2 * t)
    strength_by_share = 6 * t * (1 - t) / (_FULL - _ONSET)

    is_across = np.abs(np.log(splines.permittivities / splines.own_permittivity[:, None])) > np.log(ROUGH)
    spline, node = np.nonzero(is_across & (strength > 0))
    whole = splines.weights[spline, node]
    weights = whole * strength[spline]
    weights[:, 1:] += whole[:, :1] * strength_by_share[spline] * splines.own_share[spline, 1:]  # the product rule
    return _Leaks(
        splines.sites[spline],
        splines.corners[spline] + _BLOCK[node],
        weights,
        splines.own_permittivity[spline],
        splines.permittivities[spline, node],
    )


def _folded_back(leaks: _Leaks, surroundings: Surroundings) -> ExtraWeights:
    """Move the share 1 − ε_link/ε_own of each weight from its node b to the neighbour a in the charge's medium.

    Where several neighbours lie in that medium, each gives a continuation, and they are averaged.
    """
    box, permittivity = surroundings.box, surroundings.permittivity
    neighbours = box.flat_indices(leaks.places[:, None] + _NEIGHBOURS)  # (weights, 6)
    link_starts = box.flat_indices(leaks.places[:, None] + np.minimum(_NEIGHBOURS, 0))
    links = permittivity.links[:3].reshape(3, -1)[[0, 1, 2, 0, 1, 2], link_starts]
    is_at_home = _alike(permittivity.nodes.ravel()[neighbours], leaks.own_permittivity[:, None])

    leak, side = np.nonzero(is_at_home)
    shares = (1 - links[leak, side] / leaks.own_permittivity[leak]) / is_at_home.sum(axis=1)[leak]
    moved = leaks.weights[leak] * shares[:, None]
    nodes = np.append(neighbours[leak, side], box.flat_indices(leaks.places[leak]))
    return ExtraWeights(np.tile(leaks.sites[leak], 2), nodes, np.vstack([moved, -moved]))


def _alike(first: Array, second: Array) -> Array:
    """Equal but for rounding."""
    return first.astype(np.float32) == second.astype(np.float32)


def _cubic_weights(offsets: Array) -> Array:
    """The weights (sites, 64, 4) of splines that lie `offsets` (sites, 3) beyond their block's second node."""
    polynomials = spline_table(4)[:, :4]  # one column a node, with the highest power first
    powers = offsets[..., None] ** np.arange(3, -1, -1)
    x, y, z = np.moveaxis(powers @ polynomials, 1, 0)
    dx, dy, dz = np.moveaxis(powers[..., 1:] @ (polynomials[:3] * [[3], [2], [1]]), 1, 0)
    products = [np.einsum("pi,pj,pk->pijk", *three) for three in ((x, y, z), (dx, y, z), (x, dy, z), (x, y, dz))]
    return np.stack(products, axis=-1).reshape(-1, len(_BLOCK), 4)
