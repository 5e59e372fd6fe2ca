"""The state of a medium on an even grid, in physical units."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs._units import MOLAR
from maggs.lattice import ahead, node_average
from maggs.media.energy.applied import Drive
from maggs.media.energy.background import ions_at_ends
from maggs.media.energy.lattice import Solved
from maggs.media.medium import Medium, PlacedMedium
from maggs.solvers import Stencil, add_transfer

_NEUTRAL = 1e-6  # e; a slab with less has no field far out


class PlanarMean(NamedTuple):
    """Means over the planes of nodes that one axis of the maps crosses."""

    position: Array  # Å, along the planes' normal, from the origin of the coordinates
    potential: Array  # V
    permittivity: Array
    concentrations: dict[float, Array]  # mol/L, by valence


class Maps:
    """What `MaggsCalculator.get_maps` returns. Node (i, j, k) lies at origin + (i, j, k) / shape @ cell, in Å.

    The maps span one period along a periodic axis, and reach `padding` beyond the atoms along an open one.
    """

    def __init__(self, medium: Medium, placed: PlacedMedium, solved: Solved, drive: Drive | None) -> None:
        self._medium, self._placed, self._solved, self._drive = medium, placed, solved, drive
        box, (low, high) = placed.box, placed.window
        self._first, self._shape = np.zeros(3, int), np.array(box.grid.shape)
        self._first[~box.periodic], self._shape[~box.periodic] = low, high - low + 1
        self.origin, self.cell = box.anchor + self._first @ box.node_cell, box.node_cell * self._shape[:, None]

    @cached_property
    def potential(self) -> Array:
        """In V. With open boundaries it is zero at infinity, and with a reservoir it is zero in the reservoir."""
        potential = self._on_even_grid(self._repeating_potential())
        if self._drive is not None:
            field = self._drive.along_periodic_axes
            for along, drop in zip(
                np.ix_(*map(np.arange, self._shape)), self._placed.box.node_cell @ field, strict=True
            ):
                potential -= drop * along
            potential -= self.origin @ field
        return potential

    @cached_property
    def field(self) -> Array:
        """In V/Å, with the Cartesian components first."""
        box, potential, field = self._placed.box, self._repeating_potential(), np.zeros((3, *self._shape))
        for family, (step, weight) in enumerate(zip(box.network.steps, box.network.weights, strict=True)):
            if family < 3 and box.network.axes[family].graded:
                slope = np.gradient(potential, box.network.axes[family].positions, axis=family)
            else:
                slope = 0.5 * (ahead(potential, step) - ahead(potential, step, -1))
            # Over all families, weight × link ⊗ link sums to the node's volume times the identity.
            field -= np.multiply.outer(
                weight / box.grid.node_volume * (step @ box.node_cell), self._on_even_grid(slope)
            )
        return field if self._drive is None else field + self._drive.along_periodic_axes.reshape(3, 1, 1, 1)

    @cached_property
    def permittivity(self) -> Array:
        """Relative to the vacuum."""
        placed = self._placed
        if placed.cavity is None:
            nodes = np.array(np.broadcast_to(placed.surroundings.permittivity.nodes, placed.box.grid.shape))
        else:
            nodes = 1 / node_average(1 / placed.links()[:3]).mean(axis=0)
        return self._on_even_grid(nodes, points=2)

    @cached_property
    def concentrations(self) -> dict[float, Array]:
        """In mol/L, by valence."""
        profiles: dict[float, Array] = {}
        for ion, profile in zip(self._medium.species, self._solved.solution.concentrations, strict=True):
            values = self._on_even_grid(profile / MOLAR)
            profiles[ion.charge] = profiles.get(ion.charge, 0.0) + (values if self._medium.linear else values.clip(0))
        return profiles

    def planar_mean(self, axis: int | str | None = None) -> PlanarMean:
        """Along an axis of the maps: 0, 1 or 2, or "x", "y" or "z". The default is a slab's normal, or else z."""
        box = self._placed.box
        if axis is None:
            axis = int(np.argmin(box.periodic)) if box.periodic.sum() == 2 else 2
        if axis not in (0, 1, 2, "x", "y", "z"):
            raise ValueError(f"axis must be 0, 1, 2, 'x', 'y' or 'z', got {axis!r}")
        index = "xyz".index(axis) if isinstance(axis, str) else int(axis)
        dual, across = box.to_indices[:, index], tuple({0, 1, 2} - {index})
        return PlanarMean(
            (self.origin @ dual + np.arange(self._shape[index])) / np.linalg.norm(dual),
            self.potential.mean(axis=across),
            self.permittivity.mean(axis=across),
            {valence: values.mean(axis=across) for valence, values in self.concentrations.items()},
        )

    @property
    def far_potentials(self) -> tuple[float, float]:
        """Far below and far above a slab, in V. It is ±∞ on a side where a field goes on for ever."""
        box, background = self._placed.box, self._solved.background
        if box.periodic.sum() != 2:
            raise ValueError(f"far_potentials need a slab, with two periodic axes, got pbc={box.periodic.tolist()}")
        index = int(np.argmin(box.periodic))
        potentials = np.moveaxis(self._repeating_potential(), index, 0)[[0, -1]].mean(axis=(1, 2))
        outward = np.zeros(2) if self._drive is None else self._drive.end_fluxes[index] * [-1, 1]
        if background.weights is not None:
            outward -= background.charge * np.moveaxis(background.weights, index, 0)[[0, -1]].sum(axis=(1, 2))
        reached = ions_at_ends(self._placed)[index]
        if self._medium.has_reservoir:
            potentials[reached] = 0.0
        else:  # counter-ions alone never quite screen
            outward[reached] = -sum(ion.charge for ion in self._medium.species)
        below, above = np.where(np.abs(outward) > _NEUTRAL, np.copysign(np.inf, -outward), potentials).tolist()
        return below, above

    def _repeating_potential(self) -> Array:
        potential = self._solved.solution.potential * self._solved.unit + self._solved.level
        return potential if self._drive is None else potential + self._drive.on_nodes()

    def _on_even_grid(self, values: Array, points: int = 4) -> Array:
        """Interpolate node values along the graded axes, through this many nodes."""
        box = self._placed.box
        if box.periodic.all():
            return values
        check_grid_fits(self._shape.tolist(), 80, "use less padding")
        stencils = [
            _lagrange(axis.positions, start + np.arange(count), points if axis.graded else 1)
            for axis, start, count in zip(box.network.axes, self._first - box.first, self._shape, strict=True)
        ]
        even = np.zeros(self._shape)
        add_transfer(values, stencils, even)
        return even


def _lagrange(nodes: Array, places: Array, points: int) -> Stencil:
    first = (np.searchsorted(nodes, places) - points // 2).clip(0, len(nodes) - points)
    indices = first[:, None] + np.arange(points)
    weights = np.ones(indices.shape)
    for own, other in itertools.permutations(range(points), 2):
        weights[:, own] *= (places - nodes[indices[:, other]]) / (nodes[indices[:, own]] - nodes[indices[:, other]])
    return Stencil(indices, weights)
