"""A permittivity that varies along one axis alone, read as a staircase of thin uniform layers.

The natural coordinate across layers is the resistance R(z) = ∫ dz/ε: a potential that is uniform along the layers is
linear in R wherever there is no charge.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maggs._types import Array

SAMPLE_STEP = 0.02  # Å: how finely a map is read across its layers. A thinner layer may be missed.
_MOST_SAMPLES = 100_000  # on a line of `finely_divided`
_LEAST_STEP = 1e-6  # of ln ε, from one step of a smooth change to the next
_LEAST_JUMP = 0.01  # of ln ε; a sharp change is at least this large
_BISECTIONS = 30

AlongAxis = Callable[[Array], Array]  # ε at heights in Å


@dataclass(frozen=True)
class LayerProfile:
    """ε over one period. Heights are in Å. An open axis is treated as a ring too, whose ends are never crossed."""

    axis: int  # that runs across the layers
    is_open: bool
    edges: Array  # (steps + 1,): the heights at which the steps meet
    values: Array  # (steps,): ε in each, as a harmonic mean
    jumps: Array  # the heights of the sharp interfaces
    samples: Array  # (2, n): heights and ε there, between which ε is linear

    @property
    def period(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @property
    def total_resistance(self) -> float:
        """R over one period, in Å."""
        return float(self._resistances[-1])

    def wrapped(self, heights: Array) -> Array:
        """Their images within the period that `edges` spans."""
        return self.edges[0] + (heights - self.edges[0]) % self.period

    def repeated(self, heights: Array) -> Array:
        """With their images in the two periods on either side, as a flat array."""
        return np.add.outer(self.period * np.arange(-2, 3), heights).ravel()

    def at(self, heights: Array) -> Array:
        """ε at these heights."""
        return np.interp(self.wrapped(heights), *self.samples)

    def resistance(self, heights: Array) -> Array:
        """R = ∫ dz/ε from the first edge to these heights, in Å."""
        periods = np.floor((heights - self.edges[0]) / self.period)
        within = np.interp(heights - periods * self.period, self.edges, self._resistances)
        return within + periods * self.total_resistance

    def height_of(self, resistance: Array) -> Array:
        """The inverse of `resistance`."""
        periods = np.floor(resistance / self.total_resistance)
        within = np.interp(resistance - periods * self.total_resistance, self._resistances, self.edges)
        return within + periods * self.period

    def shares(self, planes: Array) -> tuple[Array, Array]:
        """How the conductance along the layers, ∫ ε dz, is shared among planes of nodes at these rising heights.

        Between two planes the potential is linear in R. So of each slice, the upper plane takes the share that the
        slice has come from the lower one in R. Return what the lower and the upper plane of each gap take, in Å.
        """
        edges = self.repeated(self.edges[:-1])
        cuts = np.union1d(planes, edges[(edges > planes[0]) & (edges < planes[-1])])
        middles = (cuts[1:] + cuts[:-1]) / 2  # of the slices, each of which lies in one gap and one step
        gap = np.searchsorted(planes, cuts[:-1], "right") - 1
        step = (np.searchsorted(self.edges, self.wrapped(middles), "right") - 1).clip(0, len(self.values) - 1)
        conductances = np.diff(cuts) * self.values[step]

        at_planes = self.resistance(planes)
        upper_shares = ((self.resistance(middles) - at_planes[gap]) / np.diff(at_planes)[gap].clip(1e-300)).clip(0, 1)
        return np.bincount(gap, conductances * (1 - upper_shares)), np.bincount(gap, conductances * upper_shares)

    def range_within(self, heights: Array, radius: float) -> tuple[Array, Array]:
        """The least and the greatest ε on spheres of this radius round these heights."""
        count = 2 + int(min(radius / SAMPLE_STEP, 200))
        values = self.at(heights[..., None] + radius * np.linspace(-1, 1, count))
        return values.min(axis=-1), values.max(axis=-1)

    @cached_property
    def _resistances(self) -> Array:
        """R at the edges."""
        return np.append(0, np.cumsum(np.diff(self.edges) / self.values))


def finely_divided(heights: Array) -> Array:
    """Rising heights, with every gap cut into as many parts as make the narrowest one's at most `SAMPLE_STEP` long."""
    gaps = np.diff(heights)
    parts = min(math.ceil(gaps.min() / SAMPLE_STEP), 1 + _MOST_SAMPLES // len(gaps))
    inner = heights[:-1, None] + gaps[:, None] * np.arange(parts) / parts
    return np.append(inner, heights[-1])


def read_layers(
    permittivity: AlongAxis, heights: Array, axis: int, is_open: bool, greatest_contrast: float = math.inf
) -> LayerProfile:
    """Read ε at fine, rising `heights`, and find its sharp interfaces between them.

    ε is held below `greatest_contrast` times its least value.
    """
    below, above = _bracket_jumps(permittivity, heights)
    heights = np.union1d(heights, [below, above])
    values = permittivity(heights)
    values = values.clip(max=greatest_contrast * values.min())

    # Each gap between samples has the geometric mean of its ends. One that holds a jump is too narrow to count.
    logs = 0.5 * np.log(values[1:] * values[:-1])
    holds_jump = np.isin(heights[:-1], below)
    logs[holds_jump] = np.log(values[:-1][holds_jump])

    # Gaps of nearly the same ε merge into a step.
    starts = np.flatnonzero(np.diff(np.round(logs / _LEAST_STEP), prepend=np.inf))
    edges = np.append(heights[starts], heights[-1])
    resistances = np.add.reduceat(np.diff(heights) * np.exp(-logs), starts)

    is_beside_change = np.convolve(np.diff(values) != 0, [1, 1]) > 0
    is_beside_change[0] = True
    samples = np.stack([heights[is_beside_change], values[is_beside_change]])
    return LayerProfile(axis, is_open, edges, np.diff(edges) / resistances, above, samples)


def _bracket_jumps(permittivity: AlongAxis, heights: Array) -> tuple[Array, Array]:
    """Heights just below and just above each sharp interface, by bisection of the gaps in which ε changes fast."""
    sampled_logs = np.log(permittivity(heights))
    steep = np.flatnonzero(np.abs(np.diff(sampled_logs)) > _LEAST_JUMP)
    if not len(steep):
        return np.zeros(0), np.zeros(0)
    ends = np.stack([heights[steep], heights[steep + 1]])
    logs = np.stack([sampled_logs[steep], sampled_logs[steep + 1]])
    brackets = np.arange(len(steep))
    for _ in range(_BISECTIONS):
        middles = ends.mean(axis=0)
        middle_logs = np.log(permittivity(middles))
        nearer_end = np.where(np.abs(middle_logs - logs[0]) > np.abs(middle_logs - logs[1]), 1, 0)
        ends[nearer_end, brackets] = middles
        logs[nearer_end, brackets] = middle_logs
    # A change that was only steep has by now shrunk to nothing.
    below, above = ends[:, np.abs(logs[1] - logs[0]) > _LEAST_JUMP]
    # A sample that lay on the interface itself has made two of it.
    apart = np.flatnonzero(below[1:] - above[:-1] > 1e-6)
    return np.append(below[:1], below[apart + 1]), np.append(above[apart], above[-1:])
