"""What a calculation starts from: the medium as the user described it, and the structure that shapes it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maggs._checks import atom_mask, one_of, positive_number
from maggs._types import Array
from maggs._units import BOLTZMANN
from maggs.media.cavity import Cavity
from maggs.media.electrolyte import Electrolyte, ion_radii, lattice_species, site_volume
from maggs.media.extent import Extent, extent_along
from maggs.media.fixed_maps import FixedMap, MapLike, as_fixed_map
from maggs.media.radii import Radii, parse_radii
from maggs.media.shapes import DielectricSlab, DielectricSphere
from maggs.media.system import System, UserCell, parse_field
from maggs.particles import check_accuracy
from maggs.solvers import METHODS, Species

Permittivity = MapLike | Cavity
Focus = ArrayLike | slice | None  # some atoms: their indices, or a mask

# How many atoms' spheres may cover a typical point. In a protein it is 2, and 25 with the solvent's radius added.
_MOST_OVERLAP = 50
_MOST_WIDENED_OVERLAP = 1000
_LARGEST_USUAL_RADIUS = 5.0  # Å
_LARGEST_RADIUS_IN_NANOMETRES = 0.3


@dataclass(frozen=True, eq=False)
class Medium:
    """The user's arguments, checked and copied. It knows nothing of atoms or lattices, and never changes."""

    permittivity: FixedMap  # everywhere, or outside the cavity if there is one
    cavity: Cavity | None
    electrolyte: Electrolyte | None
    species: tuple[Species, ...]  # the electrolyte's ions that are present
    accessibility: FixedMap | None  # the electrolyte's
    born_radii: Radii
    applied_field: Array  # (3,), V/Å
    spacing: float | None  # Å; None leaves it to maggs
    padding: float  # Å
    accuracy: float
    method: str
    focus: Array | slice | None  # not yet checked against the number of atoms
    has_conductors: bool = False  # whose charges follow the potentials, so that those must be more precise

    @property
    def fixed_maps(self) -> list[FixedMap]:
        """The permittivity comes first."""
        return [self.permittivity] if self.accessibility is None else [self.permittivity, self.accessibility]

    @property
    def has_array(self) -> bool:
        return any(fixed_map.spans_cell for fixed_map in self.fixed_maps)

    @property
    def has_function(self) -> bool:
        return any(fixed_map.is_function for fixed_map in self.fixed_maps)

    @property
    def has_reservoir(self) -> bool:
        return any(ion.bulk and ion.charge for ion in self.species)

    @property
    def has_counts(self) -> bool:
        return any(ion.amount for ion in self.species)

    @property
    def has_linear_ions(self) -> bool:
        return self.electrolyte is not None and self.electrolyte.linear

    @property
    def ion_radii(self) -> list[float]:
        """In Å: one for each species, or just one if they share it. Each gives the ions a *room* of their own."""
        return ion_radii(self.electrolyte) if self.electrolyte else [0.0]

    @property
    def site_volume(self) -> float:
        """What one ion takes, in Å³. It is zero for points."""
        return site_volume(self.electrolyte) if self.electrolyte else 0.0

    @property
    def has_molecular_surface(self) -> bool:
        return self.cavity is not None and self.cavity.surface == "molecular"

    @property
    def uniform_permittivity(self) -> float | None:
        """The number that was given as the permittivity, if one was."""
        return None if self.cavity else self.permittivity.number

    @property
    def energy_unit(self) -> float:
        """The solver's unit of energy, in eV: with an electrolyte it works in kT."""
        return BOLTZMANN * self.electrolyte.temperature_K if self.electrolyte else 1.0


