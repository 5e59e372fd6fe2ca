"""Observers that count: atoms by their place, and pairs by their distance."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from integrators.images import PeriodicTree
from integrators.observers.observer import Observer, first_moment
from integrators.observers.selection import AtomChoice, Selection, one_index
from integrators.spline_dynamics import Moment, SplineDynamics
from maggs._checks import finite_array, whole_number
from maggs._types import Array

_AXES = {"x": 0, "y": 1, "z": 2, 0: 0, 1: 1, 2: 2}
_MOST_BINS = 100_000


class DensityProfile(Observer):
    """The number density in bins, in 1/Å³: along an `axis`, round a `center`, or with both round a line.

    Args:
        run: a `MonteCarlo` or a `MaxwellDynamics`.
        select: the atoms to count: elements, indices, a mask, or a function of the atoms that returns either of the
            last two. The default is all mobile atoms.
        axis: "x", "y" or "z", by cell vector. Without a `center`, the default is the axis with walls, or else "z".
        center: a Cartesian point in Å, or the index of an atom, which is followed as it moves and is not counted.
        bins: their number, or their edges in Å.
        range: the first and the last edge, in Å. By default: the walls, the cell, or half of it for a distance.
        between: for a line: two positions along it, in Å, between which atoms count, such as the ends of a pore.
        interval: the number of steps from one sample to the next.

    Attributes:
        edges: (bins + 1,), in Å.
        centers: (bins,), in Å: the bins' middles.
    """

    def __init__(
        self,
        run: SplineDynamics,
        select: AtomChoice = None,
        *,
        axis: str | int | None = None,
        center: ArrayLike | None = None,
        bins: int | ArrayLike = 50,
        range: tuple[float, float] | None = None,
        between: tuple[float, float] | None = None,
        interval: int = 1,
    ) -> None:
        moment = first_moment(run)
        self._selection = Selection("select", select, moment)
        self._center = _read_center(center, moment)
        self._axis = _read_axis(axis, moment) if center is None or axis is not None else None
        if between is not None and (center is None or axis is None):
            raise ValueError("between goes with a profile round a line, got no axis or no center")

        spans = _spans(moment)
        sides = np.diff(spans)[:, 0]
        periods = moment.periods
        if self._axis is not None and center is None:
            self.edges = _read_edges(bins, range, spans[self._axis])
            _require_within_a_period("range", self.edges, periods[self._axis])
            self._volumes = np.diff(self.edges) * np.delete(sides, self._axis).prod()
        elif self._axis is not None:
            self.edges = _read_radii(bins, range, np.delete(periods, self._axis))
            self._between = _read_edges(1, between, spans[self._axis], "between")
            _require_within_a_period("between", self._between, periods[self._axis])
            self._volumes = np.pi * np.diff(self.edges**2) * np.ptp(self._between)
        else:
            self.edges = _read_radii(bins, range, periods)
            self._volumes = 4 / 3 * np.pi * np.diff(self.edges**3)
        self.centers = (self.edges[1:] + self.edges[:-1]) / 2
        place = None if self._center is None else np.round(self._center, 9).tolist()
        stretch = None if between is None else self._between.tolist()
        super().__init__(run, interval, (self._selection.label, self._axis, place, self.edges.tolist(), stretch))

    def _measure(self, moment: Moment) -> tuple[Array, float]:
        chosen = self._selection.indices(moment)
        center = self._center
        if isinstance(center, int):
            chosen = chosen[chosen != center]
            center = moment.particles["position"][center]
        positions = moment.particles["position"][chosen]
        periods = moment.periods

        if center is None:
            coordinates = _images_among(self.edges, positions[:, self._axis], float(periods[self._axis]))
        else:
            offsets = positions - center
            offsets -= periods * np.round(offsets / periods)
            if self._axis is not None:
                along = _images_among(self._between, positions[:, self._axis], periods[self._axis])
                offsets = np.delete(offsets, self._axis, axis=1)[
                    (self._between[0] <= along) & (along <= self._between[1])
                ]
            coordinates = np.linalg.norm(offsets, axis=1)
        return np.histogram(coordinates, self.edges)[0] / self._volumes, 1.0


class PairDistribution(Observer):
    """The radial distribution function g(r) between two groups of atoms.

    It is the mean number of pairs in each bin, over what the mean number of all pairs would give in an ideal gas.

    Args:
        run: a `MonteCarlo` or a `MaxwellDynamics`.
        first, second: the groups, each as `select` of `DensityProfile`. Without a second, it is the first.
        bins, range, interval: as in `DensityProfile`. The default range is from zero to half the cell.

    Attributes:
        edges, centers: as in `DensityProfile`.
    """

    def __init__(
        self,
        run: SplineDynamics,
        first: AtomChoice = None,
        second: AtomChoice = None,
        *,
        bins: int | ArrayLike = 50,
        range: tuple[float, float] | None = None,
        interval: int = 1,
    ) -> None:
        moment = first_moment(run)
        self._first = Selection("first", first, moment)
        self._second = self._first if second is None else Selection("second", second, moment)
        self.edges = _read_radii(bins, range, moment.periods)
        self.centers = (self.edges[1:] + self.edges[:-1]) / 2
        self._ideal_shares = 4 / 3 * np.pi * np.diff(self.edges**3) / np.diff(_spans(moment)).prod()
        super().__init__(run, interval, (self._first.label, self._second.label, self.edges.tolist()))

    def _measure(self, moment: Moment) -> tuple[Array, float]:
        groups = [selection.indices(moment) for selection in (self._first, self._second)]
        first, second = (PeriodicTree(moment.particles["position"][group], moment.periods).tree for group in groups)
        # An atom of both groups pairs with itself at the distance zero, which lies in no bin.
        counts = np.diff(first.count_neighbors(second, self.edges))
        pairs = len(groups[0]) * len(groups[1]) - len(np.intersect1d(groups[0], groups[1]))
        return counts / self._ideal_shares, float(pairs)


def _spans(moment: Moment) -> Array:
    """Return (3, 2), in Å: the walls along each axis, or else the cell's faces."""
    space = moment.conditions.space
    walls = moment.conditions.walls
    corner = space.along_axes(space.cell.origin[None])[0]
    return np.where(np.isfinite(walls), walls, np.column_stack([corner, corner + space.lengths]))


