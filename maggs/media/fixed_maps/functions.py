"""A map that is a function of the user's own. Nothing is known of it but what reading it shows."""

import itertools

import numpy as np

from maggs._checks import positive_array, warn_user
from maggs._types import Array
from maggs.media.extent import Extent, empty_extent
from maggs.media.fixed_maps.fixed_map import FixedMap, MapSurvey, SurveyGrid
from maggs.media.fixed_maps.images import wrapped
from maggs.media.fixed_maps.layers import finely_divided
from maggs.media.shapes import MapFunction
from maggs.media.system import UserCell

# How far from the atoms a function is looked at, in Å: for layers, and for shapes that need all three axes even.
_LAYER_HORIZON, _HORIZON = 200.0, 30.0
_SIGHT_STEP = 0.1  # Å, along the lines of sight
_SIGHT_LINES = 12  # along each periodic vector
_FINE_LINES = 4  # along each of the two other axes, in the search for thin layers


class FunctionMap(FixedMap):
    """A function of Cartesian x, y and z. Along periodic axes it is read within the cell, and repeated."""

    is_function = True
    source: MapFunction

    def __init__(self, name: str, source: MapFunction, or_zero: bool) -> None:
        super().__init__(name, source)
        self._or_zero = or_zero  # whether its values may be zero

    def values(self, points: list[Array], cell: UserCell) -> Array:
        return self._evaluate(self._home_images(points, cell) if cell.pbc.any() else points)

    def survey(self, cell: UserCell, directions: Array, atoms: Extent) -> MapSurvey:
        found = self._look_from(atoms, cell, directions, _LAYER_HORIZON)
        is_layered = np.isfinite(found.extent.low).sum() <= 1
        return found if is_layered else self._look_from(atoms, cell, directions, _HORIZON)

    def varying_axes(self, cell: UserCell, grid: SurveyGrid, values: Array | None = None) -> set[int]:
        if values is None:
            values = self.values(grid.points(), cell)
        axes = set()
        for axis in range(3):
            if _varies_along(axis, values) or _varies_along(axis, self._on_fine_lines(axis, cell, grid)):
                axes.add(axis)
        return axes

    def warn_if_cut(self, cell: UserCell) -> None:
        """A function that was written about the origin is symmetric about a face, and differs on the opposite one."""
        for vector in cell.periodic_vectors:
            # Two lines across that face, through its corner and its middle, from half a cell back to a whole one on.
            starts = cell.origin + np.outer([0, 0.5], cell.periodic_vectors.sum(axis=0) - vector)
            points = starts[:, None] + np.outer(np.arange(-16, 33) / 32, vector)
            try:
                with np.errstate(all="ignore"):
                    lines = self._evaluate(list(np.moveaxis(points, -1, 0)))
            except (ValueError, IndexError):  # it is not defined outside the cell
                return
            if any(map(_is_cut_at_face, lines)):
                warn_user(
                    f"the {self.name} function is symmetric about a face of the cell, which cuts half of it off; for a "
                    "cell that is centred on the origin, call atoms.set_celldisp(-atoms.cell.sum(axis=0) / 2)"
                )
                return

    def _home_images(self, points: list[Array], cell: UserCell) -> list[Array]:
        """The periodic images at which the function is read."""
        return wrapped(points, cell.origin, cell.periodic_vectors)

    def _evaluate(self, points: list[Array]) -> Array:
        """Call the user's function, and check what it returns."""
        x, y, z = (np.array(part, float) for part in np.broadcast_arrays(*points))
        try:
            returned = self.source(x, y, z)
        except (TypeError, ValueError):  # it was written for one point at a time
            returned = np.vectorize(self.source, otypes=[float])(x, y, z)
        values = positive_array(f"the values of the {self.name} function", returned, or_zero=self._or_zero)
        if values.shape not in ((), x.shape):
            raise ValueError(
                f"the {self.name} function must return its arguments' shape {x.shape}, got shape {values.shape}"
            )
        return np.array(np.broadcast_to(values, x.shape))

    def _look_from(self, atoms: Extent, cell: UserCell, directions: Array, horizon: float) -> MapSurvey:
        """Read it on lines of sight along the open axes, through the atoms' middle and to `horizon` beyond them."""
        extent = empty_extent(len(directions))
        middle = 0.5 * (atoms.low + atoms.high)
        fractions = np.array(list(itertools.product(np.arange(_SIGHT_LINES) / _SIGHT_LINES, repeat=cell.pbc.sum())))
        in_middle = cell.origin + fractions @ cell.periodic_vectors + middle @ directions  # (lines, 3)
        seen = []
        for axis, direction in enumerate(directions):
            first = (atoms.low[axis] - horizon) // _SIGHT_STEP
            last = (atoms.high[axis] + horizon) // _SIGHT_STEP
            along = _SIGHT_STEP * np.arange(first, last)
            points = (in_middle - middle[axis] * direction)[:, None] + np.outer(along, direction)
            lines = self.values(list(np.moveaxis(points, -1, 0)), cell)
            is_change = np.abs(np.diff(lines)) > 2e-4 * lines[:, 1:] + 2e-6  # a smooth tail ends somewhere
            changes = np.flatnonzero(is_change.any(axis=0))
            if len(changes):
                extent.low[axis] = along[changes[0]]
                extent.high[axis] = along[changes[-1] + 1]
            seen += [float(lines.min()), float(lines.max())]
        return MapSurvey(extent, min(seen), max(seen), is_complete=False)

    def _on_fine_lines(self, axis: int, cell: UserCell, grid: SurveyGrid) -> Array:
        """Its values on a few finely divided lines along `axis`, which find layers that are too thin for the grid."""
        picks = (np.arange(_FINE_LINES) + 0.37) / _FINE_LINES  # off any plane of symmetry
        lines = [line[(picks * len(line)).astype(int)] for line in grid.lines]
        own = grid.lines[axis]
        lines[axis] = finely_divided(np.append(own, 2 * own[-1] - own[-2]))  # one more gap closes a period
        return self.values(grid.points(np.ix_(*lines)), cell)


def _varies_along(axis: int, values: Array) -> bool:
    highest = values.max(axis=axis)
    return bool((highest - values.min(axis=axis) > 1e-9 * highest).any())


def _is_cut_at_face(line: Array) -> bool:
    """`line` holds 49 values, from half a cell before a face to the opposite face."""
    half_before, at_face, half_after, at_opposite_face = line[[0, 16, 32, 48]]
    is_symmetric = np.allclose(line[:16], line[32:16:-1]) and np.isclose(half_before, half_after, 0.01)
    return bool(is_symmetric and not np.isclose(at_face, at_opposite_face, 0.01))
