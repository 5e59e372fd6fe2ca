"""Hard walls across the cell's axes, and their charges."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from maggs._checks import finite_array
from maggs._runtime import inlined
from maggs._types import Array, Point

# What users pass: for some axes, by name or number, a value for the low wall and one for the high wall.
Walls = Mapping[str, Sequence[float]] | Mapping[int, Sequence[float]] | None


def _by_axis(name: str, given: Walls, example: str) -> Iterator[tuple[int, Array]]:
    if given is not None and not (isinstance(given, Mapping) and set(given) <= {0, 1, 2, "x", "y", "z"}):
        raise ValueError(f"{name} must map axes to {example}, got {given!r}")
    for axis, values in (given or {}).items():
        yield "xyz".index(axis) if isinstance(axis, str) else axis, finite_array(name, values)


def read_walls(walls: Walls, lengths: Array, pbc: Array) -> Array:
    """The low and the high wall along each axis, or ∓∞."""
    table = np.tile([-np.inf, np.inf], (3, 1))
    for axis, pair in _by_axis("walls", walls, "two positions, such as {'z': (0, 20)}"):
        if pair.shape != (2,) or not 0 < pair[1] - pair[0] <= (lengths[axis] if pbc[axis] else np.inf):
            limit = f" at most {lengths[axis]:g} Å apart" if pbc[axis] else ""
            raise ValueError(f"walls must be a low and a high position{limit}, got {pair.tolist()}")
        table[axis] = pair
    for axis in np.flatnonzero(~pbc & np.isinf(table[:, 0])).tolist():
        raise ValueError(
            f"an axis needs pbc=True or walls, such as {{{'xyz'[axis]!r}: (0, 20)}}, got pbc={pbc.tolist()}"
        )
    return table


def read_wall_charges(charges: Walls, walls: Array) -> Array:
    """Rows of axis, position and e/Å²."""
    rows = []
    for axis, pair in _by_axis("wall_charges", charges, "two charges in e/Å², such as {'z': (0.002, 0.002)}"):
        if pair.shape != (2,):
            raise ValueError(
                f"wall_charges must be two numbers, for the low wall and the high one, got {pair.tolist()}"
            )
        if np.isinf(walls[axis, 0]):
            raise ValueError(f"wall_charges must lie on walls, got charges along {'xyz'[axis]} and no walls there")
        rows += [(axis, place, density) for place, density in zip(walls[axis], pair, strict=True) if density]
    return np.reshape(np.array(sorted(rows), float), (-1, 3))


def within_walls(walls: Array, particles: Array, periods: Array) -> Array:
    """The positions, with mobile atoms at their images between the walls. Messages name atoms by their `source`."""
    positions, radii, mobile = particles["position"].copy(), particles["radius"], particles["mobile"]
    for axis in np.flatnonzero(np.isfinite(walls[:, 0])):
        (low, high), column = walls[axis], positions[:, axis]
        if periods[axis]:
            column -= (
                mobile * ((column < low) | (column > high)) * periods[axis] * np.floor((column - low) / periods[axis])
            )
        for atom in np.flatnonzero(mobile & ((column < low + radii) | (column > high - radii)))[:1]:
            raise ValueError(
                f"atom {particles['source'][atom]} overlaps a wall: along {'xyz'[axis]} its centre must lie between "
                f"{low + radii[atom]:g} and {high - radii[atom]:g}, got {column[atom]:g}"
            )
    return positions


@inlined
def between_walls(walls: Array, radius: float, point: Point) -> bool:
    inside = True
    for axis in range(3):
        inside &= walls[axis, 0] + radius <= point[axis] <= walls[axis, 1] - radius
    return inside
