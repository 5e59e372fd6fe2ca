"""A density on an even grid as point charges, at every second node along each axis."""

import numpy as np

from maggs._types import Array


class CoarsePoints:
    """Each node of the grid shares its charge linearly between the nearest points, which keeps the dipole.

    `gather` and `read` use the same weights, so a potential that is read is the derivative by the nodes' charges.

    Args:
        shape: of the grid.
        steps: from node to node along each axis, (3, 3), in Å.
        first: where the first node lies, (3,), in Å.
    """

    def __init__(self, shape: tuple[int, ...], steps: Array, first: Array) -> None:
        self._weights = [_linear_weights(count) for count in shape]
        self._shape = tuple(len(weights) for weights in self._weights)
        self.points = first + 2 * np.indices(self._shape).reshape(3, -1).T @ steps  # (points, 3), Å

    def gather(self, node_charges: Array) -> Array:
        """The charge at each point, (points,)."""
        for weights in self._weights:  # Each product moves the axis that it has done to the end.
            node_charges = np.tensordot(node_charges, weights, (0, 1))
        return node_charges.ravel()

    def read(self, potentials: Array) -> Array:
        """Interpolate values at the points, (points,), onto the grid."""
        potentials = potentials.reshape(self._shape)
        for weights in self._weights:
            potentials = np.tensordot(potentials, weights, (0, 0))
        return potentials


def _linear_weights(count: int) -> Array:
    """(points, nodes), along one axis."""
    distances = np.abs(np.arange(count // 2 + 1)[:, None] - np.arange(count) / 2)
    return np.maximum(1 - distances, 0.0)
