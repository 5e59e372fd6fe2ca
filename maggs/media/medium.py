"""Places a medium round given atoms: its lattice, its permittivities and the room for its ions."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maggs._checks import positive_number
from maggs._types import Array
from maggs._units import BOLTZMANN, COULOMB
from maggs.lattice import Step, cell_heights, cell_lengths, cell_volume, is_orthorhombic, reduction
from maggs.media.box import Box
from maggs.media.cavity import Cavity, PlacedCavity, cavity_margin, solid_radii
from maggs.media.electrolyte import Electrolyte, lattice_species
from maggs.media.fixed_map import MapLike, SampledMap, harmonic_links, parse_map, rough_nodes, sample_nodes
from maggs.media.interfaces import layered_axis, plateaus, sample_with_interfaces
from maggs.media.planner import Needs, Planner
from maggs.media.shapes import DielectricSlab, DielectricSphere
from maggs.media.spacing import SPACINGS, cavity_spacing, charge_depths
from maggs.media.surfaces import SoftSpheres, outside_share
from maggs.media.survey import Survey, survey
from maggs.media.system import System, UserCell

Permittivity = MapLike | Cavity

_ION_SURFACE_WIDTH = 0.4
_LEAST_BORN_RADIUS = 1.0  # Å, of an ion that a membrane keeps out
# The lattice reaches this many times the size of what it holds. The first image of a dipole then changes a
# potential by about 1/8³, and the slowest wave along a slab comes back as exp(−4π × 1.5).
_REACH = {1: 1.5, 3: 8.0}
_DEBYE_LENGTHS = {1: 8.0, 3: 5.0}
_COUNTER_ION_REACH = 1e5  # Å; without salt, their cloud round a slab thins only as 1/z²


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The medium without the atoms, on a lattice."""

    box: Box
    permittivity: SampledMap  # single numbers, if it is uniform
    open_to_ions: Array | None
    layered: bool = False  # the permittivity varies along one axis of the lattice alone
    plateaus: tuple[float, ...] = ()  # the values that it has over whole regions

    @cached_property
    def scaling(self) -> Array:
        """1/√ε at the nodes."""
        return np.asarray(self.permittivity.nodes**-0.5)

    @cached_property
    def rough(self) -> Array:
        """A mask of the nodes from which a cubic spline can reach more than one medium."""
        mask = np.zeros(self.box.grid.shape, bool)
        mask[*rough_nodes(self.permittivity.nodes, self.box, 2).T] = True
        return mask


class Plan(NamedTuple):
    box: Box
    spacing: Array  # as asked for; along a periodic axis the box's may be a little finer
    radii: Array
    window: tuple[Array, Array]


class PlacedMedium(NamedTuple):
    surroundings: Surroundings
    indices: Array  # of the atoms, among the nodes
    cavity: PlacedCavity | None
    ion_spheres: SoftSpheres  # what keeps the ions' centres away from the atoms
    accessibility: Array | None
    window: tuple[Array, Array]  # the first and the last step of the maps along the open axes, from the anchor

    @property
    def box(self) -> Box:
        return self.surroundings.box

    def links(self) -> Array:
        """ε, as a new array; one number if it is uniform."""
        return self.cavity.links() if self.cavity else self.surroundings.permittivity.links.copy()

    def links_along(self, step: Step) -> Array:
        """ε on a family of links that the lattice need not have."""
        if self.cavity:
            return self.cavity.links_along(step)
        return harmonic_links(self.surroundings.permittivity.nodes, step)


