"""What kernels know of an atom: one record, so that a neighbour costs one or two lines of the cache."""

from typing import Any

import numpy as np

from maggs._runtime import inlined
from maggs._types import Array, Point

PARTICLE = np.dtype(
    [
        ("position", float, 3),  # along the cell's own axes, and not wrapped
        ("charge", float),
        ("radius", float),  # of its core
        ("root_depth", float),  # √ε of a soft core
        ("scale", float),  # 1/√ε where it is
        ("element", np.int32),  # its row among the tabulated pair terms
        ("panel", np.int32),  # in layers: where it acts,
        ("offset", float),  # how far along that panel,
        ("shift", float),  # and how far from its centre that is
        ("own", float),  # its energy in its own field, for a unit charge
        ("lattice_own", float),  # what the lattice makes of that
        ("potential", float),  # of the walls and the applied field, less the uniform part of that field
        ("shell", np.int32),  # its row among the Born radii; zero for a point
        ("species", np.int32),  # among those that come and go, or −1
        ("step_group", np.int32),
        ("source", np.int32),  # its index in the user's atoms, or −1 if it is new
        ("mobile", np.bool_),
        ("lifted", np.bool_),  # taken out of the system, for the length of a move
    ],
    align=True,
)
Particle = Any  # one record; no type checker knows its fields


def make_particles(positions: Array, charges: Array) -> Array:
    particles = np.zeros(len(charges), PARTICLE)
    particles["position"], particles["charge"], particles["species"] = positions, charges, -1
    particles["source"], particles["mobile"] = np.arange(len(charges)), True
    return particles


def joined(*parts: Array) -> Array:
    return np.concatenate(parts, dtype=PARTICLE)


@inlined
def centre(particle: Particle) -> Point:
    return particle.position[0], particle.position[1], particle.position[2]


@inlined
def move_to(particle: Particle, point: Point) -> None:
    particle.position[0], particle.position[1], particle.position[2] = point


@inlined
def point_of(positions: Array, row: int | np.integer) -> Point:
    return positions[row, 0], positions[row, 1], positions[row, 2]


@inlined
def plus(point: Point, step: Point, times: float) -> Point:
    return point[0] + times * step[0], point[1] + times * step[1], point[2] + times * step[2]


@inlined
def dot(first: Point, second: Point) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inlined
def separation(point: Point, other: Point, lengths: Point) -> Point:
    """The vector to `point` from the nearest image of `other`."""
    x, y, z = plus(point, other, -1.0)
    return (
        x - lengths[0] * np.rint(x * (1 / lengths[0])),
        y - lengths[1] * np.rint(y * (1 / lengths[1])),
        z - lengths[2] * np.rint(z * (1 / lengths[2])),
    )
