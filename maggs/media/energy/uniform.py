"""The terms that need no solve of the medium: the Coulomb sum, the lattice's reference, Born's and the nonpolar."""

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.box import Box
from maggs.media.cavity import PlacedCavity
from maggs.media.energy.background import plain_background
from maggs.media.energy.boundary import boundary_term, elastance
from maggs.media.energy.charges import CompactCharges, Samples
from maggs.media.energy.shells import shell_coupling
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


def vacuum_potential(box: Box, nodes: Array) -> Array:
    """Of node charges on the lattice for ε = 1, in V, with the Coulomb sum's zero. This overwrites them."""
    if box.periodic.all():  # the solver leaves out the mean
        return uniform_potential(box.network, nodes, 4 * np.pi * COULOMB)
    background = plain_background(box, np.array(1.0), float(nodes.sum()))
    potential = uniform_potential(box.network, background.added_to(nodes, out=nodes), 4 * np.pi * COULOMB)
    potential += background.level(potential)
    return potential


def reference_term(charges: CompactCharges, scaled_nodes: Array, slopes: WeightSlopes) -> tuple[Term, Array]:
    """−F[ρ/√ε_ref; 1]: the lattice's energy in a vacuum, for the charges scaled at the nodes.

    Also its derivative by ρ, which is the lattice's potential wherever the medium is uniform and ε_ref.
    """
    box, vacuum, potential = charges.box, np.array(1.0), vacuum_potential(charges.box, scaled_nodes)
    outside = 0.0 if box.periodic.all() else elastance(box, vacuum)
    by_strain = links_by_strain(box, slopes, potential, lambda _: vacuum)
    by_strain += boundary_term(outside, float(charges.scaled.sum())).by_strain
    term, in_medium = charges.scaled_term(potential)
    return -(term + Term(by_strain=by_strain)), in_medium


def born_term(charges: CompactCharges, radii: Array) -> Term:
    """Each ion's scaled shell with itself, less q²/2a. Where ε is uniform, that is q²/2a × (1/ε − 1)."""
    q, strength = charges.values, np.divide(COULOMB, radii, out=np.zeros(len(radii)), where=radii > 0)
    in_vacuum = Term(0.5 * float((strength * q * q).sum()), strength * q)
    scales, gradients = charges.scales
    potentials = np.zeros(len(scales))  # of its own shell, at each site
    potentials[: len(charges.points)] = (strength * charges.scaled)[charges.points]
    if len(charges.shells):
        shells = scales[len(charges.points) :].reshape(len(charges.shells), -1)
        own = shells.shape[1] * np.einsum("im,mn->in", shells, shell_coupling(shells.shape[1]))
        potentials[len(charges.points) :] = (own * (strength * q)[charges.shells, None]).ravel()
    energy = 0.5 * float((charges.site_charges * scales * potentials).sum())
    return charges.site_term(energy, Samples(potentials * scales, potentials[:, None] * gradients)) + -in_vacuum


def nonpolar_term(cavity: PlacedCavity, surface_tension: float) -> Term:
    area, (gradient, virial) = cavity.area()
    return Term(surface_tension * area, by_position=surface_tension * gradient, by_strain=surface_tension * virial)
