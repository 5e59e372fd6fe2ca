"""What the analyses take from a universe, checked."""

import numpy as np
from ase.data import atomic_masses, atomic_numbers
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.core.groups import Atom
from numpy.typing import ArrayLike

from maggs._checks import finite_array
from maggs._types import Array
from maggs.analysis.reading import Frame
from maggs.io import guess_atomic_number, is_amino_acid, is_dummy_mass


def atom_group(name: str, given: AtomGroup | Universe, universe: Universe | None = None) -> AtomGroup:
    """The atoms of a universe, or of a group that is not empty and, if one is given, from `universe`."""
    if isinstance(given, Atom) or (isinstance(given, list | tuple) and given and isinstance(given[0], Atom)):
        given = AtomGroup([given] if isinstance(given, Atom) else list(given))
    if not isinstance(getattr(given, "atoms", None), AtomGroup):
        raise ValueError(f"{name} must be an MDAnalysis AtomGroup, got {type(given).__name__}")
    group = given if isinstance(given, AtomGroup) else given.atoms
    if not len(group):
        raise ValueError(f"{name} must hold at least one atom, got an empty selection")
    if universe is not None and group.universe is not universe:
        raise ValueError(f"{name} must come from the same Universe as the charges, got another")
    return group


def given_charges(group: AtomGroup, given: ArrayLike | None) -> Array | None:
    """A charge for every atom of the universe, so that a selection may change from frame to frame."""
    everything = group.universe.atoms
    if given is None:
        return None
    values = finite_array("charges", given)
    if values.shape == (len(everything),) and (len(group) != len(everything) or (group.ix == everything.ix).all()):
        return values.copy()
    if values.shape != (len(group),) or hasattr(group, "update_selection"):
        raise ValueError(
            f"charges must hold one number for each of the {len(everything)} atoms, or for each of a fixed "
            f"selection's {len(group)}, got shape {values.shape}"
        )
    charges = np.zeros(len(everything))
    charges[group.ix] = values
    return charges


def frame_charges(frame: Frame, given: Array | None) -> Array:
    """Of all atoms. Those that a frame lacks have none."""
    if given is None and frame.charges is None:
        raise ValueError(
            "the files have no charges; use a topology that has (TPR, ITP, PSF, PRMTOP, PQR, MOL2, or LAMMPS data, "
            "perhaps with --atom-style), or give them separately with charges= (in the command, --charges)"
        )
    charges = finite_array("charges", frame.charges) if given is None else given
    return charges if frame.present is None else charges * frame.present


def atoms_in(frame: Frame, group: AtomGroup) -> Array:
    """The indices of a group's atoms that the frame has."""
    return group.ix if frame.present is None else group.ix[frame.present[group.ix]]


def frame_positions(frame: Frame, atoms: Array) -> Array:
    return finite_array(f"the positions in frame {frame.number}", frame.positions.take(atoms, axis=0))


def element_numbers(group: AtomGroup) -> Array:
    """Atomic numbers from the topology's elements, else from masses, else from names. Zero marks no element."""
    blank, masses = [""] * len(group), _stated_masses(group)
    labels = list(zip(*(getattr(group, name, blank) for name in ("names", "resnames")), strict=True))
    numbers = np.array([guess_atomic_number(*names) for names in labels])
    if masses is not None:
        # United atoms and repartitioned hydrogens match no element so closely, and keep the guess from their names.
        for mass in np.unique(masses):
            offsets = np.abs(atomic_masses[1:] - mass)
            if offsets.min() < 0.006 and mass > 5:
                numbers[masses == mass] = 1 + offsets.argmin()
        numbers[(numbers == 0) & (np.abs(masses - 1.008) < 0.01)] = 1
        # GROMACS can take the mass of hydrogens, and of some of an amino acid's other atoms, but they stay atoms.
        for site in np.flatnonzero((masses == 0) & (numbers > 1)):
            numbers[site] *= is_amino_acid(labels[site][1])
    stated = np.array([atomic_numbers.get(element.capitalize(), 0) for element in getattr(group, "elements", blank)])
    return np.where(_dummy_masses(group), 0, np.where(stated > 0, stated, numbers))


def sizeless_sites(group: AtomGroup) -> Array:
    """A mask of the sites that are no atoms, and so take no room."""
    return _dummy_masses(group) | (virtual_sites(group) & (element_numbers(group) == 0))


def _dummy_masses(group: AtomGroup) -> Array:
    names, residues = (getattr(group, name, [""] * len(group)) for name in ("names", "resnames"))
    return np.array([name[:1] == "M" and is_dummy_mass(name, home) for name, home in zip(names, residues, strict=True)])


def _stated_masses(group: AtomGroup) -> Array | None:
    masses = getattr(group.universe._topology, "masses", None)
    return None if masses is None or np.any(masses.is_guessed) else group.masses


def virtual_sites(group: AtomGroup) -> Array:
    """A mask of the sites to which the topology itself gives no mass; a failed guess is zero too."""
    masses = _stated_masses(group)
    return np.zeros(len(group), bool) if masses is None else masses == 0


def local_bonds(group: AtomGroup) -> Array:
    """The bonds within a group, as pairs of places in it."""
    bonds = getattr(group.universe._topology, "bonds", None)  # group.bonds builds an object for every bond
    place = np.full(len(group.universe.atoms), -1)
    place[group.ix] = np.arange(len(group))
    pairs = place[np.array([] if bonds is None else bonds.values, int).reshape(-1, 2)]
    return pairs[(pairs >= 0).all(axis=1)]
