"""Solvation and binding energies in one call."""

from collections.abc import Iterator
from typing import NamedTuple

from ase import Atoms
from numpy.typing import ArrayLike

from maggs._checks import atom_mask, one_of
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
    response_in_bulk,
    response_of_part,
)
from maggs.particles import parse_exclusions

_COULOMB_ACCURACY = 1e-7  # a binding energy is a small difference of large sums
SAME_ATOM = 0.5  # Å; atoms of two partners that are nearer than this are taken to be the same
REFERENCES = ("pose", "water")  # where a free ligand is: where it is bound, or in the bulk of the solvent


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
    reference: str = "pose",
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
        reference: in a membrane, where `part` is when it is alone: in its bound "pose", or in bulk "water".
    """
    mask = partner_mask(part, len(atoms))
    refuse_counts(electrolyte)
    one_of("reference", reference, REFERENCES)
    return bind(solvate(atoms, cavity, electrolyte, spacing, focus=focus), mask, reference=reference).energy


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


def bind(whole: Response, part: Array, with_potentials: bool = False, reference: str = "pose") -> Binding:
    """From the response to a complex, and the mask of the ligand."""
    coulomb = direct_coulomb_sum(_COULOMB_ACCURACY, parse_exclusions(None))
    together = TotalEnergy(whole, coulomb)
    energy = together.energy
    potentials = together.potentials() if with_potentials else None
    for partner, response in partner_responses(whole, part, reference):
        alone = TotalEnergy(response, coulomb)
        energy -= alone.energy
        if potentials is not None:
            potentials[partner] -= alone.potentials()
        del alone, response  # before the next one is made
    return Binding(energy, potentials)


def partner_responses(whole: Response, ligand: Array, reference: str) -> Iterator[tuple[Array, Response]]:
    """The mask of each partner, with the response to it alone. Both are solved on the nodes of the complex."""
    yield ligand, response_in_bulk(whole, ligand) if reference == "water" else response_of_part(whole, ligand)
    yield ~ligand, response_of_part(whole, ~ligand)


def refuse_counts(electrolyte: Electrolyte | None) -> None:
    if isinstance(electrolyte, Electrolyte) and any(electrolyte.counts.values()):
        raise ValueError("electrolyte must be a reservoir, since counts belong to no one partner; give concentrations")


def check_cavity(cavity: Cavity) -> None:
    if not isinstance(cavity, Cavity):
        raise ValueError(f"cavity must be a maggs.Cavity, got {type(cavity).__name__}")


def partner_mask(part: ArrayLike, count: int) -> Array:
    """A mask of `count` atoms, from indices, a slice or a mask. It must pick some atoms and leave some."""
    mask = atom_mask("part", part, count)
    if mask.all() or not mask.any():
        raise ValueError(f"part must hold some of the {count} atoms and leave some, got {mask.sum()}")
    return mask
