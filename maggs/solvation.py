"""Solvation and binding energies in one call."""

from dataclasses import replace

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media import Cavity, Electrolyte, Medium, MediumSum, radii_of_atoms, read_atoms
from maggs.particles import CoulombSum, parse_exclusions

_COULOMB_ACCURACY = 1e-7  # a binding energy is a small difference of large sums


def solvation_energy(
    atoms: Atoms,
    cavity: Cavity,
    electrolyte: Electrolyte | None = None,
    spacing: float | None = None,
    *,
    padding: float = 10.0,
) -> float:
    """The energy of the atoms in `cavity`, less that in a uniform medium of the solute's permittivity, in eV."""
    return (
        _solvent(_cavity(cavity), electrolyte, spacing, padding)
        .evaluate(read_atoms(atoms), forces=False)
        .reaction_energy
    )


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
    whole, chosen = read_atoms(atoms), _mask(part, len(atoms))
    whole = whole._replace(radii=radii_of_atoms("radii", _cavity(cavity).radii, whole.numbers, whole.radii))
    solvent = _solvent(replace(cavity, radii=None), electrolyte, spacing)
    if solvent.medium.has_counts:
        raise ValueError("electrolyte must be a reservoir, since counts belong to no one partner; give concentrations")
    coulomb, energies = CoulombSum(_COULOMB_ACCURACY, COULOMB / cavity.solute), []
    for system in (whole, whole.only(chosen), whole.only(~chosen)):
        direct = coulomb.evaluate(system.positions, system.charges, system.cell.vectors, system.cell.pbc).energy
        energies.append(direct + solvent.evaluate(system, keep=system is not whole, forces=False).reaction_energy)
    return float(energies[0] - energies[1] - energies[2])


def _solvent(
    cavity: Cavity, electrolyte: Electrolyte | None, spacing: float | None, padding: float = 10.0
) -> MediumSum:
    """With the calculator's defaults."""
    return MediumSum(
        Medium(cavity, electrolyte, spacing, padding), None, np.zeros(3), 1e-4, parse_exclusions(None), "auto"
    )


def _cavity(cavity: Cavity) -> Cavity:
    if not isinstance(cavity, Cavity):
        raise ValueError(f"cavity must be a maggs.Cavity, got {type(cavity).__name__}")
    return cavity


def _mask(part: ArrayLike, count: int) -> Array:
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
