"""Solvation and binding energies in one call."""

from typing import NamedTuple

from ase import Atoms
from numpy.typing import ArrayLike

from maggs._checks import atom_mask
from maggs._types import Array
from maggs.media import (
    Cavity,
    Continuum,
    Electrolyte,
    Focus,
    Response,
    TotalEnergy,
    direct_coulomb_sum,
    read_atoms,
    response_of_part,
)
from maggs.particles import parse_exclusions

_COULOMB_ACCURACY = 1e-7  # a binding energy is a small difference of large sums


class Binding(NamedTuple):
    """What changes as two partners come together."""

    energy: float  # eV
    potentials: Array | None  # (atoms,), V: the change of the whole potential at each atom


def solvation_energy(
    atoms: Atoms,
    cavity: Cavity,
    electrolyte: Electrolyte | None = None,
    spacing: float | None = None,
    *,
    padding: float = 10.0,
    focus: Focus = None,
) -> float:
    """The energy of the atoms in `cavity`, less that in a uniform medium of the solute's permittivity, in eV.

    The arguments are those of `Continuum`, which is quicker for several sets of charges.
    """
    return solvate(atoms, cavity, electrolyte, spacing, padding, focus).energy


def binding_energy(
    atoms: Atoms,
    part: ArrayLike,
    cavity: Cavity,
    electrolyte: Electrolyte | None = None,
    spacing: float | None = None,
    *,
    focus: Focus = None,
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
        focus: the atoms round which the lattice has that spacing, as in `Continuum`. For a ligand, give `part` again.
    """
    mask = partner_mask(part, len(atoms))
    if isinstance(electrolyte, Electrolyte) and any(electrolyte.counts.values()):
        raise ValueError("electrolyte must be a reservoir, since counts belong to no one partner; give concentrations")
    return bind(solvate(atoms, cavity, electrolyte, spacing, focus=focus), mask).energy


def solvate(
    atoms: Atoms,
    cavity: Cavity,
    electrolyte: Electrolyte | None,
    spacing: float | None,
    padding: float = 10.0,
    focus: Focus = None,
) -> Response:
    """The solvent's response to the atoms' own charges."""
    check_cavity(cavity)
    charges = read_atoms(atoms).charges  # first, so that missing charges are refused before the costly set-up
    return Continuum(atoms, cavity, electrolyte, spacing, padding=padding, focus=focus).solve(charges)


def bind(whole: Response, part: Array, with_potentials: bool = False) -> Binding:
    """From the response to a complex, and the mask of one partner. Each partner is solved on the complex's lattice."""
    coulomb = direct_coulomb_sum(_COULOMB_ACCURACY, parse_exclusions(None))
    together = TotalEnergy(whole, coulomb)
    energy = together.energy
    potentials = together.potentials() if with_potentials else None
    for partner in (part, ~part):
        alone = TotalEnergy(response_of_part(whole, partner), coulomb)
        energy -= alone.energy
        if potentials is not None:
            potentials[partner] -= alone.potentials()
        del alone  # before the next one is made
    return Binding(energy, potentials)


def check_cavity(cavity: Cavity) -> None:
    if not isinstance(cavity, Cavity):
        raise ValueError(f"cavity must be a maggs.Cavity, got {type(cavity).__name__}")


def partner_mask(part: ArrayLike, count: int) -> Array:
    """A mask of `count` atoms, from indices, a slice or a mask. It must pick some atoms and leave some."""
    mask = atom_mask("part", part, count)
    if mask.all() or not mask.any():
        raise ValueError(f"part must hold some of the {count} atoms and leave some, got {mask.sum()}")
    return mask
