"""Chooses the lattice on which the forces have the accuracy that was asked for."""

import dataclasses
import math

import numpy as np

from integrators.field import Environment, LatticeCharges, LatticePlan, Smearing, medium_in_reach, node_spacing
from integrators.partners import excluded_partners
from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import local_density, wrapped_fractions
from maggs.particles import CoulombSum, parse_exclusions

_SMEARINGS = Smearing(order=6, reach=5.0), Smearing(8, 6.0), Smearing(10, 7.0)
_WEAKEST_FORCE = 0.1  # of that between typical neighbours; the forces in a crystal vanish
_MAP_SPACING = 1.0  # Å


def plan_with(
    environment: Environment, particles: Array, spacing: float, layered: bool, least: Smearing = _SMEARINGS[0]
) -> LatticePlan:
    """On a fine lattice, correct the nearest shells of neighbours all the same: the anisotropy falls only as r⁻⁶."""
    distance = (environment.lengths.prod() / max(np.count_nonzero(particles["charge"]), 1)) ** (1 / 3)
    reach = min(1.7 * distance / spacing, (math.floor(environment.lengths.min() / spacing) - 1) / 2, 12.0)
    return LatticePlan(spacing, least._replace(reach=float(max(reach, least.reach))), layered)


def plan_for_accuracy(
    environment: Environment, particles: Array, exclusions: Array, accuracy: float, spacing: float | None
) -> LatticePlan:
    medium = medium_in_reach(environment)
    least = _SMEARINGS[0]
    if spacing is None:
        spacing, least = _spacing_for(environment, particles, exclusions, accuracy)
        radii = environment.born_radii[particles["shell"][particles["mobile"] & (particles["charge"] != 0)]]
        detail = max(medium.detail, radii.min(initial=np.inf))
        spacing = min(spacing, max(detail / 2, _MAP_SPACING))
    return plan_with(environment, particles, spacing, medium.layered, least)


def _spacing_for(
    environment: Environment, particles: Array, exclusions: Array, accuracy: float
) -> tuple[float, Smearing]:
    """Refine the lattice until the forces on these atoms, in a uniform medium, match an Ewald sum.

    Wider splines come first, for on a finer lattice light is slower, and the atoms drag more field along.
    """
    positions, charges, cell = particles["position"].copy(), particles["charge"].copy(), np.diag(environment.lengths)
    vacuum = dataclasses.replace(environment, permittivity=np.array(1.0), applied_field=np.zeros(3))
    exact = (
        charges[:, None]
        * CoulombSum(accuracy / 30, COULOMB, parse_exclusions(exclusions))
        .evaluate(positions, charges, cell, environment.cell.pbc)
        .fields
    )
    density = local_density(wrapped_fractions(positions[charges != 0], cell), cell)
    typical = COULOMB * density ** (2 / 3) * math.sqrt((charges**4).sum())
    allowed = 0.8 * accuracy * max(float(np.linalg.norm(exact)), _WEAKEST_FORCE * typical)
    spacing = min(0.55, 0.3 * (accuracy / 5e-3) ** 0.2) * density ** (-1 / 3)
    partners = excluded_partners(parse_exclusions(exclusions), len(particles))
    while True:
        for least in _SMEARINGS:
            plan = plan_with(vacuum, particles, spacing, False, least)
            trial = LatticeCharges(vacuum, plan, particles, partners)
            drops = trial.field.drops(trial.field.minimum(trial.node_charges()))
            error = float(np.linalg.norm(trial.corrections(drops=drops)[1] - exact))
            if error <= allowed:
                return spacing, least
        spacing = float(node_spacing(vacuum, plan).max()) * min(max((allowed / error) ** 0.2, 0.75), 0.95)
