"""The places where splines sit, and the reading of node values there.

Each point is a B-spline over the nearest nodes. Spreading a charge and reading a potential use the same weights, so
that a potential is the exact derivative of the energy by the charge.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.interpolate on first use

from maggs._types import Array
from maggs.lattice import Axis
from maggs.media.charges.folding import ExtraWeights, fold
from maggs.media.discrete import DiscreteMedium
from maggs.particles import interpolate, spread

_NEWTON_STEPS = 5


class Samples(NamedTuple):
    """A quantity at each site."""

    values: Array  # (sites,)
    gradients: Array  # (sites, 3): by the site's Cartesian position, per Å

    def times(self, factors: float | Array) -> "Samples":
        """By one number, or by one for each site, which is held constant in the gradient."""
        return Samples(self.values * factors, self.gradients * np.asarray(factors)[..., None])


class Sites:
    """Splines at `points` (sites, 3), in Å.

    The first `point_count` of them stand for point charges, and are folded where they reach across a sharp interface
    of a fixed map (see `folding`). By default all do.
    """

    def __init__(self, medium: DiscreteMedium, points: Array, point_count: int | None = None) -> None:
        self.medium = medium
        self.points = points
        box = medium.box
        self.indices = box.even_indices(points)  # (sites, 3): their places among the nodes
        self.is_far = box.is_beyond_even_part(self.indices)  # (sites,): those that lie where the lattice is graded
        self._index_rates: Array = np.ones((1, 3))  # how many indices a site passes in one even step
        if self.is_far.any():
            self._move_onto_graded_axes()
        self._fractions = self.indices / box.grid.shape

        self._folded: ExtraWeights | None = None
        self._folded_scaled: ExtraWeights | None = None
        if medium.scaling.ndim and medium.surroundings.permittivity.plateaus and len(points[:point_count]):
            self._folded, self._folded_scaled = fold(self.indices[:point_count], medium.surroundings)

    def spread(self, charges: Array) -> tuple[Array, Array]:
        """For these charges (sites,): ρ on the nodes, and ρ/√ε_ref. Both are new arrays, in e."""
        nodes = self._on_nodes(charges)
        scaled = nodes * self.medium.scaling
        if self._folded and self._folded_scaled:
            self._folded.spread(charges, nodes)
            self._folded_scaled.spread(charges, scaled)
        return nodes, scaled

    def read(self, values: Array) -> Samples:
        """Node values, with the splines' plain weights."""
        return self._in_space(self._interpolate(values))

    def read_potential(self, potential: Array) -> Samples:
        """A potential in the medium, with the weights that ρ has."""
        rows = self._interpolate(potential)
        if self._folded:
            self._folded.read(potential, rows)
        return self._in_space(rows)

    def read_scaled(self, potential: Array) -> Samples:
        """A potential in a vacuum, with the weights that ρ/√ε_ref has."""
        scaling = self.medium.scaling
        if not scaling.ndim:
            return self.read(potential).times(scaling)
        rows = self._interpolate(potential * scaling)
        if self._folded_scaled:
            self._folded_scaled.read(potential, rows)
        return self._in_space(rows)

    @cached_property
    def scales(self) -> Samples:
        """Σ w/√ε_ref over each spline's weights w: the factor from a charge to its scaled charge."""
        scaling = self.medium.scaling
        if not scaling.ndim:
            return Samples(np.full(len(self.points), scaling), np.zeros(self.points.shape))
        rows = self._interpolate(scaling)
        if self._folded_scaled:
            np.add.at(rows, self._folded_scaled.sites, self._folded_scaled.weights)
        return self._in_space(rows)

    def _on_nodes(self, charges: Array) -> Array:
        return spread(self._fractions, charges, self.medium.box.grid.shape, self.medium.spline_order).copy()

    def _interpolate(self, values: Array) -> Array:
        """(sites, 4): the value at each site, and its derivatives by the site's three indices."""
        rows = interpolate(values, self._fractions, self.medium.spline_order)
        rows[:, 1:] /= values.shape
        return rows

    def _in_space(self, rows: Array) -> Samples:
        by_steps = rows[:, 1:] * self._index_rates
        return Samples(rows[:, 0], np.einsum("ib,ab->ia", by_steps, self.medium.box.to_indices))

    def _move_onto_graded_axes(self) -> None:
        box = self.medium.box
        self._index_rates = np.ones(self.indices.shape)
        for axis in box.open_axes:
            nodes = box.network.axes[axis]
            indices, rates = _graded_indices(nodes, self.indices[self.is_far, axis], self.medium.spline_order)
            self.indices[self.is_far, axis] = indices
            self._index_rates[self.is_far, axis] = rates


def _graded_indices(axis: Axis, places: Array, order: int) -> tuple[Array, Array]:
    """The indices at which splines have their centres of charge at these `places`, and their slopes by the places.

    The centre of the spline at the index s is Σ B(s − i) xᵢ, over the nodes' positions xᵢ. That is itself a spline
    curve, and Newton's method inverts it.
    """
    count = len(axis.positions)
    centre = scipy.interpolate.BSpline(np.arange(count + order) - order / 2, axis.positions, order - 1)
    indices = np.interp(places, axis.positions, np.arange(count))
    for _ in range(_NEWTON_STEPS):
        indices -= (centre(indices) - places) / centre(indices, 1)
    return indices, 1 / centre(indices, 1)
