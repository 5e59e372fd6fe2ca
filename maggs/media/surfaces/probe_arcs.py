"""The arcs along which a probe rolls while it touches two atoms and overlaps no third."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.spatial on first use

from maggs._runtime import allocating_kernel, inlined, kernel, run_threaded, subroutine
from maggs._types import Array
from maggs.lattice import cell_lengths


class Spheres(NamedTuple):
    """The atoms, then the periodic images that touch them. Each radius includes the probe's."""

    centres: Array
    radii: Array
    starts: Array  # of each atom's run in `neighbours`
    neighbours: Array  # the spheres that overlap it
    atoms: Array  # that each sphere is an image of


class Arcs(NamedTuple):
    """Each runs through centre + u cos θ + v sin θ, anticlockwise round the line from one sphere to the other."""

    pairs: Array  # of spheres; the first is an atom
    centres: Array
    u: Array
    v: Array
    angles: Array  # the first θ and the last

    def at(self, angles: Array, arcs: Array | slice = slice(None)) -> Array:
        return self.centres[arcs] + self.u[arcs] * np.cos(angles)[:, None] + self.v[arcs] * np.sin(angles)[:, None]

    def mean_points(self) -> Array:
        shrink = np.sinc(np.diff(self.angles) / (2 * np.pi))
        return self.centres + shrink * (self.at(self.angles.mean(axis=1)) - self.centres)


def overlapping_spheres(centres: Array, radii: Array, cell: Array, periodic: Array) -> Spheres:
    count, reach = len(radii), 2 * radii.max(initial=0)
    all_centres, all_atoms = [centres], [np.arange(count)]
    inverse = np.linalg.inv(cell)
    fractions, margins = centres @ inverse, reach * cell_lengths(inverse.T)
    for image in itertools.product(*(range(-n, n + 1) for n in np.ceil(margins).astype(int) * periodic)):
        if any(image):
            near = (np.abs(fractions + image - 0.5) < 0.5 + margins)[:, periodic].all(axis=1)
            all_centres.append(centres[near] + image @ cell)
            all_atoms.append(np.flatnonzero(near))
    centres, atoms = np.concatenate(all_centres), np.concatenate(all_atoms)
    radii = radii[atoms]
    pairs = scipy.spatial.KDTree(centres).query_pairs(reach, output_type="ndarray")
    starts, neighbours = np.zeros(len(radii) + 2, np.int64), np.empty(2 * len(pairs), np.int64)
    _list_overlaps(pairs, centres, radii, starts, neighbours)
    return Spheres(centres, radii, starts[: count + 1], neighbours, atoms)


def free_arcs(spheres: Spheres) -> tuple[Arcs, Array]:
    """The arcs that no third sphere covers, and which atoms have any free surface."""
    count = len(spheres.starts) - 1
    swallowed, cut = np.zeros((2, count), bool)
    run_threaded(_compare_neighbours, count, 5 * spheres.starts[-1], spheres, swallowed, cut)
    found: dict[int, Array] = {}

    def trace(start: int, stop: int) -> None:
        found[start] = _trace_arcs(start, stop, spheres, swallowed)

    run_threaded(trace, count, 100 * spheres.starts[-1])
    pairs, centres, u, v, angles = np.hsplit(np.concatenate([found[start] for start in sorted(found)]), [2, 5, 8, 11])
    # A sphere that others cut, and that has no free arc, has no free surface either.
    exposed = ~swallowed & (~cut | np.isin(np.arange(count), pairs))
    return Arcs(pairs.astype(int), centres, u, v, angles), exposed


def arc_points(arcs: Arcs, step: float) -> Array:
    """At most `step` apart, ends included."""
    turned = np.diff(arcs.angles)[:, 0]
    pieces = (turned * cell_lengths(arcs.u) / step).astype(int) + 1
    arc = np.repeat(np.arange(len(pieces)), pieces + 1)
    piece = np.arange(len(arc)) - np.searchsorted(arc, arc)
    return arcs.at(arcs.angles[arc, 0] + turned[arc] * piece / pieces[arc], arc)


@inlined
def _offset(centres: Array, sphere: int, x: float, y: float, z: float) -> tuple[float, float, float]:
    return centres[sphere, 0] - x, centres[sphere, 1] - y, centres[sphere, 2] - z


@kernel
def _list_overlaps(pairs: Array, centres: Array, radii: Array, starts: Array, neighbours: Array) -> None:
    for filling in (False, True):
        for row in range(len(pairs)):
            i, j = pairs[row, 0], pairs[row, 1]
            x, y, z = _offset(centres, j, centres[i, 0], centres[i, 1], centres[i, 2])
            if x * x + y * y + z * z < (radii[i] + radii[j]) ** 2:
                for own, other in ((i, j), (j, i)):
                    if filling:
                        neighbours[starts[own + 1]] = other
                    starts[own + 2 - filling] += 1
        for sphere in range(2, 0 if filling else len(starts)):
            starts[sphere] += starts[sphere - 1]


