"""Solvation and binding energies in one call."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media import Cavity, Electrolyte, Medium, MediumResult, MediumSum, System, read_atoms
from maggs.particles import CoulombSum, parse_exclusions

_COULOMB_ACCURACY = 1e-7  # a binding energy is a small difference of large sums


class Binding(NamedTuple):
    energy: float
    by_atom: Array | None  # half of each charge times the change of its potential


class Solvent:
    """A cavity and an electrolyte, with the calculator's defaults and no forces."""

    def __init__(self, cavity: Cavity, electrolyte: Electrolyte | None, spacing: float | None, padding: float) -> None:
        if not isinstance(cavity, Cavity):
            raise ValueError(f"cavity must be a maggs.Cavity, got {type(cavity).__name__}")
        self._cavity, medium = cavity, Medium(replace(cavity, radii=None), electrolyte, spacing, padding)
        self._sum = MediumSum(medium, None, np.zeros(3), 1e-4, parse_exclusions(None), "auto")

    def solvate(self, system: System) -> MediumResult:
        return self._sum.evaluate(self._sized(system), forces=False)

    def bind(self, whole: System, solvated: MediumResult, part: Array, by_atom: bool = False) -> Binding:
        """Right after `solvate(whole)`, whose lattice the two partners then share. `part` is a mask."""
        whole, coulomb = self._sized(whole), CoulombSum(_COULOMB_ACCURACY, COULOMB / self._cavity.solute)
        energy, potentials = 0.0, np.zeros(len(part))
        for sign, atoms in ((1, np.ones(len(part), bool)), (-1, part), (-1, ~part)):
            system = whole.only(atoms)
            solvated = solvated if sign > 0 else self._sum.evaluate(system, keep=True, forces=False)
            direct = coulomb.evaluate(system.positions, system.charges, system.cell.vectors, system.cell.pbc)
            energy += sign * (direct.energy + solvated.reaction_energy)
            if by_atom:
                potentials[atoms] += sign * (direct.potentials + solvated.reaction_potentials())
        return Binding(energy, 0.5 * whole.charges * potentials if by_atom else None)

    def _sized(self, system: System) -> System:
        return system._replace(radii=system.radii_by("radii", self._cavity.radii), lost_radii=False)


def solvation_energy(
    atoms: Atoms,
    cavity: Cavity,
    electrolyte: Electrolyte | None = None,
    spacing: float | None = None,
    *,
    padding: float = 10.0,
) -> float:
    """The energy of the atoms in `cavity`, less that in a uniform medium of the solute's permittivity, in eV."""
    return Solvent(cavity, electrolyte, spacing, padding).solvate(read_atoms(atoms)).reaction_energy


def binding_energy(
    atoms: Atoms, part: ArrayLike, cavity: Cavity, electrolyte: Electrolyte | None = None, spacing: float | None = None
) -> float:
    """The energy of the atoms in `cavity`, less those of `part` alone and of the rest alone, in eV.

    It holds the Coulomb energy between the two in the solute's permittivity, and the change of the solvation energy.
    All three are solved in place on one lattice, so that most of its error cancels.

    Args:
        atoms: the complex.
        part: one partner, as indices or a mask.
        cavity: its radii belong to the atoms of the complex.
        electrolyte: a reservoir of mobile ions.
        spacing: of the lattice, in Å. The default is chosen for the complex.
    """
    whole, chosen, solvent = (
        read_atoms(atoms),
        partner_mask(part, len(atoms)),
        Solvent(cavity, electrolyte, spacing, 10.0),
    )
    if electrolyte is not None and any(electrolyte.counts.values()):
        raise ValueError("electrolyte must be a reservoir, since counts belong to no one partner; give concentrations")
    return solvent.bind(whole, solvent.solvate(whole), chosen).energy


def partner_mask(part: ArrayLike, count: int) -> Array:
    given, mask = np.arange(count)[part] if isinstance(part, slice) else np.asarray(part), np.zeros(count, bool)
    is_mask = given.dtype.kind == "b" and given.shape == (count,)
    are_indices = given.dtype.kind in "iu" and given.ndim <= 1 and ((-count <= given) & (given < count)).all()
    if given.size and not (is_mask or are_indices):
        raise ValueError(f"part must be indices of the {count} atoms, or a mask of that length, got {part!r:.60}")
    if given.size:
        mask[given] = True
    if are_indices and mask.sum() < given.size:
        raise ValueError(f"part must name each atom once, got {part!r:.60}; a mask must hold True and False")
    if mask.all() or not mask.any():
        raise ValueError(f"part must hold some of the {count} atoms and leave some, got {mask.sum()}")
    return mask