class Medium:
    """A permittivity and an electrolyte. It keeps its lattice, and the samples of fixed maps, while they serve."""

    def __init__(
        self, permittivity: Permittivity, electrolyte: Electrolyte | None, spacing: float | None, padding: float
    ) -> None:
        if electrolyte is not None and not isinstance(electrolyte, Electrolyte):
            raise ValueError(f"electrolyte must be a maggs.Electrolyte or None, got {electrolyte!r}")
        self.cavity = permittivity if isinstance(permittivity, Cavity) else None
        self.electrolyte = electrolyte
        self.species = lattice_species(electrolyte) if electrolyte else []
        self.has_reservoir = any(ion.bulk and ion.charge for ion in self.species)
        self.has_counts = any(ion.amount for ion in self.species)
        self.linear = electrolyte is not None and electrolyte.linear
        self.energy_unit = BOLTZMANN * electrolyte.temperature_K if electrolyte else 1.0  # of the lattice, in eV
        outside = permittivity.solvent if isinstance(permittivity, Cavity) else permittivity
        self.fixed_maps = {"permittivity": parse_map("permittivity", outside)}
        if electrolyte and electrolyte.accessibility is not None:
            self.fixed_maps["accessibility"] = parse_map("accessibility", electrolyte.accessibility, or_zero=True)
        self._spacing = None if spacing is None else positive_number("spacing", spacing)
        self._padding = positive_number("padding", padding)
        self._planner, self._refinement = Planner(), np.ones(3)
        self._chosen: tuple[tuple[Array, ...], float] | None = None  # a cavity's spacing, and what it was chosen for
        self._cell: UserCell | None = None  # that the next two belong to
        self._surroundings: Surroundings | None = None
        self._surveys: tuple[Array, list[Survey]] | None = None

    @property
    def uniform_permittivity(self) -> float | None:
        source = self.fixed_maps["permittivity"]
        return None if self.cavity or callable(source) or source.ndim else float(source)

    @property
    def arrays(self) -> list[Array]:
        return [source for source in self.fixed_maps.values() if not callable(source) and source.ndim]

    def plan(self, system: System, sizes: Array | float = 0.0, *, keep: bool = False) -> Plan:
        """For charges of these radii. With `keep`, the last lattice only follows the cell."""
        cell, radii = system.cell, np.zeros(len(system.charges))
        if self.cavity or self.species:
            radii = system.radii_by("radii", self.cavity.radii if self.cavity else None)
        if not cell.same_as(self._cell):
            self._cell, self._surroundings, self._surveys = cell, None, None
        directions, outer = open_directions(cell, bool(self.arrays)), np.maximum(radii, sizes)[:, None]
        along = np.einsum("ia,ba->ib", system.positions - cell.origin, directions)
        low, high = (along - outer).min(axis=0), (along + outer).max(axis=0)
        surveys = self._survey(cell, directions, low, high)
        if self.cavity and not self._spacing:
            span = np.ptp(self._even_part(low, high, surveys[:1], with_ions=False), axis=0)
            spacing = np.full(3, self._cavity_spacing(self.cavity, system, radii, span, keep))
        else:
            spacing = self._map_spacing(cell, keep)
        box = self._planner.plan(cell, spacing, directions, self._needs(cell, low, high, surveys, spacing), keep=keep)
        return Plan(box, spacing, radii, map_window(*_around(low, high, surveys), self._padding, spacing[~cell.pbc]))

    def place(self, system: System, sizes: Array | float = 0.0, *, keep: bool = False) -> PlacedMedium:
        box, _, radii, window = self.plan(system, sizes, keep=keep)
        if self._surroundings is None or self._surroundings.box is not box:
            self._surroundings = None  # so that the old samples are freed first
            self._surroundings = self._sample(box, system.cell)
        indices = box.indices(system.positions)
        centres, ion_radius = indices @ box.local_cell, self.electrolyte.ion_radius if self.electrolyte else 0.0
        ion_spheres = SoftSpheres(centres, radii + ion_radius, _ION_SURFACE_WIDTH)
        cavity = None
        if self.cavity:
            cavity = PlacedCavity(self.cavity, box, centres, radii, self._surroundings.permittivity)
        return PlacedMedium(self._surroundings, indices, cavity, ion_spheres, self._accessibility(ion_spheres), window)

    def _accessibility(self, spheres: SoftSpheres) -> Array | None:
        if not (self.species and self._surroundings):
            return None
        accessibility = outside_share(self._surroundings.box, spheres, np.zeros(3))
        if self._surroundings.open_to_ions is not None:
            accessibility *= self._surroundings.open_to_ions
        if not accessibility.any():
            raise ValueError("the electrolyte has no room between the atoms; use a larger cell or a smaller ion_radius")
        return accessibility

    def _cavity_spacing(self, cavity: Cavity, system: System, radii: Array, span: Array, keep: bool) -> float:
        """It stays while the same atoms move, so that their energy is smooth."""
        atoms = radii, system.cell.pbc
        if self._chosen is None or not (keep or all(map(np.array_equal, atoms, self._chosen[0]))):
            depths = charge_depths(system, solid_radii(cavity, radii), open_directions(system.cell, False))
            self._chosen = atoms, cavity_spacing(depths, system.cell, span)
        return self._chosen[1]

    def _map_spacing(self, cell: UserCell, keep: bool) -> Array:
        source = self.fixed_maps["permittivity"]
        if self._spacing or callable(source) or not source.ndim or not cell_volume(cell.vectors):
            return np.full(3, self._spacing or SPACINGS[0])
        heights = cell_heights(cell.vectors)
        spacing = np.where(cell.pbc, cell_lengths(cell.vectors), heights) / source.shape
        # A profile of shape (1, 1, n) says nothing about the spacing that the charges need across it.
        varies = np.array([np.ptp(source, axis=axis).any() for axis in range(3)])
        coarse = ~varies & (spacing > 2 * SPACINGS[0]) & varies.any()
        if not keep:  # a small strain leaves it as it is
            serves = (self._refinement > 1) & (np.abs(spacing / (self._refinement * SPACINGS[0]) - 0.95) < 0.1)
            self._refinement = np.where(coarse, np.where(serves, self._refinement, np.ceil(spacing / SPACINGS[0])), 1)
        spacing /= self._refinement
        return spacing if cell.pbc.any() or is_orthorhombic(cell.vectors) else np.full(3, spacing.min())

    def _survey(self, cell: UserCell, directions: Array, low: Array, high: Array) -> list[Survey]:
        if cell.pbc.all():
            return []
        extent = np.array([low, high])
        if self._surveys is None or np.abs(self._surveys[0] - extent).max() > 5.0:
            self._surveys = extent, [survey(*named, cell, directions, low, high) for named in self.fixed_maps.items()]
        return self._surveys[1]

    def _even_part(self, low: Array, high: Array, surveys: list[Survey], with_ions: bool = True) -> tuple[Array, Array]:
        # Of a function of the user's own nothing is known, so it gets the full spacing wherever the maps reach.
        shapes = DielectricSlab | DielectricSphere
        sources = list(self.fixed_maps.values())[: None if with_ions else 1]
        unknown = any(callable(source) and not isinstance(source, shapes) for source in sources)
        margin = self.electrolyte.ion_radius + 1.5 * _ION_SURFACE_WIDTH if self.electrolyte and with_ions else 0.0
        margin = max(margin, cavity_margin(self.cavity) if self.cavity else 0.0, self._padding if unknown else 0.0)
        return _around(low - margin, high + margin, surveys)

    def _needs(self, cell: UserCell, low: Array, high: Array, surveys: list[Survey], spacing: Array) -> Needs:
        if cell.pbc.all():
            return Needs(low, high, 0.0, 0.0)
        low, high = self._even_part(low, high, surveys)
        sharp, count = self.cavity is not None and self.cavity.surface == "molecular", len(low)
        low, high = low - 2 * spacing[~cell.pbc], high + 2 * spacing[~cell.pbc]  # for the splines
        if count == 1:
            plane = cell.vectors[cell.pbc]
            reach = max(_REACH[count] * cell_lengths(reduction(plane) @ plane).max(), 2 * self._padding)
        else:
            reach = _REACH[count] * (0.5 * (high - low).max() + self._padding)
            source = self.fixed_maps["permittivity"]
            if not isinstance(source, DielectricSphere):  # a layer guides the field as many times further as it differs
                reach *= min(surveys[0].most / surveys[0].least, 1000)
        gentle = reach if count == 1 else self._padding
        if self.has_reservoir:
            strength = sum(ion.charge**2 * (ion.bulk or 0.0) for ion in self.species)
            debye = math.sqrt(surveys[0].most * self.energy_unit / (4 * math.pi * COULOMB * strength))
            gentle, reach = max(gentle, debye if count == 1 else 0.0), max(reach, _DEBYE_LENGTHS[count] * debye)
        if self.has_counts:
            gentle, reach = max(gentle, 100.0), max(reach, _COUNTER_ION_REACH)
        return Needs(low, high, gentle, reach, not sharp)

    def _sample(self, box: Box, cell: UserCell) -> Surroundings:
        source, accessibility = self.fixed_maps["permittivity"], self.fixed_maps.get("accessibility")
        open_to_ions = None if accessibility is None else sample_nodes("accessibility", accessibility, box, cell)
        if not (callable(source) or source.ndim):
            return Surroundings(box, SampledMap(source, source), open_to_ions)
        nodes, links = sample_with_interfaces(source, box, cell)
        if self.cavity and self.electrolyte:  # Born's energy keeps the ions in the best solvent
            born = COULOMB / (2 * max(self.electrolyte.ion_radius, _LEAST_BORN_RADIUS)) * (1 / nodes - 1 / nodes.max())
            welcome = np.exp(-born / self.energy_unit)
            open_to_ions = np.where(welcome > 1e-9, welcome, 0.0) * (1.0 if open_to_ions is None else open_to_ions)
        return Surroundings(
            box, SampledMap(nodes, links), open_to_ions, layered_axis(nodes, box) is not None, plateaus(nodes)
        )