def read_medium(
    permittivity: Permittivity,
    electrolyte: Electrolyte | None = None,
    spacing: float | None = None,
    *,
    padding: float = 10.0,
    born_radii: Radii = None,
    applied_field: ArrayLike | None = None,
    accuracy: float = 1e-4,
    method: str = "auto",
    focus: Focus = None,
) -> Medium:
    """Check the arguments of `Continuum`, alone and against each other."""
    if electrolyte is not None and not isinstance(electrolyte, Electrolyte):
        raise ValueError(f"electrolyte must be a maggs.Electrolyte or None, got {electrolyte!r}")
    accessibility = None
    if electrolyte is not None and electrolyte.accessibility is not None:
        accessibility = as_fixed_map("accessibility", electrolyte.accessibility, or_zero=True)
    cavity = None
    if isinstance(permittivity, Cavity):
        cavity = replace(permittivity)  # with radii of its own, which the user's later edits do not reach
        permittivity = cavity.solvent
    medium = Medium(
        permittivity=as_fixed_map("permittivity", permittivity),
        cavity=cavity,
        electrolyte=electrolyte,
        species=lattice_species(electrolyte) if electrolyte else (),
        accessibility=accessibility,
        born_radii=parse_radii("born_radii", born_radii, or_zero=False),
        applied_field=parse_field(applied_field),
        spacing=None if spacing is None else positive_number("spacing", spacing),
        padding=positive_number("padding", padding),
        accuracy=check_accuracy(accuracy),
        method=one_of("method", method, METHODS),
        focus=_parse_focus(focus),
    )
    if cavity and born_radii is not None:
        raise ValueError("born_radii go with a fixed map, got a Cavity, which gives the Born energy itself")
    if medium.species and method not in ("auto", "newton"):
        raise ValueError(f"method {method!r} cannot keep an electrolyte away from the atoms; use method='auto'")
    return medium


def bulk_permittivity(medium: Medium) -> float:
    """That of the solvent, far from a membrane or a ball."""
    source = medium.permittivity.source
    bulk = source.outside if isinstance(source, DielectricSlab | DielectricSphere) else medium.permittivity.number
    if bulk is None:
        raise ValueError(
            "reference='water' needs a solvent that is a number, a DielectricSlab or a DielectricSphere, got a map "
            "whose bulk is not known; use reference='pose'"
        )
    return bulk


def without_fixed_maps(medium: Medium) -> Medium:
    """The same cavity and ions, in the bulk of the solvent."""
    assert medium.cavity is not None
    bulk = bulk_permittivity(medium)
    cavity = replace(medium.cavity, solvent=bulk)
    return replace(medium, permittivity=as_fixed_map("solvent", bulk), cavity=cavity, accessibility=None)


def _parse_focus(focus: Focus) -> Array | slice | None:
    """A private copy."""
    if focus is None or isinstance(focus, slice):
        return focus
    with suppress(ValueError):  # ragged rows
        given = np.array(focus)
        if given.ndim <= 1 and (given.dtype.kind in "biu" or not given.size):
            return given
    raise ValueError(f"focus must be indices of atoms, or a mask of them, got {focus!r:.60}")


class Structure(NamedTuple):
    """The atoms as they shape a medium: without their charges, and in arrays of its own."""

    positions: Array  # (atoms, 3), Å
    cell: UserCell
    numbers: Array  # (atoms,): atomic numbers
    radii: Array  # (atoms,), Å: the room that each takes from a solvent or its ions; zero if there is neither
    born_radii: Array  # (atoms,), Å; zero for a point charge
    widths: Array | None = None  # (atoms,), Å, as in `System`. The lattice takes a Gaussian for a point.

    def same_as(self, other: "Structure") -> bool:
        in_place = self.cell.same_as(other.cell) and np.array_equal(self.positions, other.positions)
        return in_place and self.has_atoms_of(other)

    def has_atoms_of(self, other: "Structure") -> bool:
        """Whether both have the same elements, with the same radii and in the same order."""
        own = (self.numbers, self.radii, self.born_radii, self.widths)
        theirs = (other.numbers, other.radii, other.born_radii, other.widths)
        return all(map(np.array_equal, own, theirs))  # type: ignore[arg-type]

    def extent(self, directions: Array) -> Extent:
        """How far the atoms reach along the unit vectors `directions` (open axes, 3)."""
        return extent_along(directions, self.positions - self.cell.origin, np.maximum(self.radii, self.born_radii))

    def only(self, atoms: Array) -> "Structure":
        """The part that a mask picks."""
        return Structure(
            self.positions[atoms], self.cell, self.numbers[atoms], self.radii[atoms], self.born_radii[atoms]
        )

    def strained(self, strain: Array) -> "Structure":
        """As ASE strains atoms: by the tensor `strain` (3, 3), about the origin of the coordinates."""
        deformation = np.eye(3) + strain
        cell = self.cell._replace(vectors=self.cell.vectors @ deformation)
        return self._replace(positions=self.positions @ deformation, cell=cell)


