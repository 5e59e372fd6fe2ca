"""From an AtomGroup to what the calculator takes."""

import numpy as np
from ase import Atoms
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike
from scipy import sparse

from maggs._checks import finite_number
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.reading import Frame, Reading
from maggs.lattice import cell_volume


def to_atoms(atomgroup: AtomGroup, scale_14: float = 1.0, charges: ArrayLike | None = None) -> tuple[Atoms, Array]:
    """The current frame as ASE atoms with charges, and the `exclusions` for `MaggsCalculator`.

    Atoms one or two bonds apart are excluded. Those three bonds apart keep the share `scale_14` of their
    interaction: 1 for CHARMM, 0.5 for OPLS and 1/1.2 for AMBER. A virtual site without bonds counts as
    the nearest atom of its residue.
    """
    group = inputs.atom_group("atomgroup", atomgroup)
    frame = Reading(group.universe).current()
    charges = inputs.frame_charges(frame, inputs.given_charges(group, charges))
    group = group if frame.present is None else group[frame.present[group.ix]]
    atoms = plain_atoms(group, frame, charges)
    atoms.cell, atoms.pbc = frame.cell, cell_volume(frame.cell) > 0 if frame.pbc is None else frame.pbc
    if not hasattr(group.universe._topology, "bonds") and len(group) > group.n_residues:
        raise ValueError("exclusions need bonds, got a topology without; call atomgroup.guess_bonds() first")
    return atoms, _bonded_exclusions(group, atoms, finite_number("scale_14", scale_14))


def plain_atoms(group: AtomGroup, frame: Frame, charges: Array) -> Atoms:
    """Atoms without a cell. `charges` holds one for every atom of the universe."""
    atoms = Atoms(inputs.element_numbers(group), inputs.frame_positions(frame, group.ix), charges=charges[group.ix])
    if hasattr(group, "radii"):
        atoms.new_array("radii", group.radii.astype(float))
    return atoms


def _bonded_exclusions(group: AtomGroup, atoms: Atoms, scale_14: float) -> Array:
    count, bonds = len(group), inputs.local_bonds(group)
    virtual, hosts = inputs.virtual_sites(group), np.arange(count)
    by_residue = sparse.csr_array((~virtual, (group.resindices, hosts)))
    by_residue.eliminate_zeros()
    cell = atoms.cell.complete().array
    for site, residue in ((site, group.resindices[site]) for site in np.setdiff1d(np.flatnonzero(virtual), bonds)):
        candidates = by_residue.indices[by_residue.indptr[residue] : by_residue.indptr[residue + 1]]
        offsets = atoms.positions[candidates] - atoms.positions[site]
        offsets -= (np.round(offsets @ np.linalg.inv(cell)) * atoms.pbc) @ cell
        if len(candidates):
            hosts[site] = candidates[np.argmin((offsets**2).sum(axis=1))]
    bonded = sparse.csr_array((np.ones(len(bonds)), bonds.T), shape=(count, count))
    within_one = bonded + bonded.T + sparse.eye_array(count)
    within_two = within_one @ within_one
    near, reached = (
        sparse.triu(paths.tocsr()[hosts][:, hosts], 1).astype(bool) for paths in (within_two, within_two @ within_one)
    )
    rows = [(near, 0.0)] + [(reached != near, scale_14)] * (scale_14 != 1)
    return np.vstack([np.column_stack([*pairs.nonzero(), np.full(pairs.nnz, scale)]) for pairs, scale in rows])