def _images_among(edges: Array, coordinates: Array, period: float) -> Array:
    """Return the periodic images of the coordinates that lie nearest to the middle of the `edges`."""
    middle = (edges[0] + edges[-1]) / 2
    return coordinates - period * np.round((coordinates - middle) / period)


def _read_axis(axis: str | int | None, moment: Moment) -> int:
    if axis is None:
        with_walls = np.flatnonzero(np.isfinite(moment.conditions.walls[:, 0]))
        return int(with_walls[-1]) if len(with_walls) else 2
    if not isinstance(axis, str | Integral) or axis not in _AXES:
        raise ValueError(f"axis must be 'x', 'y' or 'z', got {axis!r}")
    return _AXES[axis]


def _read_center(center: ArrayLike | None, moment: Moment) -> Array | int | None:
    """Return an atom's index, or a point along the cell's own axes."""
    if center is None:
        return None
    if isinstance(center, Integral):
        return one_index("center", center, moment)
    point = finite_array("center", center)
    if point.shape != (3,):
        raise ValueError(f"center must be three coordinates or the index of an atom, got {center!r}")
    return moment.conditions.space.along_axes(point[None])[0]


def _read_edges(bins: int | ArrayLike, limits: ArrayLike | None, default: ArrayLike, name: str = "range") -> Array:
    """Return the edges that the arguments `bins` and `range` give. The second has this `name` and this `default`."""
    if np.ndim(bins):
        edges = finite_array("bins", bins).copy()
        if limits is not None or edges.ndim != 1 or len(edges) < 2 or np.diff(edges).min() <= 0:
            raise ValueError(f"bins must be a number, or rising edges without a range, got {bins!r:.60}")
        return edges
    count = whole_number("bins", bins, minimum=1)
    if count > _MOST_BINS:
        raise ValueError(f"bins must be at most {_MOST_BINS:,}, got {count:,}")
    ends = finite_array(name, default if limits is None else limits)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"{name} must be a low and a high position, got {limits!r}")
    return np.linspace(ends[0], ends[1], count + 1)


def _read_radii(bins: int | ArrayLike, limits: ArrayLike | None, periods: Array) -> Array:
    """Return edges that are distances. Beyond half a period, an atom would count as several of its images."""
    furthest = periods.min() / 2
    edges = _read_edges(bins, limits, (0.0, furthest))
    if edges[0] < 0 or edges[-1] > furthest * (1 + 1e-9):
        raise ValueError(
            f"range must lie between 0 and half the cell, {furthest:g} Å, got {edges[0]:g} to {edges[-1]:g} Å"
        )
    return edges


def _require_within_a_period(name: str, edges: Array, period: float) -> None:
    if np.ptp(edges) > period * (1 + 1e-9):
        raise ValueError(f"{name} must span at most the cell, {period:g} Å, got {edges[0]:g} to {edges[-1]:g} Å")