def open_directions(cell: UserCell, follow_cell: bool) -> Array:
    """Unit vectors for the open axes: a slab's normal, or x, y and z, or the axes of a rectangular array."""
    if cell.pbc.all():
        return np.empty((0, 3))
    if cell.pbc.any():
        normal = np.cross(*cell.vectors[cell.pbc])
        # Up is where the third vector points; without one, along the nearest Cartesian axis.
        upward = normal @ cell.vectors[~cell.pbc][0] or normal[np.abs(normal).argmax()]
        return normal[None] * np.sign(upward) / np.linalg.norm(normal)
    if follow_cell and cell_volume(cell.vectors) and is_orthorhombic(cell.vectors):
        return cell.vectors / cell_lengths(cell.vectors)[:, None]
    return np.eye(3)


def map_window(low: Array, high: Array, padding: float, spacing: Array) -> tuple[Array, Array]:
    """The first and the last node of maps that reach `padding` beyond an extent, in steps from the origin."""
    return np.floor((low - padding) / spacing + 1e-9).astype(int), np.ceil((high + padding) / spacing - 1e-9).astype(
        int
    )


def _around(low: Array, high: Array, surveys: list[Survey]) -> tuple[Array, Array]:
    return np.min([low, *(part.low for part in surveys)], axis=0), np.max(
        [high, *(part.high for part in surveys)], axis=0
    )
