"""The terms that need no solve of the medium: the Coulomb sum, the lattice's reference, and Born's energy."""

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.energy.background import plain_background
from maggs.media.energy.boundary import boundary_term
from maggs.media.energy.charges import CompactCharges
from maggs.media.energy.strain import WeightSlopes, links_by_strain
from maggs.media.energy.term import Term
from maggs.media.system import System
from maggs.particles import CoulombSum
from maggs.solvers import uniform_potential


def coulomb_term(coulomb: CoulombSum, system: System, scaled: Array, with_virial: bool) -> Term:
    """E_uniform[q̃]"""
    energy, potentials, fields, virial = coulomb.evaluate(
        system.positions, scaled, system.cell.vectors, system.cell.pbc, virial=with_virial
    )
    return Term(energy, 0.0, potentials, -scaled[:, None] * fields, 0.0 if virial is None else virial)


def reference_term(charges: CompactCharges, slopes: WeightSlopes) -> Term:
    """−F[ρ/√ε_ref; 1]: the lattice's energy in a vacuum, for the charges scaled at the nodes."""
    box, vacuum, nodes = charges.box, np.array(1.0), charges.nodes * charges.scaling
    background = plain_background(box, vacuum, float(charges.scaled.sum()))
    potential = uniform_potential(box.network, background.added_to(nodes, out=nodes))
    potential *= 4 * np.pi * COULOMB
    energy = 0.5 * float(np.einsum("ijk,ijk->", nodes, potential))
    rest = Term(
        by_scaled_charge=background.level(potential),
        by_strain=links_by_strain(box, slopes, potential, lambda _: vacuum),
    )
    potential *= charges.scaling
    return -(charges.term(energy, potential) + rest + boundary_term(background.elastance, background.charge))


def born_term(charges: CompactCharges, radii: Array) -> Term:
    """Σ (q̃² − q²) / 2a, which is q²/2a × (1/ε − 1) where ε is uniform."""
    energy = 0.5 * COULOMB * float(((charges.scaled**2 - charges.values**2) / radii).sum())
    return Term(energy, -COULOMB * charges.values / radii, COULOMB * charges.scaled / radii)
