"""The maps of a medium on a composite lattice. They have its finest spacing throughout."""

from functools import cached_property

import numpy as np

from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs._units import MOLAR
from maggs.media.discrete import CompositeMedium, SolvedField
from maggs.media.interpolation import on_finest_nodes
from maggs.media.maps import BYTES_PER_MAP_NODE, Maps


class TiledMaps(Maps):
    __doc__ = Maps.__doc__

    def __init__(self, medium: CompositeMedium, field: SolvedField) -> None:
        super().__init__(medium, field)
        self._tiles = medium.nodes
        self._ions = medium.ions

    @cached_property
    def field(self) -> Array:
        """The electric field, in V/Å, of shape (3, *maps): its Cartesian components come first."""
        potential = self._on_even_grid(self._repeating_potential(), rim=1)
        inner = (slice(1, -1),) * 3
        field = np.empty((3, *self.shape))
        for axis in range(3):
            behind, ahead = (potential[*inner[:axis], part, *inner[axis + 1 :]] for part in (slice(-2), slice(2, None)))
            field[axis] = (behind - ahead) / (2 * self._tiles.spacing)
        return field

    @cached_property
    def concentrations(self) -> dict[float, Array]:
        """The ions' concentrations, in mol/L, by valence."""
        if self._ions is None or self._medium.accessibility is None:
            return {}
        rooms = np.stack([self._on_even_grid(room, points=2).clip(0, 1) for room in self._medium.accessibility])
        surpluses = self._ions.surpluses(rooms, self.potential / self._field.unit)
        return {
            ion.charge: ((ion.bulk or 0.0) * rooms[index % len(rooms)] + surplus) / MOLAR
            for index, (ion, surplus) in enumerate(zip(self._medium.description.species, surpluses, strict=True))
        }

    def _on_even_grid(self, values: Array, points: int = 3, rim: int = 0) -> Array:
        """Node values on the maps' grid, and on a `rim` of so many more nodes round it.

        Coarse levels are interpolated through this many `points`. Four would reach from a join into the solute.
        """
        check_grid_fits(self.shape, BYTES_PER_MAP_NODE, "use less padding")
        first = np.round(self._tiles.even_indices(self.origin)).astype(int)
        return on_finest_nodes(self._tiles, values, first - rim, self._shape + 2 * rim, points)
