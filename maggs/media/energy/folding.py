"""Keeps a point charge's spline out of the medium across a sharp interface.

The potential has a kink there, so its value at a node b across the interface says little of that at the charge.
In its place goes the potential of the charge's own medium, continued so that the link from its neighbour a
carries the same flux:

    φ′(b) = φ(a) + (φ(b) − φ(a)) ε_link / ε_own

The charge is spread with the same weights. At a flat interface midway between nodes, this moves the share
(ε − ε′)/(ε + ε′) of each weight across it to the mirror node, and the energy is exactly that of the whole spline
and its image on a uniform lattice.
"""

from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.media.box import Box
from maggs.media.fixed_map import ROUGH
from maggs.media.medium import Surroundings
from maggs.particles import spline_table

# Folding sets in between these shares of a spline in one medium. One spacing from a flat interface, it has 5/6 or more.
_ONSET, _FULL = 0.6, 0.82
_BLOCK = np.indices((4, 4, 4)).reshape(3, -1).T
_MIDDLE = ((_BLOCK == 1) | (_BLOCK == 2)).all(axis=1)


class Additions(NamedTuple):
    """Weights to add to the splines'."""

    points: Array
    nodes: Array  # in a flat array
    weights: Array  # each, and its three derivatives by the point's place among the nodes


class Folding(NamedTuple):
    in_medium: Additions
    scaled: Additions  # to the weights times 1/√ε, so that those across the interface take the charge's own ε


class Straddling(NamedTuple):
    """The splines that meet more than one medium."""

    points: Array
    corners: Array  # the first node of each one's block
    values: Array  # ε at each node of the block
    weights: Array
    own: Array  # the ε that holds most of the spline
    share: Array  # how much, and the derivatives of that; zero if it is no plateau

    def is_sharp(self) -> Array:
        """Whether each meets a plateau, and at most two other values."""
        ordered = np.sort(self.values)
        return ((~_alike(ordered[:, 1:], ordered[:, :-1])).sum(axis=1) <= 2) & (self.share[:, 0] > 0)


def straddling(indices: Array, surroundings: Surroundings) -> Straddling:
    """For cubic splines at these places among the nodes."""
    points = np.flatnonzero(surroundings.rough.ravel()[_flat(np.floor(indices).astype(int), surroundings.box)])
    indices = indices[points]
    corners = np.floor(indices).astype(int) - 1
    values = surroundings.permittivity.nodes.ravel()[_flat(corners[:, None] + _BLOCK, surroundings.box)]
    near = np.flatnonzero(values.max(axis=1) > ROUGH * values.min(axis=1))
    values, weights = values[near], _cubic_weights(indices[near] - corners[near] - 1)
    # A medium that holds most of a spline holds one of its middle nodes.
    shares = np.einsum("pmn,pna->pma", _alike(values[:, _MIDDLE, None], values[:, None]), weights)
    shares *= np.isin(values[:, _MIDDLE].astype(np.float32), surroundings.plateaus)[..., None]
    best = np.arange(len(near)), shares[..., 0].argmax(axis=1)
    return Straddling(points[near], corners[near], values, weights, values[:, _MIDDLE][best], shares[best])


def fold(indices: Array, surroundings: Surroundings) -> Folding:
    box, permittivity = surroundings.box, surroundings.permittivity
    near, corners, values, weights, own, share = straddling(indices, surroundings)
    t = ((share[:, :1] - _ONSET) / (_FULL - _ONSET)).clip(0, 1)
    strength, slope = t * t * (3 - 2 * t), 6 * t * (1 - t) / (_FULL - _ONSET)
    row, column = np.nonzero((np.abs(np.log(values / own[:, None])) > np.log(ROUGH)) & (strength > 0))
    place, leaked = (corners[row] + _BLOCK[column])[:, None], weights[row, column] * strength[row]
    point, node, own = near[row], _flat(place[:, 0], box), own[row]
    leaked[:, 1:] += weights[row, column, :1] * slope[row] * share[row, 1:]

    # Where several neighbours lie in the charge's medium, each gives a continuation, and they are averaged.
    steps = np.eye(3, dtype=int)
    neighbours = _flat(place + np.vstack([steps, -steps]), box)
    first_ends = _flat(place - np.vstack([0 * steps, steps]), box)
    links = permittivity.links[:3].reshape(3, -1)[[0, 1, 2, 0, 1, 2], first_ends]
    votes = _alike(permittivity.nodes.ravel()[neighbours], own[:, None])
    leak, side = np.nonzero(votes)
    moved = leaked[leak] * (votes[leak, side] / votes.sum(axis=1)[leak] * (1 - links[leak, side] / own[leak]))[:, None]
    return Folding(
        Additions(np.tile(point[leak], 2), np.append(neighbours[leak, side], node[leak]), np.vstack([moved, -moved])),
        Additions(point, node, leaked * (own**-0.5 - values[row, column] ** -0.5)[:, None]),
    )


def _alike(first: Array, second: Array) -> Array:
    return first.astype(np.float32) == second.astype(np.float32)  # but for rounding


def _flat(places: Array, box: Box) -> Array:
    return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), box.grid.shape, mode="wrap"))


def _cubic_weights(offsets: Array) -> Array:
    """For each point and each node of its block: the weight, and its three derivatives."""
    table = spline_table(4)[:, :4]
    powers = offsets[..., None] ** np.arange(3, -1, -1)
    along, slopes = powers @ table, powers[..., 1:] @ (table[:3] * [[3], [2], [1]])
    factors = [[(slopes if axis == by else along)[:, axis] for axis in range(3)] for by in (None, 0, 1, 2)]
    return np.stack([np.einsum("pi,pj,pk->pijk", *three).reshape(-1, len(_BLOCK)) for three in factors], axis=-1)
