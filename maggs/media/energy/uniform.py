"""The terms that need no solve of the medium: the Coulomb sum, the lattice's reference, and Born's energy."""

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.energy.charges import CompactCharges
from maggs.media.energy.term import Term
from maggs.media.system import System
from maggs.particles import CoulombSum
from maggs.solvers import uniform_potential


def coulomb_term(coulomb: CoulombSum, system: System, scaled: Array) -> Term:
    """E_uniform[q̃]"""
    result = coulomb.evaluate(system.positions, scaled, system.cell, system.pbc)
    return Term(result.energy, by_scaled_charge=result.potentials, by_position=-scaled[:, None] * result.fields)


def reference_term(charges: CompactCharges) -> Term:
    """−F[ρ/√ε_ref; 1]: the lattice's energy in a vacuum, for the charges scaled at the nodes."""
    conductances = charges.box.grid.node_volume / (4 * np.pi * COULOMB * charges.box.spacing**2)
    potential = uniform_potential(charges.nodes * charges.scaling, conductances)
    potential *= -charges.scaling
    return charges.term(0.5 * float(np.einsum("ijk,ijk->", charges.nodes, potential)), potential)


def born_term(charges: CompactCharges, radii: Array) -> Term:
    """Σ (q̃² − q²) / 2a, which is q²/2a × (1/ε − 1) where ε is uniform."""
    energy = 0.5 * COULOMB * float(((charges.scaled**2 - charges.values**2) / radii).sum())
    return Term(energy, -COULOMB * charges.values / radii, COULOMB * charges.scaled / radii)
