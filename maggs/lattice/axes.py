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

    positions: Array  # in the even part, a node's own index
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
    def distances(self) -> Array:
        """The positions as a steady flux feels them: by the links' lengths."""
        along = np.append(0.0, np.cumsum(self.lengths[:-1]))
        return along - along[self.graded] + self.graded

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
    return Axis(np.arange(count, dtype=float), np.ones(count), np.ones(count), 0)


def graded_axis(even: int, growth: float, gentle: float, reach: float) -> Axis:
    """`even` nodes, and layers out to `reach` beyond them. Up to `gentle`, each is at most `growth` times the last."""
    logs, distances, rate = [0.0], [0.0], 0.0  # at each half step
    while distances[-1] < reach or len(logs) % 2 == 0:
        if distances[-1] < gentle:
            rate = min(rate + _ONSET / 2, math.log(growth))
        else:
            rate = min(rate + _ACCELERATION / 2, _FASTEST_RATE)
        distances.append(distances[-1] + math.exp(logs[-1]) * math.expm1(rate / 2) / rate)
        logs.append(logs[-1] + rate / 2)
    offsets, widths, lengths = np.array(distances[2::2]), np.exp(logs[2::2]), np.exp(logs[1::2])
    layers = len(offsets)
    links = np.concatenate([lengths[::-1], np.ones(even - 1), lengths])
    return Axis(
        layers + np.concatenate([-offsets[::-1], np.arange(even), even - 1 + offsets]),
        np.concatenate([widths[::-1], np.ones(even), widths]),
        np.append(links, _SEAM * links.sum()),
        layers,
    )
