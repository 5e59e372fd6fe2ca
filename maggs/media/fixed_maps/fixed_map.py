"""What every fixed map can tell: its values, how far it reaches, and across which axes it has layers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maggs._types import Array
from maggs.media.box import Box, cartesian_points
from maggs.media.extent import Extent
from maggs.media.shapes import MapFunction
from maggs.media.system import UserCell

MapLike = ArrayLike | MapFunction  # what users pass: a number, a 3D array spanning the cell, or a function of (x, y, z)


class MapSurvey(NamedTuple):
    """What a lattice with open axes must know of a map."""

    extent: Extent  # within which it varies
    least: float  # of its values
    most: float
    is_complete: bool = True  # False if it was only looked at along a few lines, which may have missed something
    may_be_endless: bool = True  # what differs from the rest may go on for ever, as a layer does


class SurveyGrid(NamedTuple):
    """The points origin + u × directions[0] + v × directions[1] + w × directions[2], for u, v and w on three lines."""

    origin: Array  # (3,), Å
    directions: Array  # (3, 3): unit vectors, as rows
    lines: list[Array]  # three rising arrays, in Å

    def points(self, coordinates: Sequence[Array] | None = None) -> list[Array]:
        """The Cartesian x, y and z of the whole grid, or of three arrays of `coordinates` that broadcast."""
        if coordinates is None:
            coordinates = np.ix_(*self.lines)
        return cartesian_points(self.origin, self.directions, coordinates)


class FixedMap(ABC):
    """A checked map. Along periodic axes it repeats with the cell."""

    # A function can be read between any nodes, so a lattice can find where its surface lies. It ignores a strain.
    is_function: ClassVar[bool] = False
    # An array spans the cell, and is strained with it.
    spans_cell: ClassVar[bool] = False

    def __init__(self, name: str, source: float | Array | MapFunction) -> None:
        self.name = name  # of the user's argument, for messages
        self.source = source  # what the user gave, or a private copy

    @property
    def number(self) -> float | None:
        """Its value, if it was given as one number."""
        return None

    @property
    def constant_value(self) -> float | None:
        """Its value, if it is known to be the same everywhere."""
        return self.number

    @abstractmethod
    def values(self, points: list[Array], cell: UserCell) -> Array:
        """A new array of its values at Cartesian points, whose x, y and z (Å) come as three arrays that broadcast."""

    @abstractmethod
    def survey(self, cell: UserCell, directions: Array, atoms: Extent) -> MapSurvey:
        """Where it varies along the open axes, which have the unit vectors `directions`, as seen from the atoms."""

    @abstractmethod
    def varying_axes(self, cell: UserCell, grid: SurveyGrid, values: Array | None = None) -> set[int]:
        """The axes of `grid` along which it varies. With just one, it consists of flat layers.

        `values` are its values on that grid, if the caller has them already.
        """

    def at_nodes(self, box: Box, cell: UserCell) -> Array:
        """A new array of its values on a lattice."""
        self.warn_if_cut(cell)
        indices = np.ix_(*map(np.arange, box.grid.shape))
        return self.values(box.points(indices), cell)

    def own_spacing(self, cell: UserCell) -> Array | None:
        """How far apart its values lie along each axis of the cell, (3,), in Å; None if it has no grid of its own."""
        return None

    def own_varying_axes(self) -> Array:
        """A mask (3,) of the axes of its own grid along which it varies."""
        return np.zeros(3, bool)

    def warn_if_cut(self, cell: UserCell) -> None:  # noqa: B027 - most maps cannot be cut
        """Say so if the cell's faces cut through something that was evidently meant to repeat whole."""
