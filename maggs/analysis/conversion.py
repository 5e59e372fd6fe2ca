"""Turns an MDAnalysis AtomGroup into what the calculator takes: ASE atoms, and the exclusions among them."""

import numpy as np
from ase import Atoms
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike
from scipy import sparse

from maggs._checks import finite_number
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.reading import Frame, Reading


def to_atoms(atomgroup: AtomGroup, scale_14: float = 1.0, charges: ArrayLike | None = None) -> tuple[Atoms, Array]:
    """Return the current frame as ASE atoms with charges, and the `exclusions` for `MaggsCalculator`.

    Atoms one or two bonds apart are excluded. A virtual site without bonds counts as the nearest atom of its residue.

    Args:
        atomgroup: the atoms.
        scale_14: the share of their interaction that atoms three bonds apart keep: 1 for CHARMM, 0.5 for OPLS and
            1/1.2 for AMBER.
        charges: one for each atom of the group or of the universe, in e, in place of the files'.

    Returns:
        The atoms, and an array of shape (pairs, 3). Each row holds two atoms' indices and the share that they keep.
    """
    group = inputs.atom_group("atomgroup", atomgroup)
    reading = Reading(group.universe)
    frame = reading.current()
    all_charges = inputs.frame_charges(frame, inputs.given_charges(group, charges))
    if frame.present is not None:
        group = group[frame.present[group.ix]]
    atoms = plain_atoms(group, reading, frame, all_charges)
    atoms.cell = frame.cell
    atoms.pbc = frame.periodic_axes()
    if not hasattr(group.universe._topology, "bonds") and len(group) > group.n_residues:
        raise ValueError("exclusions need bonds, got a topology without; call atomgroup.guess_bonds() first")
    return atoms, _bonded_exclusions(group, atoms, finite_number("scale_14", scale_14))


def plain_atoms(group: AtomGroup, reading: Reading, frame: Frame, charges: Array) -> Atoms:
    """The group as ASE atoms without a cell, with the files' radii if they have any.

    `charges` holds one for every atom of the universe.
    """
    numbers = inputs.element_numbers(group, reading.atomic_numbers())
    positions = inputs.frame_positions(frame, group.ix)
    atoms = Atoms(numbers, positions, charges=charges[group.ix])
    radii = reading.radii()
    if radii is not None:
        atoms.new_array("radii", radii[group.ix])
    return atoms


def _bonded_exclusions(group: AtomGroup, atoms: Atoms, scale_14: float) -> Array:
    """Rows (i, j, share) for the pairs within two bonds, and unless `scale_14` is 1, for those three bonds apart."""
    count = len(group)
    bonds = inputs.local_bonds(group)
    hosts = _host_atoms(group, atoms, bonds)

    # The n-th power of this matrix is non-zero for the pairs that are at most n bonds apart.
    bonded = sparse.csr_array((np.ones(len(bonds)), bonds.T), shape=(count, count))
    within_one = bonded + bonded.T + sparse.eye_array(count)
    within_two = within_one @ within_one
    excluded = _pairs_through_hosts(within_two, hosts)
    rows = _exclusion_rows(excluded, 0.0)
    if scale_14 == 1:
        return rows
    three_apart = _pairs_through_hosts(within_two @ within_one, hosts) != excluded
    return np.vstack([rows, _exclusion_rows(three_apart, scale_14)])


def _host_atoms(group: AtomGroup, atoms: Atoms, bonds: Array) -> Array:
    """For each atom, the index of the atom whose bonds count as its own.

    That is the atom itself, except for a virtual site without bonds, which takes the nearest real atom of its residue.
    """
    hosts = np.arange(len(group))
    is_virtual = inputs.virtual_sites(group)
    residues = group.resindices
    real_atoms = sparse.csr_array((~is_virtual, (residues, hosts)))  # a row for each residue
    real_atoms.eliminate_zeros()
    cell = atoms.cell.complete().array
    inverse = np.linalg.inv(cell)
    for site in np.setdiff1d(np.flatnonzero(is_virtual), bonds):
        residue = residues[site]
        candidates = real_atoms.indices[real_atoms.indptr[residue] : real_atoms.indptr[residue + 1]]
        if len(candidates):
            offsets = atoms.positions[candidates] - atoms.positions[site]
            offsets -= (np.round(offsets @ inverse) * atoms.pbc) @ cell
            hosts[site] = candidates[np.argmin((offsets**2).sum(axis=1))]
    return hosts


def _pairs_through_hosts(connected: sparse.sparray, hosts: Array) -> sparse.sparray:
    """A boolean matrix of the pairs i < j whose hosts have a non-zero entry in `connected`."""
    by_atom = connected.tocsr()[hosts][:, hosts]
    return sparse.triu(by_atom, 1).astype(bool)


def _exclusion_rows(pairs: sparse.sparray, share: float) -> Array:
    first, second = pairs.nonzero()
    return np.column_stack([first, second, np.full(pairs.nnz, share)])
