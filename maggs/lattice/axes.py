"""The nodes along one axis: evenly spaced and periodic, or graded towards both ends and open.

A graded axis is an even one in a stretched coordinate. The stretch is sampled at the nodes for their widths,
and midway for the links' lengths. Because it is smooth and staggered like this, the even middle sees almost
exactly an endless lattice (compare Ingerman, Druskin and Knizhnerman, Comm. Pure Appl. Math. 53, 1039).
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from maggs._types import Array

# The logarithm of the stretch grows at a rate that gains this much a layer: within the gentle zone, and beyond it.
_ONSET, _ACCELERATION = 0.05, 0.15
_FASTEST_RATE = 0.8
_SEAM = 1e8  # the link that joins the two ends, in lengths of the whole axis: so long that it carries nothing


@dataclass(frozen=True, eq=False)
class Axis:
    """Lengths are in units of the even spacing."""

    widths: Array  # of each node's cell
    lengths: Array  # of the link to the next node
    graded: int  # layers at each end; none on a periodic axis

    @cached_property
    def node_shares(self) -> Array:
        return self.widths / self.widths.sum()

    @cached_property
    def link_shares(self) -> Array:
        return self.lengths / self.lengths.sum()

    @cached_property
    def positions(self) -> Array:
        """In the even part, each node's own index."""
        along = np.append(0.0, np.cumsum(self.lengths[:-1]))
        positions = along - along[self.graded] + self.graded
        return np.where(self.widths == 1, positions.round(), positions)

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """The eigenvalues λ, from zero up, and as columns the vectors v of −(v′)′ = λ × width × v."""
        # The singular values of the first difference keep the digits that the smallest eigenvalues would lose.
        identity = np.eye(len(self.widths))
        difference = (np.roll(identity, 1, axis=1) - identity) / np.sqrt(np.outer(self.lengths, self.widths))
        _, singular, rows = np.linalg.svd(difference)
        return singular[::-1] ** 2, np.ascontiguousarray(rows[::-1].T / np.sqrt(self.widths)[:, None])


@lru_cache(maxsize=64)
def even_axis(count: int) -> Axis:
    return Axis(np.ones(count), np.ones(count), 0)


def graded_axis(even: int, growth: float, gentle: float, reach: float) -> Axis:
    """`even` nodes, and layers out to `reach` beyond them. Up to `gentle`, each is at most `growth` times the last."""
    stretches, distance, rate = [1.0], 0.0, 0.0  # at each half step
    while distance < reach or len(stretches) % 2 == 0:
        gain, limit = (_ONSET, math.log(growth)) if distance < gentle else (_ACCELERATION, _FASTEST_RATE)
        rate = min(rate + gain / 2, limit)
        stretches.append(stretches[-1] * math.exp(rate / 2))
        distance = sum(stretches[1::2])
    widths, lengths = stretches[2::2], stretches[1::2]
    links = np.concatenate([lengths[::-1], np.ones(even - 1), lengths])
    return Axis(
        np.concatenate([widths[::-1], np.ones(even), widths]), np.append(links, _SEAM * links.sum()), len(widths)
    )
