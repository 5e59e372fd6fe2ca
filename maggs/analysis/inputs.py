"""Takes atoms, charges, positions, elements and bonds from an MDAnalysis universe, and checks them."""

from collections.abc import Sequence

import numpy as np
from ase.data import atomic_masses
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.core.groups import Atom
from numpy.typing import ArrayLike

from maggs._checks import finite_array
from maggs._types import Array
from maggs.analysis.reading import Frame
from maggs.io import guess_atomic_number, is_amino_acid, is_dummy_mass, natural_masses

# A mass names an element if it is this near to the element's, and is not too light. United atoms match no element
# so closely, and keep the guess from their names. All are in atomic mass units.
_MASS_TOLERANCE = 0.006
_LEAST_TELLING_MASS = 5
_HYDROGEN_MASS = 1.008
_HYDROGEN_MASS_TOLERANCE = 0.01


def atom_group(name: str, given: AtomGroup | Universe, universe: Universe | None = None) -> AtomGroup:
    """Check the user's argument `name`, and return its atoms as an AtomGroup.

    It may be a group, an atom, a list of atoms, or anything with `atoms`, such as a universe. It must not be empty,
    and must come from `universe` if one is given.
    """
    if isinstance(given, Atom):
        given = AtomGroup([given])
    elif isinstance(given, list | tuple) and given and isinstance(given[0], Atom):
        given = AtomGroup(list(given))
    if not isinstance(getattr(given, "atoms", None), AtomGroup):
        raise ValueError(f"{name} must be an MDAnalysis AtomGroup, got {type(given).__name__}")
    group = given if isinstance(given, AtomGroup) else given.atoms
    if not len(group):
        raise ValueError(f"{name} must hold at least one atom, got an empty selection")
    if universe is not None and group.universe is not universe:
        raise ValueError(f"{name} must come from the same Universe as the charges, got another")
    return group


def is_updating(selection: object) -> bool:
    """Whether this is a selection that MDAnalysis makes anew in each frame."""
    return hasattr(selection, "update_selection")


def given_charges(group: AtomGroup, given: ArrayLike | None) -> Array | None:
    """Check the user's charges, which are for the group or for its whole universe. None stays None.

    The result has a charge for every atom of the universe, so that a selection may change from frame to frame.
    """
    if given is None:
        return None
    all_atoms = group.universe.atoms
    values = finite_array("charges", given)
    # A group of all atoms in another order gets its charges in that order.
    is_reordered = len(group) == len(all_atoms) and (group.ix != all_atoms.ix).any()
    if values.shape == (len(all_atoms),) and not is_reordered:
        return values.copy()
    if values.shape != (len(group),) or is_updating(group):
        raise ValueError(
            f"charges must hold one number for each of the {len(all_atoms)} atoms, or for each of a fixed "
            f"selection's {len(group)}, got shape {values.shape}"
        )
    charges = np.zeros(len(all_atoms))
    charges[group.ix] = values
    return charges


def frame_charges(frame: Frame, given: Array | None) -> Array:
    """The charges in e of all atoms of the universe: those given, or else the frame's. Absent atoms have none."""
    if given is None and frame.charges is None:
        raise ValueError(
            "the files have no charges; use a topology that has (TPR, ITP, PSF, PRMTOP, PQR, MOL2, or LAMMPS data, "
            "perhaps with --atom-style), or give them separately with charges= (in the command, --charges)"
        )
    charges = finite_array("charges", frame.charges) if given is None else given
    return charges if frame.present is None else charges * frame.present


def atoms_in(frame: Frame, group: AtomGroup) -> Array:
    """The indices in the universe of those of a group's atoms that the frame has."""
    return group.ix if frame.present is None else group.ix[frame.present[group.ix]]


def frame_positions(frame: Frame, atoms: Array) -> Array:
    """A copy of the positions of the atoms with these indices, (atoms, 3) in Å. They must be finite."""
    return finite_array(f"the positions in frame {frame.number}", frame.positions.take(atoms, axis=0))


def element_numbers(group: AtomGroup, stated: Array) -> Array:
    """Atomic numbers: the `stated` ones, which are for the whole universe, else from masses, else from names.

    Zero marks no element.
    """
    names = _labels(group, "names")
    residues = _labels(group, "resnames")
    guessed = np.array([guess_atomic_number(name, residue) for name, residue in zip(names, residues, strict=True)])
    all_atoms = group.universe.atoms
    masses = _stated_masses(all_atoms)
    if masses is not None:
        _correct_by_masses(guessed, natural_masses(masses, local_bonds(all_atoms))[group.ix], residues)
    numbers = np.where(stated[group.ix] > 0, stated[group.ix], guessed)
    return np.where(_dummy_masses(group), 0, numbers)


def _correct_by_masses(numbers: Array, masses: Array, residues: Sequence[str]) -> None:
    """Correct, in place, the atomic numbers that were guessed from names, wherever a mass tells more."""
    for mass in np.unique(masses):
        differences = np.abs(atomic_masses[1:] - mass)
        if differences.min() < _MASS_TOLERANCE and mass > _LEAST_TELLING_MASS:
            numbers[masses == mass] = 1 + differences.argmin()
    has_hydrogen_mass = np.abs(masses - _HYDROGEN_MASS) < _HYDROGEN_MASS_TOLERANCE
    numbers[(numbers == 0) & has_hydrogen_mass] = 1
    # A site without mass is no element. But GROMACS can take away the mass of hydrogens, and of some of an amino
    # acid's other atoms, and those stay atoms.
    for site in np.flatnonzero((masses == 0) & (numbers > 1)).tolist():
        if not is_amino_acid(residues[site]):
            numbers[site] = 0


def sizeless_sites(group: AtomGroup, numbers: Array) -> Array:
    """A mask of the sites that are no atoms, and so take no room. `numbers` are the group's `element_numbers`."""
    return _dummy_masses(group) | (virtual_sites(group) & (numbers == 0))


def virtual_sites(group: AtomGroup) -> Array:
    """A mask of the sites to which the topology itself gives no mass."""
    masses = _stated_masses(group)
    return np.zeros(len(group), bool) if masses is None else masses == 0


def local_bonds(group: AtomGroup) -> Array:
    """The bonds within a group, as pairs of indices into the group; shape (bonds, 2)."""
    bonds = getattr(group.universe._topology, "bonds", None)  # group.bonds builds an object for every bond
    all_pairs = np.array([] if bonds is None else bonds.values, int).reshape(-1, 2)
    index_in_group = np.full(len(group.universe.atoms), -1)
    index_in_group[group.ix] = np.arange(len(group))
    pairs = index_in_group[all_pairs]
    return pairs[(pairs >= 0).all(axis=1)]


def _labels(group: AtomGroup, attribute: str) -> Sequence[str]:
    """A text attribute of each atom, such as "names". All are empty if the topology lacks it."""
    return getattr(group, attribute, [""] * len(group))


def _dummy_masses(group: AtomGroup) -> Array:
    """A mask of the sites that only carry mass for a group whose hydrogens GROMACS has made virtual."""
    labels = zip(_labels(group, "names"), _labels(group, "resnames"), strict=True)
    return np.array([name.startswith("M") and is_dummy_mass(name, residue) for name, residue in labels])


def _stated_masses(group: AtomGroup) -> Array | None:
    """The masses, if the topology states them. MDAnalysis's guesses will not do, since a failed one is zero too."""
    masses = getattr(group.universe._topology, "masses", None)
    if masses is None or np.any(masses.is_guessed):
        return None
    return group.masses
