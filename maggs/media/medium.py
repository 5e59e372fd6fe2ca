"""The lattice problem of atoms in a medium: its box, its arrays, and the forces on its boundaries."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maggs._checks import positive_number
from maggs._types import Array
from maggs._units import BOLTZMANN
from maggs.lattice import cell_lengths
from maggs.media.box import Box, cell_axes, open_box, periodic_box
from maggs.media.cavity import Cavity, PlacedCavity
from maggs.media.electrolyte import Electrolyte, lattice_species
from maggs.media.fixed_map import MapLike, SampledMap, parse_map, sample_nodes, sample_permittivity
from maggs.media.radii import radii_of_atoms
from maggs.media.shapes import DielectricSphere
from maggs.media.surfaces import SoftSpheres, outside_share
from maggs.media.system import System

Permittivity = MapLike | Cavity

_DEFAULT_SPACING = 0.5
_ION_SURFACE_WIDTH = 0.4


class PlacedMedium(NamedTuple):
    box: Box
    centres: Array  # of the atoms, in the box's own coordinates
    radii: Array
    links: Callable[[], Array]  # makes a new array of ε
    nodes: Array | None  # ε of a fixed map
    cavity: PlacedCavity | None
    accessibility: Array | None


class Medium:
    """A permittivity and an electrolyte. It keeps its box, and the samples of fixed maps, while they serve."""

    def __init__(
        self, permittivity: Permittivity, electrolyte: Electrolyte | None, spacing: float | None, padding: float
    ) -> None:
        if electrolyte is not None and not isinstance(electrolyte, Electrolyte):
            raise ValueError(f"electrolyte must be a maggs.Electrolyte or None, got {electrolyte!r}")
        self.cavity = permittivity if isinstance(permittivity, Cavity) else None
        self.electrolyte = electrolyte
        self.species = lattice_species(electrolyte) if electrolyte else []
        self.has_reservoir = any(ion.bulk and ion.charge for ion in self.species)
        self.linear = electrolyte is not None and electrolyte.linear
        self.energy_unit = BOLTZMANN * electrolyte.temperature_K if electrolyte else 1.0  # of the lattice, in eV
        self._map = None if isinstance(permittivity, Cavity) else parse_map("permittivity", permittivity)
        self._spacing = None if spacing is None else positive_number("spacing", spacing)
        self._padding = positive_number("padding", padding)
        self._box: Box | None = None
        self._sampled: SampledMap | None = None
        self._open_to_ions: Array | None = None

    @property
    def uniform_permittivity(self) -> float | None:
        return float(self._map) if isinstance(self._map, np.ndarray) and self._map.ndim == 0 else None

    def place(self, system: System) -> PlacedMedium:
        positions, cell, radii = system.positions, system.cell, np.zeros(len(system.charges))
        if self.cavity or self.species:
            radii = radii_of_atoms("radii", self.cavity.radii if self.cavity else None, system.numbers, system.radii)
        box = self._choose_box(positions, radii, cell, system.pbc)
        if box is not self._box:
            self._sample_fixed_maps(box, cell)
        centres, accessibility = box.local(positions), None
        if self.electrolyte and self.species:
            accessibility = outside_share(box, self.ion_spheres(centres, radii), np.zeros(3))
            if self._open_to_ions is not None:
                accessibility *= self._open_to_ions
            if not accessibility.any():
                raise ValueError(
                    "the electrolyte has no room between the atoms; use a larger cell or a smaller ion_radius"
                )
        if self.cavity:
            cavity = PlacedCavity(self.cavity, box, centres, radii)
            return PlacedMedium(box, centres, radii, cavity.links, None, cavity, accessibility)
        assert self._sampled is not None
        return PlacedMedium(box, centres, radii, self._sampled.links.copy, self._sampled.nodes, None, accessibility)

    def far_permittivity(self, placed: PlacedMedium) -> float:
        """The permittivity that a molecule with open boundaries sees at a distance."""
        if self.cavity:
            return self.cavity.solvent
        faces = np.concatenate([np.take(np.asarray(placed.nodes), [0, -1], axis).ravel() for axis in range(3)])
        if faces.max() > 1.01 * faces.min():
            raise ValueError(
                f"with pbc=False the permittivity must be uniform far from the atoms, got {faces.min():g} to "
                f"{faces.max():g} on the faces of the padded box; raise padding, or use a periodic cell"
            )
        return float(faces.mean())

    def ion_spheres(self, centres: Array, radii: Array) -> SoftSpheres:
        """What keeps the ions' centres away from the atoms."""
        return SoftSpheres(
            centres, radii + (self.electrolyte.ion_radius if self.electrolyte else 0.0), _ION_SURFACE_WIDTH
        )

    def _choose_box(self, positions: Array, radii: Array, cell: Array, pbc: Array) -> Box:
        if pbc.any() and not pbc.all():
            raise ValueError(
                f"a varying permittivity or an electrolyte needs pbc=True or pbc=False, got pbc={pbc.tolist()}; "
                "make a slab periodic in all three axes, with solvent or vacuum between its images"
            )
        maps = (self._map, self.electrolyte.accessibility if self.electrolyte else None)
        arrays = [source for source in maps if isinstance(source, np.ndarray) and source.ndim]
        axes = cell_axes(cell) if arrays else np.eye(3)
        spacing = np.full(3, self._spacing or _DEFAULT_SPACING)
        follows_array = self._spacing is None and bool(arrays) and arrays[0] is self._map
        if follows_array and self._box is not None and self._box.periodic and np.array_equal(self._box.cell, cell):
            spacing = self._box.spacing
        elif follows_array:
            spacing = cell_lengths(cell) / arrays[0].shape
            # A profile of shape (1, 1, n) says nothing about the spacing that the charges need across it.
            varies = np.array([np.ptp(arrays[0], axis=axis).any() for axis in range(3)])
            coarse = ~varies & (spacing > 2 * _DEFAULT_SPACING) & varies.any()
            spacing[coarse] /= np.ceil(spacing[coarse] / _DEFAULT_SPACING)
        if pbc.all():
            return periodic_box(cell, spacing, self._box)
        if any(ion.amount for ion in self.species):
            raise ValueError("fixed counts of ions need a periodic cell, got pbc=False; give concentrations in mol/L")
        along = np.einsum("ia,ba->ib", positions, axes)
        corners = [along - radii[:, None], along + radii[:, None]]
        if arrays:
            corners += [np.zeros(3), cell_lengths(cell)]
        if isinstance(self._map, DielectricSphere):
            corners += [axes @ self._map.center + sign * self._map.radius for sign in (-1, 1)]
        points = np.vstack(corners)
        return open_box(points.min(axis=0), points.max(axis=0), axes, spacing, self._padding, self._box)

    def _sample_fixed_maps(self, box: Box, cell: Array) -> None:
        self._box = None  # so that a map that fails is not taken as sampled
        if self._map is not None:
            self._sampled = sample_permittivity(self._map, box, cell)
        if self.electrolyte and self.electrolyte.accessibility is not None:
            self._open_to_ions = sample_nodes(
                "accessibility",
                parse_map("accessibility", self.electrolyte.accessibility, or_zero=True),
                box,
                cell,
                or_zero=True,
            )
        self._box = box
