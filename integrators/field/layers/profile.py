"""Finds out whether a medium is layered, and reads it as steps of ε round a ring.

An open axis becomes a ring too: it ends where the slowest wave along the layers has died out, and an
insulating seam joins its ends.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from integrators.field.environment import Environment
from maggs._types import Array
from maggs.media import DielectricSlab, DielectricSphere, warn_about_map

OPEN_REACH = 0.75  # beyond the charges, in the longer period along the layers
SEAM = 1e7  # its resistance, over that of all else
_CONTRAST = 1e7  # more than this is as good as a metal, and would cost digits
_SAMPLE = 0.02  # Å
_STEP = 1e-6  # of ln ε, in a smooth change
_JUMP = 0.01  # of ln ε; a sharp change is at least this large
_SURVEY_POINTS = 128  # along each axis, at most


@dataclass(frozen=True)
class LayerProfile:
    axis: int
    is_open: bool
    edges: Array  # of the steps, over one period
    values: Array
    jumps: Array  # the sharp interfaces
    samples: Array  # rows of heights and of ε, between which ε is linear

    @property
    def period(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    def wrapped(self, heights: Array) -> Array:
        return self.edges[0] + (heights - self.edges[0]) % self.period

    def repeated(self, heights: Array) -> Array:
        """With their images in the neighbouring periods."""
        return np.add.outer(self.period * np.arange(-2, 3), heights).ravel()

    def at(self, heights: Array) -> Array:
        return np.interp(self.wrapped(heights), *self.samples)

    @cached_property
    def _resistances(self) -> Array:
        return np.append(0, np.cumsum(np.diff(self.edges) / self.values))

    @property
    def total_resistance(self) -> float:
        return float(self._resistances[-1])

    def resistance(self, heights: Array) -> Array:
        """R = ∫ dz/ε. A potential that is uniform along the layers is linear in R."""
        turns = np.floor((heights - self.edges[0]) / self.period)
        return np.interp(heights - turns * self.period, self.edges, self._resistances) + turns * self.total_resistance

    def height_of(self, resistance: Array) -> Array:
        turns = np.floor(resistance / self.total_resistance)
        return (
            np.interp(resistance - turns * self.total_resistance, self._resistances, self.edges) + turns * self.period
        )

    def shares(self, points: Array) -> tuple[Array, Array]:
        """Of ∫ε dz over each gap between sorted points: what the lower and the upper one take, by hats linear in R."""
        edges = self.repeated(self.edges[:-1])
        cuts = np.union1d(points, edges[(edges > points[0]) & (edges < points[-1])])
        gap, middles = np.searchsorted(points, cuts[:-1], "right") - 1, (cuts[1:] + cuts[:-1]) / 2
        step = (np.searchsorted(self.edges, self.wrapped(middles), "right") - 1).clip(0, len(self.values) - 1)
        masses, ends = np.diff(cuts) * self.values[step], self.resistance(points)
        hats = ((self.resistance(middles) - ends[gap]) / np.diff(ends)[gap].clip(1e-300)).clip(0, 1)
        return np.bincount(gap, masses * (1 - hats)), np.bincount(gap, masses * hats)

    def range_within(self, heights: Array, radius: float) -> tuple[Array, Array]:
        """The least and the greatest ε on spheres round these heights."""
        values = self.at(heights[..., None] + radius * np.linspace(-1, 1, 2 + int(min(radius / _SAMPLE, 200))))
        return values.min(axis=-1), values.max(axis=-1)


def find_profile(environment: Environment) -> LayerProfile | None:
    """None unless the medium is layered across the one axis that is open or has charged walls, if there is one.

    A number in a periodic cell needs no profile.
    """
    if environment.uniform_permittivity is not None and environment.open_axis is None:
        return None
    axes = (
        _varying_axes(environment)
        | {*environment.sheets[:, 0].astype(int).tolist()}
        | set(np.flatnonzero(~environment.cell.pbc).tolist())
    )
    if len(axes) > 1:
        return None
    axis = next(iter(axes), 2)

    def permittivity(heights: Array) -> Array:
        return environment.permittivity_at(*(heights if along == axis else np.zeros(1) for along in range(3)))

    if axis == environment.open_axis:
        margin = OPEN_REACH * np.delete(environment.lengths, axis).max() + 2 * environment.born_radii.max()
        low, high = environment.bounds[axis] + (-margin, margin)
    else:
        # Start where ε is greatest, so that the period's ends cut no interface.
        heights = np.mean(environment.span(axis)) + environment.lengths[axis] * (np.arange(4096) + 0.37) / 4096
        values = permittivity(heights)
        top = heights[values == values.max()]
        low = top[len(top) // 2] - environment.lengths[axis]
        high = low + environment.lengths[axis]
    return _read_steps(permittivity, axis, low, high, axis == environment.open_axis)


def _varying_axes(environment: Environment) -> set[int]:
    source = environment.permittivity
    if not callable(source):
        return {axis for axis in range(source.ndim) if np.ptp(source, axis=axis).any()}
    warn_about_map("permittivity", source, environment.cell)
    if isinstance(source, DielectricSlab | DielectricSphere) and source.inside == source.outside:
        return set()
    if isinstance(source, DielectricSphere):
        return {0, 1, 2}
    if isinstance(source, DielectricSlab):
        return set(np.flatnonzero(np.abs(environment.axes[:, source.axis]) > 1e-9).tolist())

    def line(axis: int, step: float, most: int) -> Array:
        low, high = environment.span(axis) if axis == environment.open_axis else (0.0, environment.lengths[axis])
        margin = (axis == environment.open_axis) * OPEN_REACH * np.delete(environment.lengths, axis).max()
        count = int(np.clip((high - low + 2 * margin) / step, 4, most))
        return low - margin + (high - low + 2 * margin) * (np.arange(count) + 0.37) / count

    def varies(lines: list[Array], axis: int) -> bool:
        values = environment.permittivity_at(*np.ix_(*lines))
        return bool((np.ptp(values, axis=axis) > 1e-9 * values.max(axis=axis)).any())

    # A coarse survey of the whole cell, and a few fine lines that find layers too thin for it.
    coarse = [line(axis, 1.0, _SURVEY_POINTS) for axis in range(3)]
    fine = [[line(a, _SAMPLE, 10**5) if a == axis else line(a, np.inf, 4) for a in range(3)] for axis in range(3)]
    return {axis for axis in range(3) if varies(fine[axis], axis) or varies(coarse, axis)}


def _read_steps(
    permittivity: Callable[[Array], Array], axis: int, low: float, high: float, is_open: bool
) -> LayerProfile:
    heights = np.linspace(low, high, int(min((high - low) / _SAMPLE, 4e5)) + 2)
    values = permittivity(heights)
    below, above = _bracket_jumps(permittivity, heights, values)
    heights = np.union1d(heights, [below, above])
    values = permittivity(heights)
    values = values.clip(max=_CONTRAST * values.min())

    # Gaps between samples merge into steps. Those within a bracket are too narrow to count.
    logs, widths = 0.5 * np.log(values[1:] * values[:-1]), np.diff(heights)
    inside = np.isin(heights[:-1], below)
    logs[inside] = np.log(values[:-1][inside])
    starts = np.flatnonzero(np.diff(np.round(logs / _STEP), prepend=np.inf))
    edges = np.append(heights[starts], high)
    steps = np.diff(edges) / np.add.reduceat(widths * np.exp(-logs), starts)
    if is_open:
        edges, steps = (
            np.append(edges, high + _SAMPLE),
            np.append(steps, _SAMPLE / (SEAM * (np.diff(edges) / steps).sum())),
        )
    kept = np.convolve(np.diff(values) != 0, [1, 1]) > 0
    kept[0] = True
    return LayerProfile(axis, is_open, edges, steps, above, np.stack([heights[kept], values[kept]]))


def _bracket_jumps(permittivity: Callable[[Array], Array], heights: Array, values: Array) -> tuple[Array, Array]:
    """Heights just below and just above each sharp interface, by bisection."""
    steep = np.flatnonzero(np.abs(np.diff(np.log(values))) > _JUMP)
    ends, logs = np.stack([heights[steep], heights[steep + 1]]), np.log([values[steep], values[steep + 1]])
    for _ in range(30 if len(steep) else 0):
        middle = ends.mean(axis=0)
        value = np.log(permittivity(middle))
        side = (np.abs(value - logs[0]) > np.abs(value - logs[1])).astype(int), np.arange(len(steep))
        ends[side], logs[side] = middle, value
    below, above = ends[:, np.abs(logs[1] - logs[0]) > _JUMP]
    # A sample that lay on the interface itself has made two of it.
    apart = np.flatnonzero(below[1:] - above[:-1] > 1e-6)
    return np.append(below[:1], below[apart + 1]), np.append(above[apart], above[-1:])
