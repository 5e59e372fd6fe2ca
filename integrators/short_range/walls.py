"""Hard walls across the cell's axes, and their charges.

Inside the package, `walls` is an array (3, 2): the low and the high wall along each axis in Å, or ∓∞ without walls.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from maggs._checks import finite_array
from maggs._runtime import inlined
from maggs._types import Array, Point

# What users pass: for some axes, by name or number, a value for the low wall and one for the high wall.
Walls = Mapping[str, Sequence[float]] | Mapping[int, Sequence[float]] | None

_AXIS_NAMES = "xyz"


def _by_axis(name: str, given: Walls, example: str) -> Iterator[tuple[int, Array]]:
    """Yield each axis of the argument `name` as a number, with its values. `example` goes into the error message."""
    if given is None:
        return
    if not (isinstance(given, Mapping) and set(given) <= {0, 1, 2, *_AXIS_NAMES}):
        raise ValueError(f"{name} must map axes to {example}, got {given!r}")
    for key, values in given.items():
        axis = _AXIS_NAMES.index(key) if isinstance(key, str) else key
        yield axis, finite_array(name, values)


def read_walls(walls: Walls, lengths: Array, pbc: Array) -> Array:
    """Check the user's walls against a cell with these sides, and return them as an array. An open axis needs walls."""
    table = np.tile([-np.inf, np.inf], (3, 1))
    for axis, pair in _by_axis("walls", walls, "two positions, such as {'z': (0, 20)}"):
        widest = lengths[axis] if pbc[axis] else np.inf
        if pair.shape != (2,) or not 0 < pair[1] - pair[0] <= widest:
            limit = f" at most {widest:g} Å apart" if pbc[axis] else ""
            raise ValueError(f"walls must be a low and a high position{limit}, got {pair.tolist()}")
        table[axis] = pair
    unbounded_axes = np.flatnonzero(~pbc & np.isinf(table[:, 0]))
    if len(unbounded_axes):
        name = _AXIS_NAMES[unbounded_axes[0]]
        raise ValueError(f"an axis needs pbc=True or walls, such as {{{name!r}: (0, 20)}}, got pbc={pbc.tolist()}")
    return table


def read_wall_charges(charges: Walls, walls: Array) -> Array:
    """Return (sheets, 3): the axis, the position in Å and the charge in e/Å² of each charged wall, in sorted order."""
    sheets = []
    for axis, pair in _by_axis("wall_charges", charges, "two charges in e/Å², such as {'z': (0.002, 0.002)}"):
        if pair.shape != (2,):
            raise ValueError(
                f"wall_charges must be two numbers, for the low wall and the high one, got {pair.tolist()}"
            )
        if np.isinf(walls[axis, 0]):
            raise ValueError(
                f"wall_charges must lie on walls, got charges along {_AXIS_NAMES[axis]} and no walls there"
            )
        for position, density in zip(walls[axis], pair, strict=True):
            if density != 0:
                sheets.append((axis, position, density))
    return np.array(sorted(sheets), float).reshape(-1, 3)


def within_walls(walls: Array, particles: Array, periods: Array, slack: float = 0.0) -> Array:
    """Return the positions, with each mobile atom at its image between the walls. Refuse one that overlaps a wall.

    `periods` (3,) are the cell's sides in Å, and zero along an open axis. An overlap of up to `slack` (Å) passes.
    Messages name atoms by their `source`.
    """
    positions = particles["position"].copy()
    radii = particles["radius"]
    mobile = particles["mobile"]
    for axis in np.flatnonzero(np.isfinite(walls[:, 0])):
        low, high = walls[axis]
        heights = positions[:, axis]  # a view
        period = periods[axis]
        if period:
            is_outside = mobile & ((heights < low - slack) | (heights > high + slack))
            heights[is_outside] -= period * np.floor((heights[is_outside] - low) / period)
        overlapping = np.flatnonzero(mobile & ((heights < low + radii - slack) | (heights > high - radii + slack)))
        if len(overlapping):
            atom = overlapping[0]
            raise ValueError(
                f"atom {particles['source'][atom]} overlaps a wall: along {_AXIS_NAMES[axis]} its centre must lie "
                f"between {low + radii[atom]:g} and {high - radii[atom]:g}, got {heights[atom]:g}"
            )
    return positions


@inlined
def between_walls(walls: Array, radius: float, point: Point) -> bool:
    """Say whether a sphere round this point overlaps no wall. It may touch one."""
    inside = True
    for axis in range(3):
        inside &= walls[axis, 0] + radius <= point[axis] <= walls[axis, 1] - radius
    return inside