@inlined
def _remove_interval(free: Array, count: int, low: float, high: float) -> int:
    """Cut (low, high) out of the first `count` intervals, and return how many there are then."""
    for row in range(count - 1, -1, -1):
        begin, end = free[row, 0], free[row, 1]
        if low <= begin and end <= high:
            count -= 1
            free[row, 0], free[row, 1] = free[count, 0], free[count, 1]
        elif begin < low and high < end:
            free[row, 1], free[count, 0], free[count, 1] = low, high, end
            count += 1
        elif begin < low < end:
            free[row, 1] = low
        elif begin < high < end:
            free[row, 0] = high
    return count


@subroutine
def _free_intervals(spheres: Spheres, i: int, j: int, circle: tuple[float, ...], free: Array) -> int:
    """Write the angles of a circle that no other sphere covers."""
    x, y, z, radius, ux, uy, uz, vx, vy, vz = circle
    others = spheres.neighbours[spheres.starts[i] : spheres.starts[i + 1]]
    free[0, 0], free[0, 1] = -math.pi, math.pi
    count = int(np.intp(1))  # Python's own integer would compile the helper twice
    # First look for one sphere that covers it all, then take wide covers before narrow ones.
    for lowest, highest in ((-1.0, -1.0), (-1.0, 0.0), (0.0, 1.0)):
        for other in others:
            ex, ey, ez = _offset(spheres.centres, other, x, y, z)
            u, v = ex * ux + ey * uy + ez * uz, ex * vx + ey * vy + ez * vz
            margin = radius**2 + ex * ex + ey * ey + ez * ez - spheres.radii[other] ** 2 + 1e-9
            if other == j or (margin > 0 and highest <= 0):
                continue
            swing = 2 * radius * math.sqrt(u * u + v * v)
            if margin <= -swing:
                return 0
            if lowest * swing <= margin < highest * swing:
                middle, half = math.atan2(v, u), math.acos(margin / swing)
                for turn in (0.0, -math.copysign(2 * math.pi, middle)):
                    count = _remove_interval(free, count, middle + turn - half, middle + turn + half)
                if count == 0:
                    return 0
    return count


@kernel
def _compare_neighbours(start: int, stop: int, spheres: Spheres, swallowed: Array, cut: Array) -> None:
    """Whether an atom lies wholly within another sphere, and whether one cuts it. Of two alike, the first counts."""
    centres, radii = spheres.centres, spheres.radii
    for i in range(start, stop):
        for j in spheres.neighbours[spheres.starts[i] : spheres.starts[i + 1]]:
            dx, dy, dz = _offset(centres, j, centres[i, 0], centres[i, 1], centres[i, 2])
            if math.sqrt(dx * dx + dy * dy + dz * dz) > abs(radii[i] - radii[j]) + 1e-9:
                cut[i] = True
            elif radii[j] > radii[i] or (radii[j] == radii[i] and spheres.atoms[j] < i):
                swallowed[i] = True


@allocating_kernel
def _trace_arcs(start: int, stop: int, spheres: Spheres, swallowed: Array) -> Array:
    """One row an arc, with the columns of `Arcs`."""
    centres, radii = spheres.centres, spheres.radii
    rows = [0.0][:0]
    free = np.empty((len(radii) + 2, 2))
    for i in range(start, stop):
        for j in spheres.neighbours[spheres.starts[i] : spheres.starts[i + 1]]:
            if j < i or swallowed[i] or swallowed[spheres.atoms[j]]:
                continue
            dx, dy, dz = _offset(centres, j, centres[i, 0], centres[i, 1], centres[i, 2])
            distance = math.sqrt(dx * dx + dy * dy + dz * dz)
            dx, dy, dz = dx / distance, dy / distance, dz / distance
            along = (distance**2 + radii[i] ** 2 - radii[j] ** 2) / (2 * distance)
            radius = math.sqrt(max(radii[i] ** 2 - along**2, 0.0))
            x, y, z = centres[i, 0] + along * dx, centres[i, 1] + along * dy, centres[i, 2] + along * dz
            ux, uy, uz = (dy, -dx, 0.0) if abs(dz) < 0.7 else (0.0, dz, -dy)
            norm = math.sqrt(ux * ux + uy * uy + uz * uz)
            ux, uy, uz = ux / norm, uy / norm, uz / norm
            vx, vy, vz = dy * uz - dz * uy, dz * ux - dx * uz, dx * uy - dy * ux
            for arc in range(_free_intervals(spheres, i, j, (x, y, z, radius, ux, uy, uz, vx, vy, vz), free)):
                for value in (float(i), float(j), x, y, z):
                    rows.append(value)
                for value in (ux, uy, uz, vx, vy, vz):
                    rows.append(radius * value)
                rows.append(free[arc, 0])
                rows.append(free[arc, 1])
    return np.array(rows).reshape(-1, 13)
