"""Lagrange's interpolation between the nodes of a graded axis. Unlike a spline, it does not blur."""

import itertools

import numpy as np

from maggs._types import Array
from maggs.media.box import Box
from maggs.solvers import Stencil


def lagrange_stencil(nodes: Array, places: Array, points: int) -> Stencil:
    """For each of the `places`, the nearest `points` of the rising `nodes`, and their weights."""
    first = (np.searchsorted(nodes, places) - points // 2).clip(0, len(nodes) - points)
    indices = first[:, None] + np.arange(points)
    used = nodes[indices]
    weights = np.ones(indices.shape)
    for own, other in itertools.permutations(range(points), 2):
        weights[:, own] *= (places - used[:, other]) / (used[:, own] - used[:, other])
    return Stencil(indices, weights)


def cubic_values(box: Box, values: Array, points: Array) -> Array:
    """Node `values` at Cartesian `points` (n, 3), in a box that is open all round."""
    places = box.even_indices(points)
    x, y, z = (lagrange_stencil(nodes.positions, places[:, axis], 4) for axis, nodes in enumerate(box.network.axes))
    result = np.zeros(len(points))
    for i, j in np.ndindex(4, 4):
        lines = values[x.indices[:, i, None], y.indices[:, j, None], z.indices]
        result += x.weights[:, i] * y.weights[:, j] * (lines * z.weights).sum(axis=1)
    return result
