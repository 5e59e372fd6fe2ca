"""The arcs along which a probe rolls while it touches two atoms and overlaps no third.

Each sphere here has the atom's radius plus the probe's, so the probe's centre lies on it. Two such spheres meet in a
circle, and the parts of that circle which no third sphere covers are the free arcs.
"""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded, subroutine
from maggs._types import Array
from maggs.lattice import cell_lengths
from maggs.media.surfaces.overlaps import Spheres, offset_to

_ROUNDING = 1e-9  # Å or Å²; a sphere that only touches a point does not cover it
_COLUMNS = 13  # of a row that holds one arc: 2 spheres, 3 vectors and 2 angles


class Arcs(NamedTuple):
    """Each runs through centre + u cos θ + v sin θ, anticlockwise round the line from one sphere to the other."""

    pairs: Array  # (arcs, 2): indices of spheres, of which the first is an atom's own
    centres: Array  # (arcs, 3), Å
    u: Array  # (arcs, 3), Å: as long as the circle's radius
    v: Array  # the same, at right angles to u
    angles: Array  # (arcs, 2): the first θ and the last

    @property
    def turns(self) -> Array:
        """The angle that each arc spans, (arcs,)."""
        return self.angles[:, 1] - self.angles[:, 0]

    def at(self, angles: Array, arcs: Array | slice = slice(None)) -> Array:
        """The points (n, 3) at these `angles` (n,) of these `arcs`."""
        return self.centres[arcs] + self.u[arcs] * np.cos(angles)[:, None] + self.v[arcs] * np.sin(angles)[:, None]

    def centroids(self) -> Array:
        """The mean of each arc's points, (arcs, 3)."""
        middles = self.at(self.angles.mean(axis=1))
        return self.centres + np.sinc(self.turns / (2 * np.pi))[:, None] * (middles - self.centres)


def free_arcs(spheres: Spheres) -> tuple[Arcs, Array]:
    """The arcs that no third sphere covers, and a mask of the atoms that have any free surface."""
    count = len(spheres.starts) - 1
    overlaps = spheres.starts[-1]
    swallowed = np.zeros(count, bool)
    cut = np.zeros(count, bool)
    run_threaded(_compare_neighbours, count, 5 * overlaps, spheres, swallowed, cut)

    rows_by_start: dict[int, Array] = {0: np.empty((0, _COLUMNS))}
    most_neighbours = np.diff(spheres.starts).max(initial=0)

    def trace(start: int, stop: int) -> None:
        free = np.empty((most_neighbours + 2, 2))
        room = 4 * (stop - start)
        while start < stop:
            rows = np.empty((room, _COLUMNS))
            reached, filled = _trace_arcs(start, stop, spheres, swallowed, free, rows)
            rows_by_start[start] = rows[:filled]
            start, room = reached, 2 * room

    run_threaded(trace, count, 100 * overlaps)
    rows = np.concatenate([rows_by_start[start] for start in sorted(rows_by_start)])
    pairs, centres, u, v, angles = np.hsplit(rows, [2, 5, 8, 11])
    # A sphere that others cut, and that has no free arc, has no free surface either.
    has_arc = np.isin(np.arange(count), pairs)
    exposed = ~swallowed & (has_arc | ~cut)
    return Arcs(pairs.astype(int), centres, u, v, angles), exposed


def arc_points(arcs: Arcs, step: float) -> Array:
    """Points (n, 3) along all arcs, at most `step` (Å) apart, ends included."""
    turns = arcs.turns
    pieces = (turns * cell_lengths(arcs.u) / step).astype(int) + 1
    arc = np.repeat(np.arange(len(pieces)), pieces + 1)  # of each point
    place_in_arc = np.arange(len(arc)) - np.searchsorted(arc, arc)
    return arcs.at(arcs.angles[arc, 0] + turns[arc] * place_in_arc / pieces[arc], arc)


@kernel
def _compare_neighbours(start: int, stop: int, spheres: Spheres, swallowed: Array, cut: Array) -> None:
    """Mark the atoms that lie wholly within another sphere, and those whose surface another sphere cuts.

    Of two spheres that are the same, the first swallows the second.
    """
    centres, radii = spheres.centres, spheres.radii
    for i in range(start, stop):
        for j in spheres.neighbours[spheres.starts[i] : spheres.starts[i + 1]]:
            dx, dy, dz = offset_to(centres, j, centres[i, 0], centres[i, 1], centres[i, 2])
            if math.sqrt(dx * dx + dy * dy + dz * dz) > abs(radii[i] - radii[j]) + _ROUNDING:
                cut[i] = True
            elif radii[j] > radii[i] or (radii[j] == radii[i] and spheres.atoms[j] < i):
                swallowed[i] = True


