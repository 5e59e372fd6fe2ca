"""The nodes along one axis: evenly spaced and periodic, or graded towards both ends and open.

A graded axis has an even middle, and at each end layers of nodes that lie ever further apart. A few nodes thus reach
far enough to stand for open space.

It is an even axis in a stretched coordinate. The stretch is sampled at the nodes for their widths, and midway for the
links' lengths. Because it is smooth and staggered like this, the even middle sees almost exactly an endless lattice
(compare Ingerman, Druskin and Knizhnerman, Comm. Pure Appl. Math. 53, 1039).
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from maggs._types import Array

# The logarithm of the stretch grows at some rate a layer. That rate itself gains this much a layer: within the gentle
# zone next to the even middle, and beyond it.
_GENTLE_RATE_GAIN = 0.05
_FAR_RATE_GAIN = 0.15
_FASTEST_RATE = 0.8
# The link that joins the two ends is this many times as long as the whole axis: so long that it carries nothing.
_SEAM_LENGTH = 1e8


@dataclass(frozen=True, eq=False)
class Axis:
    """The nodes and links along one axis of a lattice. Lengths are in units of the even spacing."""

    widths: Array  # (nodes,): of each node's cell
    lengths: Array  # (nodes,): of the link to the next node. The last link leads back to the first node.
    graded: int  # the number of layers at each end, which is zero on a periodic axis

    @cached_property
    def node_shares(self) -> Array:
        """Each node's share of the total width, (nodes,)."""
        return self.widths / self.widths.sum()

    @cached_property
    def link_shares(self) -> Array:
        """Each link's share of the total length, (nodes,). On a graded axis the last link has nearly all of it."""
        return self.lengths / self.lengths.sum()

    @cached_property
    def positions(self) -> Array:
        """The place of each node, (nodes,). In the even part it is exactly the node's own index."""
        from_first = np.append(0.0, np.cumsum(self.lengths[:-1]))
        positions = from_first - from_first[self.graded] + self.graded
        return np.where(self.widths == 1, positions.round(), positions)

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """The eigenvalues λ (nodes,), from zero up, and the vectors v (nodes, nodes) of −(v′)′ = λ × width × v.

        The vectors are the columns, and each has Σ width × v² = 1.
        """
        # The singular values of the first difference keep the digits that the smallest eigenvalues would lose.
        identity = np.eye(len(self.widths))
        difference = np.roll(identity, 1, axis=1) - identity
        weighted_difference = difference / np.sqrt(np.outer(self.lengths, self.widths))
        _, singular_values, singular_vectors = np.linalg.svd(weighted_difference)
        eigenvalues = singular_values[::-1] ** 2
        eigenvectors = singular_vectors[::-1].T / np.sqrt(self.widths)[:, None]
        return eigenvalues, np.ascontiguousarray(eigenvectors)


@lru_cache(maxsize=64)
def even_axis(count: int) -> Axis:
    """Return a periodic axis of `count` evenly spaced nodes."""
    return Axis(widths=np.ones(count), lengths=np.ones(count), graded=0)


def graded_axis(even: int, growth: float, gentle: float, reach: float) -> Axis:
    """Return an open axis of `even` evenly spaced nodes, with graded layers out to `reach` beyond them at each end.

    Out to the distance `gentle`, each layer is at most `growth` times as wide as the last. Distances are in spacings.
    """
    stretches = _stretches_outwards(growth, gentle, reach)
    return open_axis(even, np.array(stretches[1::2]), np.array(stretches[2::2]))


def open_axis(even: int, layer_lengths: Array, layer_widths: Array) -> Axis:
    """Return an axis of `even` evenly spaced nodes, with these layers at each end, and a seam between the ends.

    Going outwards, each layer has the length of the link that leads to it, and the width of its own cell.
    """
    widths = np.concatenate([layer_widths[::-1], np.ones(even), layer_widths])
    lengths = np.concatenate([layer_lengths[::-1], np.ones(even - 1), layer_lengths])
    seam = _SEAM_LENGTH * lengths.sum()
    return Axis(widths, np.append(lengths, seam), graded=len(layer_widths))


def _stretches_outwards(growth: float, gentle: float, reach: float) -> list[float]:
    """Return the stretch at each half step: at the last even node, and then at links and nodes in turn."""
    stretches = [1.0]
    distance = 0.0
    rate = 0.0
    # A list of even length ends on a link, which still needs its node.
    while distance < reach or len(stretches) % 2 == 0:
        if distance < gentle:
            rate = min(rate + _GENTLE_RATE_GAIN / 2, math.log(growth))
        else:
            rate = min(rate + _FAR_RATE_GAIN / 2, _FASTEST_RATE)
        stretches.append(stretches[-1] * math.exp(rate / 2))
        distance = sum(stretches[1::2])
    return stretches
