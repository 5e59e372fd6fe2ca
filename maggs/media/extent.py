"""How far something reaches along the open axes."""

from typing import NamedTuple

import numpy as np

from maggs._types import Array


class Extent(NamedTuple):
    """An interval along each open axis, in Å from the cell's origin. An empty one runs from +∞ to −∞."""

    low: Array  # (open axes,)
    high: Array

    @property
    def sizes(self) -> Array:
        return self.high - self.low

    def widened(self, margin: float | Array) -> "Extent":
        return Extent(self.low - margin, self.high + margin)

    def joined(self, *others: "Extent") -> "Extent":
        """The least extent that holds this one and the others."""
        parts = (self, *others)
        return Extent(np.min([part.low for part in parts], axis=0), np.max([part.high for part in parts], axis=0))

    def node_range(self, spacing: Array) -> tuple[Array, Array]:
        """The first and the last node that are needed to span it, in steps of `spacing` from the origin."""
        rounding = 1e-9  # an end that lies on a node needs no further one
        first = np.floor(self.low / spacing + rounding)
        last = np.ceil(self.high / spacing - rounding)
        return first.astype(int), last.astype(int)


def empty_extent(axis_count: int) -> Extent:
    return Extent(np.full(axis_count, np.inf), np.full(axis_count, -np.inf))


def extent_along(directions: Array, centres: Array, radii: Array) -> Extent:
    """Of spheres at `centres` (spheres, 3) with `radii` (spheres,), along the unit vectors `directions` (axes, 3)."""
    along = np.einsum("ia,ba->ib", centres, directions)
    low = (along - radii[:, None]).min(axis=0, initial=np.inf)
    high = (along + radii[:, None]).max(axis=0, initial=-np.inf)
    return Extent(low, high)
