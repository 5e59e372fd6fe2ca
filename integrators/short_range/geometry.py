"""The cross product and the angle of two vectors, for kernels."""

import math

from integrators.particles import dot
from maggs._runtime import inlined
from maggs._types import Point

TINY = 1e-300  # Added to a length that is divided by, it keeps a vector of zero length from giving NaN.


@inlined
def cross(first: Point, second: Point) -> Point:
    a, b, c = first
    x, y, z = second
    return b * z - c * y, c * x - a * z, a * y - b * x


@inlined
def angle_between(first: Point, second: Point) -> float:
    """Return the angle between two vectors of any length, in radians from 0 to π."""
    normal = cross(first, second)
    return math.atan2(math.sqrt(dot(normal, normal)), dot(first, second))
