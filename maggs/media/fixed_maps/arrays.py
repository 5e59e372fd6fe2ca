"""Maps that are given as one number, or as a 3D array that spans the cell."""

import itertools

import numpy as np
import scipy  # loads scipy.ndimage on first use

from maggs._types import Array
from maggs.lattice import cell_heights, cell_lengths, cell_volume
from maggs.media.box import Box
from maggs.media.extent import Extent, empty_extent
from maggs.media.fixed_maps.fixed_map import FixedMap, MapSurvey, SurveyGrid
from maggs.media.system import UserCell


class UniformMap(FixedMap):
    """One number."""

    source: float

    @property
    def number(self) -> float:
        return self.source

    def values(self, points: list[Array], cell: UserCell) -> Array:
        return np.full(np.broadcast_shapes(*map(np.shape, points)), self.source)

    def survey(self, cell: UserCell, directions: Array, atoms: Extent) -> MapSurvey:
        return MapSurvey(empty_extent(len(directions)), self.source, self.source)

    def varying_axes(self, cell: UserCell, grid: SurveyGrid, values: Array | None = None) -> set[int]:
        return set()


class ArrayMap(FixedMap):
    """Entry (i, j, k) lies at origin + (i, j, k) / shape @ cell, and the map is linear between entries.

    Beyond the cell along an open axis, the array's edge continues.
    """

    spans_cell = True
    source: Array

    @property
    def constant_value(self) -> float | None:
        return None if np.ptp(self.source) else float(self.source.flat[0])

    def values(self, points: list[Array], cell: UserCell) -> Array:
        offsets = np.stack(np.broadcast_arrays(*points), -1) - cell.origin
        indices = np.einsum("...a,ab->b...", offsets, self._to_indices(cell))
        for axis in np.flatnonzero(~cell.pbc):
            np.clip(indices[axis], 0, self.source.shape[axis] - 1, out=indices[axis])
        return scipy.ndimage.map_coordinates(self.source, indices, order=1, mode="grid-wrap")

    def survey(self, cell: UserCell, directions: Array, atoms: Extent) -> MapSurvey:
        corners = np.array(list(itertools.product((0, 1), repeat=3))) @ cell.vectors @ directions.T
        extent = Extent(corners.min(axis=0), corners.max(axis=0))
        return MapSurvey(extent, float(self.source.min()), float(self.source.max()))

    def varying_axes(self, cell: UserCell, grid: SurveyGrid, values: Array | None = None) -> set[int]:
        index_rates = grid.directions @ self._to_indices(cell)  # of each of the array's indices, along each axis
        varies = (np.abs(index_rates[:, self.own_varying_axes()]) > 1e-9).any(axis=1)
        return set(np.flatnonzero(varies).tolist())

    def at_nodes(self, box: Box, cell: UserCell) -> Array:
        is_own_grid = (
            box.grid.shape == self.source.shape
            and box.periodic.all()
            and np.array_equal(box.anchor, cell.origin)
            and np.allclose(box.node_cell * np.array(self.source.shape)[:, None], cell.vectors)
        )
        return self.source.copy() if is_own_grid else super().at_nodes(box, cell)

    def own_spacing(self, cell: UserCell) -> Array | None:
        if not cell_volume(cell.vectors):
            return None
        # A lattice's open axes stand at right angles to the others.
        lengths = np.where(cell.pbc, cell_lengths(cell.vectors), cell_heights(cell.vectors))
        return lengths / self.source.shape

    def own_varying_axes(self) -> Array:
        return np.array([np.ptp(self.source, axis=axis).any() for axis in range(3)])

    def _to_indices(self, cell: UserCell) -> Array:
        """(3, 3), 1/Å: a Cartesian row vector times this is that vector in the array's own steps."""
        if cell_volume(cell.vectors) == 0:
            raise ValueError(
                f"the {self.name} array needs a cell with three vectors to span, got {cell.vectors.tolist()}"
            )
        return np.linalg.inv(cell.vectors) * self.source.shape
