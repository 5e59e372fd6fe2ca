"""Guesses the next potential from the last few. A guess only shortens a solve, and does not change where it ends."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import add_scaled, link_shape
from maggs.media.box import Box
from maggs.media.discrete.solver import AnySolution
from maggs.media.tiled_box import AnyBox, TiledBox

_KEPT = 4


class History(NamedTuple):
    """The last solves on lattices of one shape, the latest first.

    In a fixed map, most of the change from one solve to the next is each charge's own field, which is `known`
    beforehand. Only the rest, which is small and smooth, is extrapolated.
    """

    nodes: AnyBox | None = None
    solution: AnySolution | None = None
    places: tuple[Array, ...] = ()  # each (charges, 3): where they lay among the nodes
    rests: tuple[Array, ...] = ()  # each potential, less its known part

    def on(self, nodes: AnyBox) -> "History":
        """Itself, or an empty one if the lattice has another shape."""
        if isinstance(nodes, Box) and isinstance(self.nodes, Box):
            fits = link_shape(nodes.grid) == link_shape(self.nodes.grid)
        else:
            fits = isinstance(nodes, TiledBox) and isinstance(self.nodes, TiledBox) and nodes.same_as(self.nodes)
        return self._replace(nodes=nodes) if fits else History(nodes)

    def guess(self, places: Array, known: Array | None) -> AnySolution | None:
        """What to start from, for charges at these places."""
        if self.solution is None or not self.rests:
            return self.solution
        potential = np.zeros(self.rests[0].shape) if known is None else known.copy()
        for weight, rest in zip(self._weights_for(places), self.rests, strict=False):
            add_scaled(potential, weight, rest)
        return replace(self.solution, potential=potential)

    def after(self, places: Array, solution: AnySolution, known: Array | None) -> "History":
        """With one more solve. This overwrites `known`."""
        rest = solution.potential if known is None else np.subtract(solution.potential, known, out=known)
        kept = _KEPT - 1 if self._is_on_a_path_to(places) else 0
        return History(self.nodes, solution, (places, *self.places[:kept]), (rest, *self.rests[:kept]))

    def _is_on_a_path_to(self, places: Array) -> bool:
        """Whether as many charges as last time have moved."""
        if not self.places or self.places[0].shape != places.shape:
            return False
        return not np.array_equal(self.places[0], places)

    def _weights_for(self, places: Array) -> list[int]:
        """The weights of the rests: those that best continue the charges' own path to `places`.

        A polynomial through the last n steps continues with alternating binomial weights.
        """
        if len(self.places) == 1 or not self._is_on_a_path_to(places):
            return [1]
        options = [[(-1) ** k * math.comb(n, k + 1) for k in range(n)] for n in range(1, len(self.places) + 1)]
        to_earlier = np.array(self.places) - places
        if isinstance(self.nodes, Box):  # by the nearest image
            to_earlier -= np.round(to_earlier / self.nodes.node_shape) * self.nodes.node_shape
        misses = [np.abs(np.einsum("n,nia->ia", weights, to_earlier[: len(weights)])).max() for weights in options]
        if min(misses) >= 0.5 * misses[0]:  # the path is not smooth
            return [1]
        # Among those that do about equally well, the highest order also follows the potential's curvature.
        good_enough = max(1.5 * min(misses), 1e-3 * misses[0])
        return [weights for weights, miss in zip(options, misses, strict=True) if miss <= good_enough][-1]
