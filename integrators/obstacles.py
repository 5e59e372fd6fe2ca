"""Hard bodies that no sphere can enter: balls, and slabs with or without a pore."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from integrators.particles import along_axis, dot, plus, point_of, scaled, separation
from maggs._runtime import inlined, kernel, subroutine
from maggs._types import Array, Point
from maggs.media import DielectricSlab, DielectricSphere

Shape = DielectricSlab | DielectricSphere
Shapes = Iterable[Shape] | Shape | None  # what users pass

NO_PERIOD = 1e12  # Å: stands for the period of an open axis, so that the nearest image is always the point itself
_AXIS, _SIZE, _PORE = 3, 4, 5  # the columns of a body, after the three of its centre
_BALL = -1  # in place of a slab's axis
_TOUCHING = 1e-9  # Å: so much overlap is round-off


class Obstacles(NamedTuple):
    """The bodies as kernels take them. Lengths are in Å, and run along the cell's own axes."""

    rows: Array  # (bodies, 6): the centre, a slab's axis, the radius or half the thickness, and the pore's radius
    periods: Point


def read_obstacles(shapes: Shapes, axes: Array, lengths: Array, pbc: Array) -> Obstacles:
    """Check the argument `obstacles`, for a cell whose unit vectors are the rows of `axes`."""
    if shapes is None:
        shapes = []
    shapes = list(shapes) if isinstance(shapes, Iterable) else [shapes]
    x, y, z = np.where(pbc, lengths, NO_PERIOD).tolist()
    rows = [_row_of(shape, axes, np.array([x, y, z])) for shape in shapes]
    return Obstacles(np.array(rows, float).reshape(-1, 6), (x, y, z))


def _row_of(shape: Shape, axes: Array, periods: Array) -> list[float]:
    if isinstance(shape, DielectricSphere):
        return [*axes @ shape.center, _BALL, shape.radius, 0.0]
    if not isinstance(shape, DielectricSlab):
        raise ValueError(f"obstacles must be a list of DielectricSphere and DielectricSlab, got {shape!r:.60}")
    cosines = np.abs(axes[:, shape.axis])
    axis = int(cosines.argmax())
    if not math.isclose(cosines[axis], 1):
        raise ValueError(
            f"obstacles must have each slab normal to a vector of the cell, got one normal to {'xyz'[shape.axis]}"
        )
    narrowest = np.delete(periods, axis).min()
    if 2 * shape.pore_radius > narrowest:
        raise ValueError(
            f"the pore is wider than the cell: pore_radius must be at most {narrowest / 2:g} Å, "
            f"got {shape.pore_radius:g}"
        )
    centre = np.insert(shape.pore_center, shape.axis, shape.center)
    return [*axes @ centre, axis, shape.thickness / 2, shape.pore_radius]


@subroutine
def gap_to(obstacles: Obstacles, body: int, point: Point) -> tuple[float, Point]:
    """Return how far a point lies outside a body, which is negative inside, and the unit vector away from the body."""
    row = obstacles.rows[body]
    offset = separation(point, point_of(obstacles.rows, body), obstacles.periods)
    axis = int(row[_AXIS])
    if axis == _BALL:
        distance = math.sqrt(dot(offset, offset))
        return distance - row[_SIZE], scaled(offset, 1 / max(distance, _TOUCHING))

    above_face = abs(offset[axis]) - row[_SIZE]
    face_normal = along_axis(axis, math.copysign(1.0, offset[axis]))
    if row[_PORE] == 0:
        return above_face, face_normal
    sideways = plus(offset, along_axis(axis, offset[axis]), -1.0)
    from_axis = math.sqrt(dot(sideways, sideways))
    within_pore = row[_PORE] - from_axis
    pore_normal = scaled(sideways, -1 / max(from_axis, _TOUCHING))
    if above_face > 0 and within_pore > 0:  # The nearest point is on the pore's rim.
        gap = math.hypot(above_face, within_pore)
        return gap, plus(scaled(face_normal, above_face / gap), pore_normal, within_pore / gap)
    if above_face > within_pore:
        return above_face, face_normal
    return within_pore, pore_normal


@inlined
def hits_obstacle(obstacles: Obstacles, radius: float, point: Point) -> bool:
    """Say whether a sphere round this point overlaps any body. It may touch one."""
    hits = False
    for body in range(len(obstacles.rows)):
        hits |= gap_to(obstacles, body, point)[0] < radius
    return hits


class Gaps(NamedTuple):
    """How some points lie to their nearest obstacles."""

    widths: Array  # (points,), Å: negative inside a body, and ∞ if there is none
    normals: Array  # (points, 3): unit vectors away from the body
    bodies: Array  # (points,): its index


def gaps_to_nearest(obstacles: Obstacles, points: Array) -> Gaps:
    """Find the nearest obstacle of each of the `points` (points, 3)."""
    gaps = Gaps(np.full(len(points), np.inf), np.zeros((len(points), 3)), np.zeros(len(points), np.int64))
    if len(obstacles.rows):
        _find_gaps(obstacles, np.ascontiguousarray(points), gaps)
    return gaps


@kernel
def _find_gaps(obstacles: Obstacles, points: Array, gaps: Gaps) -> None:
    for index in range(len(points)):
        for body in range(len(obstacles.rows)):
            width, normal = gap_to(obstacles, body, point_of(points, index))
            if width < gaps.widths[index]:
                gaps.widths[index] = width
                gaps.normals[index, 0], gaps.normals[index, 1], gaps.normals[index, 2] = normal
                gaps.bodies[index] = body


def refuse_atoms_inside(obstacles: Obstacles, particles: Array, slack: float = _TOUCHING) -> None:
    """Raise an error for the first mobile atom that overlaps a body by more than `slack` (Å). Fixed atoms may."""
    gaps = gaps_to_nearest(obstacles, particles["position"])
    overlapping = np.flatnonzero(particles["mobile"] & (gaps.widths < particles["radius"] - slack))
    if len(overlapping):
        atom = overlapping[0]
        raise ValueError(
            f"atom {particles['source'][atom]} is inside obstacle {gaps.bodies[atom]}: its centre must lie at least "
            f"{particles['radius'][atom]:g} Å outside the surface, got {gaps.widths[atom]:g} Å; move it out, or fix it"
        )
