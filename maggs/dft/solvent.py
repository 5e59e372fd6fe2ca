"""The medium round an electron density: its defaults, its checks, and its response at one geometry after another."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.data import vdw_radii
from ase.data.vdw_alvarez import vdw_radii as alvarez_radii

from maggs._checks import tell_user, warn_user
from maggs._types import Array
from maggs.media import (
    Cavity,
    Continuum,
    Electrolyte,
    Memory,
    Permittivity,
    Response,
    Surroundings,
    as_fixed_map,
    choose_lattice,
    continuum_in,
    depths_within,
    memory_of,
    read_geometry,
    read_medium,
    structure_of,
    without_tiles,
)

DEFAULT_SPACING = 0.275  # Å. It is fixed, so each geometry's lattice has its nodes at the same points.
_WIDEST_SPACING = 0.6  # Å
_ROOM = 1.0  # Å beyond the spheres, where the lattice still has its full spacing for the density's tail
_HYDROGEN_RADIUS = 1.1  # Å, as in PySCF's PCM
_RADIUS_OF_OTHERS = 2.0  # Å
_MOST_OUTSIDE, _MOST_OUTSIDE_PER_ATOM = 0.35, 0.1  # electrons. An anion may have the first again for each charge.
_LEAST_NET_CHARGE = 1e-3  # e


class DefaultCavity(NamedTuple):
    """What the user need not give. Each program's is close to its own solvent model."""

    scale: float  # of the van der Waals radii
    probe: float  # Å


AS_IN_PCM = DefaultCavity(1.2, 0.0)
# The scale is fitted to GPAW's own energy of water. The probe keeps the solvent out of a slab's interstices.
AS_IN_GPAW = DefaultCavity(1.1, 1.4)


def default_radii(numbers: Array, scale: float = AS_IN_PCM.scale) -> Array:
    """The van der Waals radii times the `scale`, (atoms,), in Å. A ghost atom, of number 0, has none."""
    by_element = np.full(119, _RADIUS_OF_OTHERS)
    for table in (alvarez_radii, vdw_radii):  # The later one, which is Bondi's where he gave a value, wins.
        known = np.flatnonzero(np.isfinite(table))
        by_element[known] = table[known]
    by_element[:2] = 0.0, _HYDROGEN_RADIUS
    return scale * by_element[numbers]


class DensitySolvent:
    """A cavity and its ions, which `move_to` lays round some atoms, and `solve` asks about their density.

    A `permittivity` that is a number is that of the solvent round the `default` cavity. A fixed map is
    the whole medium, and must leave room for the density itself.
    """

    # Of the last `move_to`:
    _atoms: Atoms
    _points: Array  # (n, 3), Å
    _screening: Array  # (n,): how much of a charge at each point the solvent screens
    _charges: Array  # (n,), e: of the last `solve`

    def __init__(
        self, permittivity: Permittivity, electrolyte: Electrolyte | None, spacing: float | None, default: DefaultCavity
    ) -> None:
        if not isinstance(permittivity, Cavity):
            if as_fixed_map("permittivity", permittivity).number is not None:
                permittivity = Cavity(solute=1.0, solvent=permittivity, probe=default.probe)
            else:  # Spheres of no size leave the map as it is, and make the reference state a vacuum.
                permittivity = Cavity(radii=0.0, solute=1.0, solvent=permittivity, probe=0.0)
        elif permittivity.solute != 1:
            tell_user(
                f"the electrons polarise themselves, so the cavity gets solute=1 in place of {permittivity.solute:g}"
            )
            permittivity = replace(permittivity, solute=1.0)
        spacing = DEFAULT_SPACING if spacing is None else spacing
        self.medium = read_medium(permittivity, electrolyte, spacing)
        if spacing > _WIDEST_SPACING:
            warn_user(f"a spacing of {spacing:g} Å cannot resolve the surface round a density; use 0.4 or less")
        self._scale = default.scale
        self._continuum: Continuum | None = None
        self._has_checked = False

    @property
    def is_uniform(self) -> bool:
        """Whether the solvent is the same everywhere, so that it has all the atoms' symmetry."""
        return self.medium.permittivity.number is not None and self.medium.accessibility is None

    def move_to(self, atoms: Atoms, points: Array) -> None:
        """Shape the cavity round these atoms, for charges at these `points` (n, 3), in Å."""
        atoms = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=atoms.pbc)
        atoms.new_array("radii", default_radii(atoms.numbers, self._scale))
        structure = structure_of(read_geometry(atoms), self.medium)
        # A composite lattice's tiles end too close to the atoms for the tail of a density.
        lattice = without_tiles(choose_lattice(self.medium, structure, room=_ROOM))
        # The usual warning is of point charges near the surface. A density has its own check, in `solve`.
        memory = Memory(has_warned=True) if self._continuum is None else memory_of(self._continuum)
        self._continuum = continuum_in(Surroundings(self.medium, lattice), structure, memory)
        is_outside = depths_within(points, structure.positions, structure.radii, structure.cell) == 0
        self._screening = is_outside * (1 - 1 / self.medium.permittivity.values(list(points.T), structure.cell))
        self._atoms, self._points = atoms, points

    def solve(self, charges: Array) -> Response:
        """The response to these `charges` (n,), in e, of which the electrons' are negative."""
        assert self._continuum is not None
        self._charges = charges
        if not self._has_checked:  # Later trials of a self-consistent field may stray, so its caller checks the last.
            self.require_density_inside()
            self._has_checked = True
        return self._continuum.solve(charges, self._points)

    def require_density_inside(self) -> None:
        """Refuse the last charges if too many of their electrons lie in the solvent."""
        outside = -float(np.minimum(self._charges, 0) @ self._screening)
        extra_electrons = max(-float(self._charges.sum()), 0.0)
        if outside > _MOST_OUTSIDE * (1 + extra_electrons) + _MOST_OUTSIDE_PER_ATOM * len(self._atoms):
            raise ValueError(
                f"the cavity must hold nearly all of the density, got {outside:.2g} electrons outside it, where the "
                "solvent would draw out more; give the atoms larger radii, and a map as Cavity(solvent=map)"
            )

    def refuse_unbalanced(self, pbc: Array, charge: float) -> None:
        """A periodic system with this net `charge` (e) needs ions."""
        if pbc.any() and abs(charge) > _LEAST_NET_CHARGE and not self.medium.species:
            raise ValueError(
                f"a periodic system of charge {charge:g} needs ions to balance it, got none; give an electrolyte, such "
                "as maggs.Electrolyte({+1: 1.0, -1: 1.0}), or for a molecule set pbc=False"
            )