@kernel
def _trace_arcs(start: int, stop: int, spheres: Spheres, swallowed: Array, free: Array, rows: Array) -> tuple[int, int]:
    """Write the free arcs of the atoms from `start` to `stop`: one row an arc, with the columns of `Arcs`.

    Return the first atom for which there is no room, or `stop`, and the number of rows before it.
    """
    centres, radii = spheres.centres, spheres.radii
    filled = 0
    for i in range(start, stop):
        filled_before = filled
        blocker = i  # the last sphere that covered a whole circle. It often covers the next one too.
        for j in spheres.neighbours[spheres.starts[i] : spheres.starts[i + 1]]:
            if j < i or swallowed[i] or swallowed[spheres.atoms[j]]:
                continue
            # The unit vector from i to j.
            dx, dy, dz = offset_to(centres, j, centres[i, 0], centres[i, 1], centres[i, 2])
            distance = math.sqrt(dx * dx + dy * dy + dz * dz)
            dx, dy, dz = dx / distance, dy / distance, dz / distance
            # The circle in which the two spheres meet.
            along = (distance**2 + radii[i] ** 2 - radii[j] ** 2) / (2 * distance)
            radius = math.sqrt(max(radii[i] ** 2 - along**2, 0.0))
            x, y, z = centres[i, 0] + along * dx, centres[i, 1] + along * dy, centres[i, 2] + along * dz
            # Two unit vectors in its plane.
            ux, uy, uz = (dy, -dx, 0.0) if abs(dz) < 0.7 else (0.0, dz, -dy)
            norm = math.sqrt(ux * ux + uy * uy + uz * uz)
            ux, uy, uz = ux / norm, uy / norm, uz / norm
            vx, vy, vz = dy * uz - dz * uy, dz * ux - dx * uz, dx * uy - dy * ux

            circle = x, y, z, radius, ux, uy, uz, vx, vy, vz
            if blocker not in (i, j) and _covers_circle(spheres, blocker, circle):
                continue
            covering = _sphere_that_covers(spheres, i, j, circle)
            if covering >= 0:
                blocker = covering
                continue
            for arc in range(_free_intervals(spheres, i, j, circle, free)):
                if filled == len(rows):
                    return i, filled_before
                u = radius * ux, radius * uy, radius * uz
                v = radius * vx, radius * vy, radius * vz
                for column, value in enumerate((float(i), float(j), x, y, z, *u, *v, free[arc, 0], free[arc, 1])):
                    rows[filled, column] = value
                filled += 1
    return stop, filled


@inlined
def _seen_from_circle(spheres: Spheres, other: int, circle: tuple[float, ...]) -> tuple[float, float, float]:
    """The squared distance from the point θ to another centre, less that sphere's squared radius, is

        margin − a cos θ − b sin θ.

    Return margin, a and b. The point is covered where this is negative.
    """
    x, y, z, radius, ux, uy, uz, vx, vy, vz = circle
    ex, ey, ez = offset_to(spheres.centres, other, x, y, z)
    margin = radius**2 + ex * ex + ey * ey + ez * ez - spheres.radii[other] ** 2 + _ROUNDING
    return margin, 2 * radius * (ex * ux + ey * uy + ez * uz), 2 * radius * (ex * vx + ey * vy + ez * vz)


@inlined
def _covers_circle(spheres: Spheres, other: int, circle: tuple[float, ...]) -> bool:
    margin, a, b = _seen_from_circle(spheres, other, circle)
    return margin * abs(margin) <= -(a * a + b * b)  # margin ≤ −√(a² + b²), without the root


@inlined
def _sphere_that_covers(spheres: Spheres, i: int, j: int, circle: tuple[float, ...]) -> int:
    """Most circles lie wholly within some third sphere. Return it, or else −1."""
    for place in range(spheres.starts[i], spheres.starts[i + 1]):
        other = spheres.neighbours[place]
        if _covers_circle(spheres, other, circle) and other != j:
            return other
    return -1


@subroutine
def _free_intervals(spheres: Spheres, i: int, j: int, circle: tuple[float, ...], free: Array) -> int:
    """Write to `free` the intervals of θ in which no third sphere covers the circle of i and j. Return their number."""
    free[0, 0], free[0, 1] = -math.pi, math.pi
    count = int(np.intp(1))  # A literal 1 is a type of its own to numba, and would compile the helper twice.
    # As a rule nothing is left. To learn that soon, take first the spheres that cover over half of the circle.
    for covers_half in (True, False):
        for place in range(spheres.starts[i], spheres.starts[i + 1]):
            other = spheres.neighbours[place]
            margin, a, b = _seen_from_circle(spheres, other, circle)
            if (margin < 0) == covers_half and margin * margin < a * a + b * b and other != j:
                middle = math.atan2(b, a)
                half = math.atan2(math.sqrt(abs(a * a + b * b - margin * margin)), margin)
                for turn in (0.0, -math.copysign(2 * math.pi, middle)):  # the cover may reach past ±π
                    count = _remove_interval(free, count, middle + turn - half, middle + turn + half)
                if count == 0:
                    return 0
    return count


@inlined
def _remove_interval(free: Array, count: int, low: float, high: float) -> int:
    """Cut (low, high) out of the first `count` intervals, and return how many there are then."""
    for row in range(count - 1, -1, -1):
        begin, end = free[row, 0], free[row, 1]
        if low <= begin and end <= high:  # it vanishes, and the last one takes its row
            count -= 1
            free[row, 0], free[row, 1] = free[count, 0], free[count, 1]
        elif begin < low and high < end:  # it falls in two
            free[row, 1] = low
            free[count, 0], free[count, 1] = high, end
            count += 1
        elif begin < low < end:
            free[row, 1] = low
        elif begin < high < end:
            free[row, 0] = high
    return count
