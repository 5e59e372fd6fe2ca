"""The four terms of one frame's binding energy, each shared out among the atoms."""

import math

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs._units import COULOMB
from maggs.analysis.binding.lennard_jones import LennardJones
from maggs.media import Response, nonpolar_energies
from maggs.solvation import partner_responses

TERMS = ("coulomb", "van_der_waals", "polar", "nonpolar")
_WORK_PER_PAIR = 3  # ns


def pair_terms(
    positions: Array, charges: Array, is_ligand: Array, permittivity: float, lennard_jones: LennardJones | None
) -> dict[str, Array]:
    """The "coulomb" and "van_der_waals" energies (atoms,), in eV, between the partners, with no cutoff.

    Each atom has half of each of its pairs. Without `lennard_jones`, that term is left out.
    """
    count = len(charges)
    tables = lennard_jones or LennardJones(np.zeros(count, np.int64), np.zeros((1, 1)), np.zeros((1, 1)))
    ligand, receptor = np.flatnonzero(is_ligand), np.flatnonzero(~is_ligand)
    work = _WORK_PER_PAIR * len(ligand) * len(receptor)
    arguments = ligand, receptor, positions, charges, tables
    parts = run_threaded(_add_pairs, len(ligand), work, *arguments, scratch=lambda: np.zeros((2, count)))
    coulomb, van_der_waals = 0.5 * np.sum([energies for _, energies in parts], axis=0)
    terms = {"coulomb": COULOMB / permittivity * coulomb}
    return terms if lennard_jones is None else terms | {"van_der_waals": van_der_waals}


def solvent_terms(whole: Response, charges: Array, is_ligand: Array, reference: str) -> dict[str, Array]:
    """The "polar" and "nonpolar" energies (atoms,), in eV: those of the complex, less those of the partners alone.

    An atom's polar share is half its charge times the change of its reaction potential. With nonlinear ions those
    shares leave a small rest, which is divided in proportion to their sizes.
    """
    polar_energy = whole.energy - whole.nonpolar_energy
    potentials = whole.potentials.copy()
    nonpolar = nonpolar_energies(whole)
    for partner, alone in partner_responses(whole, is_ligand, reference):
        polar_energy -= alone.energy - alone.nonpolar_energy
        potentials[partner] -= alone.potentials
        nonpolar[partner] -= nonpolar_energies(alone)
        del alone  # before the next one is made
    polar = 0.5 * charges * potentials
    weights = np.abs(polar) if polar.any() else np.ones(len(polar))
    polar += (polar_energy - polar.sum()) * weights / weights.sum()
    return {"polar": polar, "nonpolar": nonpolar}


@kernel
def _add_pairs(
    start: int,
    stop: int,
    ligand: Array,
    receptor: Array,
    positions: Array,
    charges: Array,
    tables: LennardJones,
    energies: Array,
) -> None:
    """Add q q′/r to the first row of `energies` (2, atoms) and Lennard-Jones's term to the second, at both atoms."""
    for i in ligand[start:stop]:
        repulsion = tables.repulsion[tables.types[i]]
        dispersion = tables.dispersion[tables.types[i]]
        for j in receptor:
            dx = positions[i, 0] - positions[j, 0]
            dy = positions[i, 1] - positions[j, 1]
            dz = positions[i, 2] - positions[j, 2]
            inverse = 1 / math.sqrt(dx * dx + dy * dy + dz * dz)
            sixth = inverse**6
            coulomb = charges[i] * charges[j] * inverse
            van_der_waals = sixth * (repulsion[tables.types[j]] * sixth - dispersion[tables.types[j]])
            energies[0, i] += coulomb
            energies[0, j] += coulomb
            energies[1, i] += van_der_waals
            energies[1, j] += van_der_waals
