"""Hard walls across the cell's axes."""

from collections.abc import Mapping, Sequence

import numpy as np

from maggs._checks import finite_array
from maggs._runtime import inlined
from maggs._types import Array, Point

# What users pass: for some axes, by name or number, the low and the high wall's position.
Walls = Mapping[str, Sequence[float]] | Mapping[int, Sequence[float]] | None


def read_walls(walls: Walls, lengths: Array) -> Array:
    """The low and the high wall along each axis, or ∓∞."""
    table = np.tile([-np.inf, np.inf], (3, 1))
    if walls is not None and not (isinstance(walls, Mapping) and set(walls) <= {0, 1, 2, "x", "y", "z"}):
        raise ValueError(f"walls must map axes to two positions, such as {{'z': (0, 20)}}, got {walls!r}")
    for name, given in (walls or {}).items():
        axis, pair = "xyz".index(name) if isinstance(name, str) else name, finite_array("walls", given)
        if pair.shape != (2,) or not 0 < pair[1] - pair[0] <= lengths[axis]:
            raise ValueError(
                f"walls must be a low and a high position at most {lengths[axis]:g} Å apart, got {given!r}"
            )
        table[axis] = pair
    return table


@inlined
def between_walls(walls: Array, radius: float, point: Point) -> bool:
    inside = True
    for axis, coordinate in enumerate(point):
        inside &= walls[axis, 0] + radius <= coordinate <= walls[axis, 1] - radius
    return inside