def structure_of(system: System, medium: Medium) -> Structure:
    """Give the atoms the radii that this medium asks for."""
    count = len(system.numbers)
    if medium.cavity and not count:
        raise ValueError("atoms must hold at least one atom, got none")
    if medium.focus is not None and not atom_mask("focus", medium.focus, count).any():
        raise ValueError(f"focus must hold some of the {count} atoms, got none; None makes the whole lattice fine")
    radii = np.zeros(count)
    if medium.cavity or medium.species:
        radii = system.radii_by("radii", medium.cavity.radii if medium.cavity else None)
    born_radii = np.zeros(count)
    if medium.born_radii is not None:
        born_radii = system.radii_by("born_radii", medium.born_radii)
        if system.widths is not None:  # A Gaussian has its own energy in the medium already.
            born_radii[system.widths > 0] = 0.0
    _refuse_huge_radii(system, "born_radii", born_radii)
    _refuse_huge_radii(system, "radii", radii)
    if medium.cavity:
        _refuse_tiny_radii(radii, medium.spacing)
        _refuse_huge_radii(system, "radii plus probe", radii + medium.cavity.probe, _MOST_WIDENED_OVERLAP)
    if medium.species:
        reaches = radii + max(medium.ion_radii)
        _refuse_huge_radii(system, "radii plus ion_radius", reaches, _MOST_WIDENED_OVERLAP)
    cell = UserCell(*(part.copy() for part in system.cell))
    return Structure(system.positions.copy(), cell, system.numbers.copy(), radii, born_radii, system.widths)


def _refuse_tiny_radii(radii: Array, spacing: float | None) -> None:
    """Refuse a cavity whose atoms are all smaller than any real one, unless a fine `spacing` says it is meant."""
    largest = radii.max()
    is_resolved = spacing is not None and spacing < largest
    if 0 < largest < _LARGEST_RADIUS_IN_NANOMETRES and not is_resolved:
        raise ValueError(
            f"radii must be in Å, got at most {largest:g}, for atom {radii.argmax()}; if atoms so small are meant, "
            "give a spacing below that"
        )


def _refuse_huge_radii(system: System, name: str, radii: Array, most_overlap: float = _MOST_OVERLAP) -> None:
    """Refuse spheres that overlap as no molecule's do. Their surface would take all memory, and mean nothing.

    A large radius alone is no fault, for it may be a colloid's.
    """
    if radii.max(initial=0) <= _LARGEST_USUAL_RADIUS:
        return
    cell = system.cell
    open_sizes = extent_along(cell.open_directions(), system.positions, radii).sizes
    room = abs(np.linalg.det(cell.complete_vectors())) * open_sizes.prod()
    overlap = 4 / 3 * np.pi * (radii**3).sum() / room
    if overlap > most_overlap:
        raise ValueError(
            f"{name} must be in Å, got {radii.max():g} for atom {radii.argmax()}: the spheres would fill the space "
            f"{overlap:.2g} times over, and the limit is {most_overlap}"
        )
