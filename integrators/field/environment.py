"""All that the charges find round them, along the cell's own axes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maggs._runtime import LANES
from maggs._types import Array
from maggs.media import FixedMap, UserCell, map_values


class Smearing(NamedTuple):
    order: int  # of the splines
    reach: float  # of the pair correction, in spacings

    @property
    def fewest_nodes(self) -> int:
        """Along an axis, so that a pair correction meets one image only, and a vector fits."""
        return max(int(np.ceil(2 * self.reach + 1)), LANES)


@dataclass(frozen=True)
class Environment:
    permittivity: FixedMap
    cell: UserCell
    axes: Array  # unit vectors, as Cartesian rows
    lengths: Array  # along an open axis, enough to keep the atoms from all images
    walls: Array  # the low and the high one along each axis, or ∓∞
    bounds: Array  # the same, widened to take in fixed charges
    obstacles: Array  # fixed hard cores, as rows of x, y, z and radius
    sheets: Array  # of fixed charge, as rows of axis, place and e/Å²
    applied_field: Array
    born_radii: Array  # each value once, with zero first
    net_charge: float  # of the atoms
    clearance: float  # the least radius of a mobile charge

    @property
    def open_axis(self) -> int | None:
        return None if self.cell.pbc.all() else int(np.argmin(self.cell.pbc))

    @property
    def uniform_permittivity(self) -> float | None:
        source = self.permittivity
        return None if callable(source) or np.ptp(source) else float(source.flat[0])

    def permittivity_at(self, x: Array, y: Array, z: Array) -> Array:
        points = [x * along[0] + y * along[1] + z * along[2] for along in self.axes.T]
        return map_values("permittivity", self.permittivity, points, self.cell)

    def reachable(self, coordinates: list[Array]) -> Array:
        """Which points of this grid the centre of a mobile charge can reach."""
        along = [
            np.abs(line - (low + high) / 2 - length * np.round((line - (low + high) / 2) / length))
            <= (high - low) / 2 - self.clearance + 1e-9
            if np.isfinite(low)
            else np.ones(len(line), bool)
            for line, (low, high), length in zip(coordinates, self.walls, self.lengths, strict=True)
        ]
        free = along[0][:, None, None] & along[1][:, None] & along[2]
        for *centre, radius in self.obstacles:
            offsets = [
                line - middle - length * np.round((line - middle) / length)
                for line, middle, length in zip(coordinates, centre, self.lengths, strict=True)
            ]
            near = [np.flatnonzero(np.abs(line) < radius + self.clearance) for line in offsets]
            squares = sum(np.ix_(*(line[some] ** 2 for line, some in zip(offsets, near, strict=True))))
            free[np.ix_(*near)] &= squares >= (radius + self.clearance) ** 2
        return free

    def span(self, axis: int) -> tuple[float, float]:
        """The bounds, or else one period."""
        low, high = self.bounds[axis]
        return (low, high) if np.isfinite(low) else (0.0, self.lengths[axis])
