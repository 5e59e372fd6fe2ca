"""The state of a medium on an even grid, in physical units."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs._units import MOLAR
from maggs.lattice import ahead
from maggs.media.box import layers_at_ends
from maggs.media.discrete import DiscreteMedium, SolvedField
from maggs.media.interpolation import lagrange_stencil
from maggs.solvers import add_transfer

BYTES_PER_MAP_NODE = 80
_NEUTRAL = 1e-6  # e; a slab with less has no field far out


class PlanarMean(NamedTuple):
    """Means over the planes of nodes that one axis of the maps crosses."""

    position: Array  # Å, along the planes' normal, from the origin of the coordinates
    potential: Array  # V
    permittivity: Array
    concentrations: dict[float, Array]  # mol/L, by valence


class Maps:
    """What `MaggsCalculator.get_maps` and a response's `maps` give.

    Node (i, j, k) lies at origin + (i, j, k) / shape @ cell, in Å. The maps span one period along a periodic axis, and
    reach `padding` beyond the atoms along an open one. Each is worked out when it is first read.
    """

    def __init__(self, medium: DiscreteMedium, field: SolvedField) -> None:
        self._medium = medium
        self._box = box = medium.box
        self._field = field
        self._applied_field = medium.surroundings.applied_field

        lattice = medium.surroundings.lattice
        extent = medium.structure.extent(lattice.directions) if len(medium.structure.numbers) else lattice.surveyed_from
        extent = extent.joined(*(survey.extent for survey in lattice.surveys)).widened(medium.description.padding)
        first, last = extent.node_range(lattice.open_spacing)
        self._first = np.zeros(3, int)  # the steps from the anchor to the maps' first node
        self._first[~box.periodic] = first
        self._shape = np.array(box.grid.shape)
        self._shape[~box.periodic] = last - first + 1
        self.origin = box.anchor + self._first @ box.node_cell
        self.cell = box.node_cell * self._shape[:, None]

    @property
    def shape(self) -> tuple[int, ...]:
        """The node counts of each map."""
        return tuple(self._shape.tolist())

    @cached_property
    def potential(self) -> Array:
        """The whole potential, in V. It is zero at infinity with open boundaries, and zero in a reservoir."""
        potential = self._on_even_grid(self._repeating_potential())
        if self._applied_field is not None:
            field = self._applied_field.along_periodic_axes
            drops = self._box.node_cell @ field  # over one step along each axis
            for indices, drop in zip(np.ix_(*map(np.arange, self._shape)), drops, strict=True):
                potential -= drop * indices
            potential -= self.origin @ field
        return potential

    @cached_property
    def field(self) -> Array:
        """The electric field, in V/Å, of shape (3, *maps): its Cartesian components come first."""
        box = self._box
        potential = self._repeating_potential()
        field = np.zeros((3, *self._shape))
        for family, (step, weight) in enumerate(zip(box.network.steps, box.network.weights, strict=True)):
            if family in box.open_axes:
                rise = np.gradient(potential, box.network.axes[family].positions, axis=family)
            else:
                rise = 0.5 * (ahead(potential, step) - ahead(potential, step, -1))
            # Over all families, weight × link ⊗ link sums to the node's volume times the identity.
            direction = weight / box.grid.node_volume * (step @ box.node_cell)
            field -= np.multiply.outer(direction, self._on_even_grid(rise))
        if self._applied_field is not None:
            field += self._applied_field.along_periodic_axes.reshape(3, 1, 1, 1)
        return field

    @cached_property
    def permittivity(self) -> Array:
        """Relative to the vacuum. In a cavity it is the harmonic mean over each node's links."""
        if self._medium.cavity is None:
            nodes = np.array(np.broadcast_to(self._medium.surroundings.permittivity.nodes, self._box.grid.shape))
        else:
            nodes = self._medium.cavity.permittivity_at_nodes()
        return self._on_even_grid(nodes, points=2)  # a cubic would overshoot at an interface

    @cached_property
    def concentrations(self) -> dict[float, Array]:
        """The ions' concentrations, in mol/L, by valence."""
        medium = self._medium.description
        by_valence: dict[float, Array] = {}
        for ion, on_nodes in zip(medium.species, self._field.plain_solution.concentrations, strict=True):
            values = self._on_even_grid(on_nodes / MOLAR)
            if not medium.has_linear_ions:  # whose concentrations can truly be negative
                values = values.clip(0)
            by_valence[ion.charge] = by_valence.get(ion.charge, 0.0) + values
        return by_valence

    def planar_mean(self, axis: int | str | None = None) -> PlanarMean:
        """Along an axis of the maps: 0, 1 or 2, or "x", "y" or "z". The default is a slab's normal, or else z."""
        box = self._box
        if axis is None:
            axis = box.open_axes[0] if len(box.open_axes) == 1 else 2
        if axis not in (0, 1, 2, "x", "y", "z"):
            raise ValueError(f"axis must be 0, 1, 2, 'x', 'y' or 'z', got {axis!r}")
        index = "xyz".index(axis) if isinstance(axis, str) else int(axis)
        planes_per_length = box.to_indices[:, index]  # a vector along the planes' normal
        positions = (self.origin @ planes_per_length + np.arange(self._shape[index])) / np.linalg.norm(
            planes_per_length
        )
        in_plane = tuple({0, 1, 2} - {index})
        return PlanarMean(
            positions,
            self.potential.mean(axis=in_plane),
            self.permittivity.mean(axis=in_plane),
            {valence: values.mean(axis=in_plane) for valence, values in self.concentrations.items()},
        )

    @property
    def far_potentials(self) -> tuple[float, float]:
        """Far below and far above a slab, in V. It is ±∞ on a side where a field goes on for ever."""
        box = self._box
        if len(box.open_axes) != 1:
            raise ValueError(f"far_potentials need a slab, with two periodic axes, got pbc={box.periodic.tolist()}")
        (axis,) = box.open_axes
        potentials = layers_at_ends(self._repeating_potential(), axis).mean(axis=(1, 2))
        outward_fluxes = self._outward_fluxes(axis)
        has_ions = self._medium.surroundings.ions_at_ends[axis]
        if self._medium.description.has_reservoir:
            potentials[has_ions] = 0.0
        else:  # counter-ions alone never quite screen, so a flux of the slab's own sign is always left
            outward_fluxes[has_ions] = -sum(ion.charge for ion in self._medium.description.species)
        has_field = np.abs(outward_fluxes) > _NEUTRAL
        below, above = np.where(has_field, np.copysign(np.inf, -outward_fluxes), potentials).tolist()
        return below, above

    def _outward_fluxes(self, axis: int) -> Array:
        """Through the low and the high end of an open axis, (2,), in e."""
        fluxes = np.zeros(2)
        if self._applied_field is not None:
            fluxes += self._applied_field.end_fluxes[axis] * [-1, 1]
        background = self._field.background
        if background.weights is not None:
            fluxes -= background.charge * layers_at_ends(background.weights, axis).sum(axis=(1, 2))
        return fluxes

    def _repeating_potential(self) -> Array:
        """On the lattice's nodes, in V, without the mean of an applied field along the periodic axes."""
        potential = self._field.potential()
        if self._applied_field is not None:
            potential += self._applied_field.repeating_potential()
        return potential

    def _on_even_grid(self, values: Array, points: int = 4) -> Array:
        """Interpolate node values along the graded axes, through this many nodes."""
        box = self._box
        if box.periodic.all():
            return values
        check_grid_fits(self._shape.tolist(), BYTES_PER_MAP_NODE, "use less padding")
        stencils = []
        for nodes, start, count in zip(box.network.axes, self._first - box.first, self._shape, strict=True):
            stencils.append(lagrange_stencil(nodes.positions, start + np.arange(count), points if nodes.graded else 1))
        even = np.zeros(self._shape)
        add_transfer(values, stencils, even)
        return even
