"""Finds the dielectric boundaries in any map, and cuts them into panels.

Space is cut into small cubes, and a *panel* is the part of a boundary within one. Each cube is pierced by a few lines
along each axis. The change of ε along those lines adds up to ∫ ∇ε dV over the cube, which is all that the
boundary-element method needs to know of a panel. So a sharp surface needs no mesh and no normals, and a smooth edge or
an array is read in just the same way.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from maggs._types import Array

Contrast = Callable[[Array, Array, Array], Array]  # ε over the solvent's at x, y and z. It is exactly 1 in the solvent.

_MOST_SCANNED = 2e6  # points of the grid on which boundaries are first looked for
_OFF_SYMMETRY = 0.37  # of a step: where that grid starts, so that no point falls on a round number
_BISECTIONS = 9  # They place a sharp surface to a thousandth of a cube.
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)  # from 0 to 1, with equal weights


class Region(NamedTuple):
    """The box in which boundaries are looked for, in Å. Along a periodic axis it is one period."""

    corner: Array  # (3,)
    sides: Array  # (3,)
    pbc: Array  # (3,)


class Crossings(NamedTuple):
    """The places where the lines cross a boundary. They sample each panel finely."""

    points: Array  # (crossings, 3), Å
    shares: Array  # (crossings,): of its panel. Those of one panel add up to 1.
    panels: Array  # (crossings,): the index of that panel


class Surface(NamedTuple):
    """The panels of all boundaries, sorted by body. A *body* is a connected region that is not solvent."""

    points: Array  # (panels, 3), Å: their centres
    jumps: Array  # (panels, 3), Å²: ∫ ∇ε dV over the solvent's ε. For a sharp surface: area × normal × the step of ε.
    body_starts: Array  # (bodies + 1,): body b has the panels from body_starts[b] up to body_starts[b + 1]
    spacing: float  # Å: the side of a cube
    crossings: Crossings


class Scan:
    """A map's values on a grid over a region, whose steps are whole multiples of about `spacing` (Å).

    Attributes:
        values: (nx + 1, ny + 1, nz + 1): the contrast at the grid's points, both ends included.
        is_mixed: (nx, ny, nz): the grid's cells whose corners differ.
        parts: into how many cubes a cell is cut along each axis.
    """

    def __init__(self, contrast: Contrast, region: Region, spacing: float) -> None:
        self._contrast = contrast
        self._region = region
        self.parts = math.ceil(least_scan_step(region) / spacing - 1e-9)
        counts = np.ceil(region.sides / (self.parts * spacing)).astype(int)
        self._steps = region.sides / counts
        self._origin = region.corner + _OFF_SYMMETRY * self._steps
        lines = [self._origin[axis] + self._steps[axis] * np.arange(counts[axis] + 1) for axis in range(3)]
        self.values = contrast(*np.ix_(*lines))

        nx, ny, nz = counts
        self.is_mixed = np.zeros(counts, bool)
        for i, j, k in np.ndindex(2, 2, 2):
            self.is_mixed |= self.values[i : i + nx, j : j + ny, k : k + nz] != self.values[:-1, :-1, :-1]

    def surface(self, lines: int) -> Surface:
        """Return the panels, with `lines` × `lines` lines through each cube along each axis."""
        # A boundary may bulge into a cell without touching its corners, so the neighbours are searched too.
        cells = np.argwhere(self._widened(self.is_mixed))
        within_cell = np.indices((self.parts,) * 3).reshape(3, -1).T / self.parts
        corners = self._origin + (cells[:, None] + within_cell).reshape(-1, 3) * self._steps
        sides = self._steps / self.parts

        found = [_cross_cubes(self._contrast, corners, sides, axis, lines) for axis in range(3)]
        cubes, points, jumps = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
        bodies = self._bodies()[tuple(cells[cubes // self.parts**3].T)]
        return _gather_panels(bodies * len(corners) + cubes, bodies, points, jumps, float(sides.max()))

    def _widened(self, cells: Array) -> Array:
        """Give each cell the greatest value among itself and its 26 neighbours."""
        modes = ["wrap" if is_periodic else "constant" for is_periodic in self._region.pbc]
        return ndimage.maximum_filter(cells, 3, mode=modes)

    def _bodies(self) -> Array:
        """Return (nx, ny, nz): the number of the body that each cell lies in or beside."""
        is_in_body = self.is_mixed | (self.values[:-1, :-1, :-1] != 1)
        labels, count = ndimage.label(is_in_body, np.ones((3, 3, 3)))
        # Join the parts of a body that the faces of the cell have cut apart.
        pairs = [np.zeros((2, 0), int)]
        for axis in np.flatnonzero(self._region.pbc):
            facing = np.take(labels, [0, -1], axis).swapaxes(0, axis).reshape(2, -1)
            pairs.append(facing[:, facing.all(axis=0)])
        first, second = np.hstack(pairs)
        joints = coo_array((np.ones(len(first)), (first, second)), shape=(count + 1, count + 1))
        _, body_of_label = connected_components(joints, directed=False)
        bodies = np.where(is_in_body, body_of_label[labels] + 1, 0)
        return np.where(is_in_body, bodies, self._widened(bodies)).astype(np.int64)


def least_scan_step(region: Region) -> float:
    """Return the finest step (Å) at which the whole region can be scanned. A body that is smaller may be missed."""
    return float(region.sides.prod() / _MOST_SCANNED) ** (1 / 3)


def _cross_cubes(contrast: Contrast, corners: Array, sides: Array, axis: int, lines: int) -> tuple[Array, Array, Array]:
    """Follow the lines along one axis through the cubes with these low `corners` (cubes, 3).

    For each line along which ε changes, return its cube, the place of the change (3,), and its part of the jump (3,).
    """
    across = (np.arange(lines) + 0.5) / lines
    offsets = np.array([np.insert(pair, axis, 0.0) for pair in itertools.product(across, repeat=2)]) * sides
    starts = (corners[:, None] + offsets).reshape(-1, 3)
    along = sides * np.eye(3)[axis]
    first = contrast(*starts.T)
    last = contrast(*(starts + along).T)

    changing = np.flatnonzero(first != last)
    starts, first, last = starts[changing], first[changing], last[changing]

    def share_of_change(fractions: Array) -> Array:
        values = contrast(*(starts + fractions[:, None] * along).T)
        return (values - first) / (last - first)

    points = starts + _mean_place(share_of_change, len(starts))[:, None] * along
    area_per_line = sides.prod() / sides[axis] / lines**2
    return changing // lines**2, points, np.outer(last - first, area_per_line * np.eye(3)[axis])


def _mean_place(share_of_change: Callable[[Array], Array], count: int) -> Array:
    """Return where, from 0 to 1, each of so many functions rises from 0 to 1 on average: that is 1 − ∫ f dt.

    The integral is split where f passes ½, so it is right for a step as for a ramp.
    """
    if not count:
        return np.zeros(0)
    half_way = np.full(count, 0.5)
    for bisection in range(_BISECTIONS):
        half_way += np.where(share_of_change(half_way) < 0.5, 1, -1) * 0.25 / 2**bisection
    integral = np.zeros(count)
    for point in _GAUSS_POINTS:
        integral += 0.5 * half_way * share_of_change(point * half_way)
        integral += 0.5 * (1 - half_way) * share_of_change(half_way + point * (1 - half_way))
    return (1 - integral).clip(0, 1)


def _gather_panels(keys: Array, bodies: Array, points: Array, jumps: Array, spacing: float) -> Surface:
    """Add up the crossings that share a key into one panel. The keys rise with the `bodies`."""
    _, first_crossings, panels = np.unique(keys, return_index=True, return_inverse=True)
    sizes = np.abs(jumps).sum(axis=1)
    shares = sizes / np.bincount(panels, sizes)[panels]
    centres = np.column_stack([np.bincount(panels, shares * along) for along in points.T])
    totals = np.column_stack([np.bincount(panels, along) for along in jumps.T])
    _, body_starts = np.unique(bodies[first_crossings], return_index=True)
    return Surface(centres, totals, np.append(body_starts, len(centres)), spacing, Crossings(points, shares, panels))
