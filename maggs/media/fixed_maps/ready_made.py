"""The maps of maggs's own shapes. Their geometry is known, so they repeat whole and need little surveying."""

import math
from dataclasses import replace

import numpy as np

from maggs._checks import warn_user
from maggs._types import Array
from maggs.lattice import cell_lengths, reduction
from maggs.media.extent import Extent
from maggs.media.fixed_maps.fixed_map import MapSurvey, SurveyGrid
from maggs.media.fixed_maps.functions import FunctionMap
from maggs.media.fixed_maps.images import nearest_to, wrapped
from maggs.media.shapes import DielectricSlab, DielectricSphere
from maggs.media.system import UserCell

_MISFIT = 0.01  # Å, between a layer and its image, that a rounded or relaxed cell may have
_MOST_LAYERS_IN_A_CELL = 12
_PORE_HORIZON = 30.0  # Å from the atoms: beyond this, a pore needs no fine lattice


class SphereMap(FunctionMap):
    """A `DielectricSphere`. Each point sees the nearest of its periodic images."""

    source: DielectricSphere

    def survey(self, cell: UserCell, directions: Array, atoms: Extent) -> MapSurvey:
        sphere = self.source
        centre = directions @ (sphere.center - cell.origin)
        extent = Extent(centre, centre).widened(sphere.radius + 3 * sphere.width)
        least, most = sorted((sphere.inside, sphere.outside))
        return MapSurvey(extent, least, most, may_be_endless=False)

    def varying_axes(self, cell: UserCell, grid: SurveyGrid, values: Array | None = None) -> set[int]:
        return set() if self.source.inside == self.source.outside else {0, 1, 2}

    def warn_if_cut(self, cell: UserCell) -> None:
        """It never is."""

    def _home_images(self, points: list[Array], cell: UserCell) -> list[Array]:
        vectors = cell.periodic_vectors
        return nearest_to(np.array(self.source.center), points, reduction(vectors) @ vectors)


class SlabMap(FunctionMap):
    """A `DielectricSlab`. Each point sees the nearest of its periodic images, if they form endless layers."""

    source: DielectricSlab

    def survey(self, cell: UserCell, directions: Array, atoms: Extent) -> MapSurvey:
        """A face that lies beyond the horizon needs no fine lattice, but its permittivity still counts."""
        least, most = sorted((self.source.inside, self.source.outside))
        return MapSurvey(super().survey(cell, directions, atoms).extent, least, most)

    def varying_axes(self, cell: UserCell, grid: SurveyGrid, values: Array | None = None) -> set[int]:
        if self.source.inside == self.source.outside:
            return set()
        lengths = np.array([line[-1] - line[0] for line in grid.lines])
        rises = lengths * np.abs(grid.directions[:, self.source.axis])  # along the normal, over each of the lines
        return set(np.flatnonzero(rises > _MISFIT).tolist())

    def warn_if_cut(self, cell: UserCell) -> None:
        if self._period(cell) is None:
            warn_user(
                f"the DielectricSlab normal to {'xyz'[self.source.axis]} does not join its own images in this cell, so "
                "the faces cut it; turn the cell so that two of its vectors lie in the layer"
            )

    def _home_images(self, points: list[Array], cell: UserCell) -> list[Array]:
        slab = self.source
        period = self._period(cell)
        if period is None:
            return wrapped(points, slab.center - 0.5 * cell.periodic_vectors.sum(axis=0), cell.periodic_vectors)
        if math.isinf(period):
            return points
        heights = points[slab.axis]
        periods_away = np.floor((heights - (slab.center - 0.5 * period)) / period)
        moved = list(points)
        moved[slab.axis] = heights - period * periods_away
        return moved

    def _period(self, cell: UserCell) -> float | None:
        """How far apart its images lie, in Å: ∞ if it has none, and None if they do not form layers."""
        heights = np.abs(cell.periodic_vectors[:, self.source.axis])
        crosses = heights > _MISFIT
        if not crosses.any():
            return math.inf
        # Images may overlap only in a cell that is thinner than the layer, and not in one that is slightly tilted.
        is_upright = (heights > 0.5 * cell_lengths(cell.periodic_vectors))[crosses].all()
        for layers in range(1, _MOST_LAYERS_IN_A_CELL + 1):
            period = float(heights[crosses].min()) / layers
            misfits = heights - period * np.round(heights / period)
            if np.abs(misfits).max() < _MISFIT:
                may_overlap = layers == 1 and is_upright
                return period if period > self.source.thickness or may_overlap else None
        return None


class PoreMap(SlabMap):
    """A `DielectricSlab` with a pore. Each point sees the nearest layer, and the nearest image of the pore in that."""

    def survey(self, cell: UserCell, directions: Array, atoms: Extent) -> MapSurvey:
        """The layer counts as it would without a pore, and the pore as far as the atoms can feel it."""
        slab = self.source
        layer = SlabMap(self.name, replace(slab, pore_radius=0.0), self._or_zero).survey(cell, directions, atoms)
        centre = directions @ (self._pore_middle() - cell.origin)
        cosines = np.abs(directions[:, slab.axis])
        reach = cosines * slab.thickness / 2 + np.sqrt((1 - cosines**2).clip(0)) * slab.pore_radius + 3 * slab.width
        felt = atoms.widened(_PORE_HORIZON)
        low = np.maximum(centre - reach, felt.low)
        high = np.minimum(centre + reach, felt.high)
        if (low > high).any():
            return layer
        return layer._replace(extent=Extent(np.minimum(layer.extent.low, low), np.maximum(layer.extent.high, high)))

    def varying_axes(self, cell: UserCell, grid: SurveyGrid, values: Array | None = None) -> set[int]:
        return set() if self.source.inside == self.source.outside else {0, 1, 2}

    def _home_images(self, points: list[Array], cell: UserCell) -> list[Array]:
        slab = self.source
        middle = self._pore_middle()
        vectors = cell.periodic_vectors
        in_cell = wrapped(points, middle - 0.5 * vectors.sum(axis=0), vectors)
        in_layer = vectors[np.abs(vectors[:, slab.axis]) <= _MISFIT]
        if len(in_layer) != 2:
            return in_cell
        in_layer = reduction(in_layer) @ in_layer
        narrowest = cell_lengths(in_layer).min()
        if 2 * slab.pore_radius > narrowest:
            raise ValueError(
                f"the pore is wider than the cell: pore_radius must be at most {narrowest / 2:g} Å, "
                f"got {slab.pore_radius:g}"
            )
        return nearest_to(middle, in_cell, in_layer)

    def _pore_middle(self) -> Array:
        slab = self.source
        return np.insert(slab.pore_center, slab.axis, slab.center)
