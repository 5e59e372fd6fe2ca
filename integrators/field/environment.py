"""All that the charges find round them: the cell, the medium, walls, obstacles and an applied field."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from integrators.images import Images
from integrators.obstacles import Obstacles, gaps_to_nearest
from integrators.plates import Plates
from maggs._runtime import LANES
from maggs._types import Array
from maggs.media import FixedMap, UserCell

_OPEN_REACH = 0.75  # of the longer period along a slab


class Smearing(NamedTuple):
    """How widely a charge is spread over the lattice, and how far the blur that this causes is corrected."""

    order: int  # of the splines: how many nodes each covers along an axis
    reach: float  # of the pair correction, in spacings

    @property
    def fewest_nodes(self) -> int:
        """Along an axis, so that a pair correction meets one image only, and a vector of the processor fits."""
        return max(int(np.ceil(2 * self.reach + 1)), LANES)


@dataclass(frozen=True)
class Environment:
    """Coordinates run along the cell's own axes, in Å. At most one axis is open."""

    permittivity: FixedMap
    cell: UserCell
    axes: Array  # (3, 3): the cell's unit vectors, as Cartesian rows
    lengths: Array  # (3,): the periods; along an open axis, enough to keep the atoms from all images
    walls: Array  # (3, 2): the low and the high one along each axis, or ∓∞
    bounds: Array  # (3, 2): the same, widened to take in fixed charges
    cores: Array  # (n, 4): fixed hard cores, as rows of x, y, z and radius
    obstacles: Obstacles
    sheets: Array  # (n, 3): charged walls, as rows of axis, place and e/Å²
    applied_field: Array  # (3,), V/Å
    born_radii: Array  # each value once, with zero first
    net_charge: float  # of the atoms, in e
    clearance: float  # the least radius of a mobile charge, which keeps its centre from walls and obstacles
    images: Images | None  # With these, `permittivity` and `applied_field` are those of the plain solvent.
    plates: Plates | None = None  # With these, the cell and all that fills it are those that stand for metal walls.

    @property
    def open_axis(self) -> int | None:
        return None if self.cell.pbc.all() else int(np.argmin(self.cell.pbc))

    @property
    def open_reach(self) -> float:
        """How far beyond the charges an open axis must go for the slowest wave along the slab to die out, in Å."""
        return _OPEN_REACH * self.lengths[self.cell.pbc].max()

    @property
    def uniform_permittivity(self) -> float | None:
        """The permittivity, if it is known to be the same everywhere."""
        return self.permittivity.constant_value

    def permittivity_at(self, x: Array, y: Array, z: Array) -> Array:
        """Return ε at the points with these three coordinates, which broadcast."""
        cartesian = [x * along[0] + y * along[1] + z * along[2] for along in self.axes.T]
        return self.permittivity.values(cartesian, self.cell)

    def reachable(self, lines: list[Array]) -> Array:
        """Return a mask (nx, ny, nz) of the points of a grid that the centre of a mobile charge can reach.

        `lines` holds the grid's coordinates along each axis.
        """
        x, y, z = (self._is_between_walls(axis, line) for axis, line in enumerate(lines))
        is_free = x[:, None, None] & y[:, None] & z
        for *centre, radius in self.cores:
            contact = radius + self.clearance
            offsets = [self._nearest_offsets(axis, lines[axis], centre[axis]) for axis in range(3)]
            near = [np.flatnonzero(np.abs(along) < contact) for along in offsets]
            dx, dy, dz = np.ix_(*(along[some] for along, some in zip(offsets, near, strict=True)))
            is_free[np.ix_(*near)] &= dx**2 + dy**2 + dz**2 >= contact**2
        if len(self.obstacles.rows):
            points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)[is_free]
            is_free[is_free.copy()] = gaps_to_nearest(self.obstacles, points).widths >= self.clearance
        return is_free

    def span(self, axis: int) -> tuple[float, float]:
        """Return the bounds along an axis, or else one period."""
        low, high = self.bounds[axis]
        return (low, high) if np.isfinite(low) else (0.0, self.lengths[axis])

    def _is_between_walls(self, axis: int, line: Array) -> Array:
        low, high = self.walls[axis]
        if not np.isfinite(low):
            return np.ones(len(line), bool)
        from_middle = self._nearest_offsets(axis, line, (low + high) / 2)
        return np.abs(from_middle) <= (high - low) / 2 - self.clearance + 1e-9

    def _nearest_offsets(self, axis: int, line: Array, place: float) -> Array:
        """Return the coordinates of `line` from the nearest image of `place`."""
        period = self.lengths[axis]
        return line - place - period * np.round((line - place) / period)
