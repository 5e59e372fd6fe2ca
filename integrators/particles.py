"""What kernels know of an atom, and the arithmetic of the vectors that they use.

An atom is one record, so that a neighbour costs one or two lines of the cache. A vector is a tuple of three floats,
since a kernel can make no array.
"""

from typing import Any

import numpy as np

from maggs._runtime import inlined
from maggs._types import Array, Point

# The fields marked * follow from the position. `integrators.field.describe` fills them in.
PARTICLE = np.dtype(
    [
        ("position", float, 3),  # Å, along the cell's own axes, and not wrapped
        ("charge", float),  # e
        ("radius", float),  # Å: of its core
        ("root_depth", float),  # √eV: the root of a soft core's depth, the ε of Lennard-Jones
        ("scale", float),  # * 1/√ε, for the permittivity where it is
        ("element", np.int32),  # its row among the tabulated pair terms
        ("panel", np.int32),  # * in layers: the panel that holds the point from which it acts
        ("offset", float),  # * in layers: how far along that panel the point is, from 0 to 1
        ("shift", float),  # * in layers: how far above its centre the point is, in Å
        ("own", float),  # * eV/e²: its true energy in its own field, for a unit charge
        ("lattice_own", float),  # * eV/e²: what the lattice makes of that
        ("potential", float),  # * V: of the walls and the applied field, less the uniform part of that field
        ("shell", np.int32),  # its row among the Born radii; zero for a point
        ("species", np.int32),  # its row among the ions that come and go, or −1
        ("step_group", np.int32),  # the group of atoms with which it shares the length of a Monte Carlo step
        ("source", np.int32),  # its index in the user's atoms, or −1 if it is new
        ("mobile", np.bool_),  # false if a constraint fixes it
        ("lifted", np.bool_),  # taken out of the system, for the length of a move
        ("buried", np.bool_),  # fixed in or at a dielectric body, so that its images are part of a fixed potential
    ],
    align=True,
)
Particle = Any  # one record; no type checker knows its fields


def make_particles(positions: Array, charges: Array) -> Array:
    """Return records for mobile point charges (e) at the `positions` (atoms, 3) in Å. They are not yet described."""
    particles = np.zeros(len(charges), PARTICLE)
    particles["position"] = positions
    particles["charge"] = charges
    particles["species"] = -1
    particles["source"] = np.arange(len(charges))
    particles["mobile"] = True
    return particles


def joined(*parts: Array) -> Array:
    """Return several arrays of records as one, with exactly the layout that the kernels were compiled for."""
    return np.concatenate(parts, dtype=PARTICLE)


@inlined
def centre(particle: Particle) -> Point:
    """Return a particle's position as a tuple."""
    return particle.position[0], particle.position[1], particle.position[2]


@inlined
def move_to(particle: Particle, point: Point) -> None:
    """Set a particle's position. It must then be described again."""
    particle.position[0], particle.position[1], particle.position[2] = point


@inlined
def point_of(positions: Array, row: int | np.integer) -> Point:
    """Return one row of an (n, 3) array as a tuple."""
    return positions[row, 0], positions[row, 1], positions[row, 2]


@inlined
def along_axis(axis: int, length: float) -> Point:
    """Return the vector of this length along an axis. For the axis −1, which stands for none, it is zero."""
    x = length if axis == 0 else 0.0
    y = length if axis == 1 else 0.0
    z = length if axis == 2 else 0.0
    return x, y, z


@inlined
def scaled(vector: Point, factor: float) -> Point:
    """Return factor × vector."""
    return factor * vector[0], factor * vector[1], factor * vector[2]


@inlined
def plus(point: Point, step: Point, times: float) -> Point:
    """Return point + times × step."""
    return point[0] + times * step[0], point[1] + times * step[1], point[2] + times * step[2]


@inlined
def dot(first: Point, second: Point) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inlined
def separation(point: Point, other: Point, lengths: Point) -> Point:
    """Return the vector to `point` from the nearest image of `other`, in an orthorhombic cell of these `lengths`."""
    x, y, z = plus(point, other, -1.0)
    return (
        x - lengths[0] * np.rint(x * (1 / lengths[0])),
        y - lengths[1] * np.rint(y * (1 / lengths[1])),
        z - lengths[2] * np.rint(z * (1 / lengths[2])),
    )
