"""Chooses the lattice on which the forces have the accuracy that was asked for."""

import dataclasses
import math

import numpy as np

from integrators.conditions import Conditions
from integrators.field import Environment, LatticeCharges, LatticePlan, MediumInReach, Smearing, node_spacing
from integrators.partners import excluded_partners
from maggs._checks import warn_user
from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import local_density, wrapped_fractions
from maggs.media import as_fixed_map
from maggs.particles import CoulombSum, parse_exclusions

_SMEARINGS = Smearing(order=6, reach=5.0), Smearing(order=8, reach=6.0), Smearing(order=10, reach=7.0)
_NEIGHBOUR_REACH = 1.7  # in mean distances between charges: how far the pair correction is to go on a fine lattice
_LONGEST_REACH = 12.0  # in spacings
_MAP_SPACING = 1.0  # Å: the finest spacing that the detail of a map can ask for
_SHARP_CONTRAST = 0.5  # of a boundary's images, above which a lattice cannot blur it without harm

_WEAKEST_FORCE = 0.1  # of that between typical neighbours; the forces in a crystal vanish
_MARGIN = 0.8  # the share of the allowed error that the starting forces may have
_REFERENCE_GAIN = 30  # how much more accurate the Ewald sum is that they are compared with

# The first spacing that is tried, in distances between neighbours: at the usual accuracy, and at most.
_USUAL_ACCURACY = 5e-3
_USUAL_SPACING = 0.3
_WIDEST_SPACING = 0.55
_SPACING_EXPONENT = 0.2  # the spacing is taken to go as this power of the error
# The range of the factor on the spacing, from one trial to the next.
_MOST_REFINEMENT = 0.75
_LEAST_REFINEMENT = 0.95


def environment_of(conditions: Conditions, particles: Array, bounds: Array | None = None) -> Environment:
    """Return what the lattice is laid in, for charges that keep their radii from walls and obstacles."""
    radii = particles["radius"][particles["mobile"] & (particles["charge"] != 0)]
    clearance = float(radii.min()) if len(radii) else 0.0
    return conditions.environment(particles, clearance, bounds=bounds)


def plan_for_accuracy(
    environment: Environment,
    medium: MediumInReach,
    particles: Array,
    exclusions: Array,
    accuracy: float,
    spacing: float | None,
) -> LatticePlan:
    """Return the plan for the user's `spacing` (Å), or if that is None, for a relative rms error of the forces.

    `exclusions` are rows of (i, j, scale). A spacing that is chosen here also resolves the medium. It is at most half
    the charges' distance from a change of ε, or half their least Born radius if that is more. But the medium never asks
    for less than _MAP_SPACING.
    """
    smearing = _SMEARINGS[0]
    if spacing is None:
        spacing, smearing = _spacing_for(environment, particles, exclusions, accuracy)
        is_moving_charge = particles["mobile"] & (particles["charge"] != 0)
        born_radii = environment.born_radii[particles["shell"][is_moving_charge]]
        detail = max(medium.nearest_change, born_radii.min(initial=np.inf))
        spacing = min(spacing, max(detail / 2, _MAP_SPACING))
    return plan_with(environment, particles, spacing, medium.layered, smearing)


def warn_about_sharp_boundaries(medium: MediumInReach, lattice: LatticeCharges) -> None:
    """Warn if point charges can come nearer to a sharp curved boundary than the lattice resolves."""
    particles = lattice.particles
    has_points = (particles["mobile"] & (particles["charge"] != 0) & (particles["shell"] == 0)).any()
    spacing = max(lattice.field.grid.spacing)
    if has_points and medium.contrast > _SHARP_CONTRAST and medium.nearest_change < 1.5 * spacing:
        warn_user(
            f"ions can touch a sharp change of the permittivity that is not flat, where a spacing of {spacing:.2g} Å "
            "puts their energy off by several kT; keep them 1 Å or more away with obstacles and diameters, or with "
            "a fixed atom and a ShortRange, or else give born_radii"
        )


def plan_with(
    environment: Environment, particles: Array, spacing: float, layered: bool, least: Smearing = _SMEARINGS[0]
) -> LatticePlan:
    """Return the plan for a given `spacing` (Å), with the splines of `least` and at least its reach.

    On a fine lattice the reach is made longer, so that the nearest shells of neighbours are corrected all the same: the
    lattice's anisotropy falls only as r⁻⁶.
    """
    charges = max(np.count_nonzero(particles["charge"]), 1)
    mean_distance = (environment.lengths.prod() / charges) ** (1 / 3)
    within_half_the_cell = (math.floor(environment.lengths.min() / spacing) - 1) / 2
    reach = min(_NEIGHBOUR_REACH * mean_distance / spacing, within_half_the_cell, _LONGEST_REACH)
    return LatticePlan(spacing, least._replace(reach=float(max(reach, least.reach))), layered)


def _spacing_for(
    environment: Environment, particles: Array, exclusions: Array, accuracy: float
) -> tuple[float, Smearing]:
    """Refine the lattice until the forces on these atoms, in a uniform medium, match an Ewald sum.

    Return the spacing (Å) and the smearing that do so. At each spacing, wider splines are tried before a finer lattice.
    On that, light would be slower, and the atoms would drag more field along.
    """
    vacuum = _periodic_vacuum(environment)
    cell = np.diag(environment.lengths)
    charges = particles["charge"]
    exact = _ewald_forces(vacuum, particles, exclusions, accuracy / _REFERENCE_GAIN)
    density = local_density(wrapped_fractions(particles["position"][charges != 0], cell), cell)
    allowed = _allowed_error(exact, charges, density, accuracy)
    spacing = _first_spacing(density, accuracy)
    excluded = excluded_partners(parse_exclusions(exclusions), len(particles))
    while True:
        for smearing in _SMEARINGS:
            plan = plan_with(vacuum, particles, spacing, layered=False, least=smearing)
            forces = LatticeCharges(vacuum, plan, particles, excluded).static_forces()
            error = float(np.linalg.norm(forces - exact))
            if error <= allowed:
                return spacing, smearing
        refinement = (allowed / error) ** _SPACING_EXPONENT
        refinement = min(max(refinement, _MOST_REFINEMENT), _LEAST_REFINEMENT)
        spacing = float(node_spacing(vacuum, plan).max()) * refinement


def _periodic_vacuum(environment: Environment) -> Environment:
    """Return the same box with nothing in it but the atoms. An open axis becomes a periodic one with a wide gap."""
    return dataclasses.replace(
        environment,
        permittivity=as_fixed_map("permittivity", 1.0),
        cell=environment.cell._replace(pbc=np.ones(3, bool)),
        sheets=np.zeros((0, 3)),
        applied_field=np.zeros(3),
        images=None,
    )


def _ewald_forces(environment: Environment, particles: Array, exclusions: Array, accuracy: float) -> Array:
    """Return the Coulomb forces in a vacuum, to this relative accuracy: (atoms, 3) in eV/Å."""
    positions = particles["position"].copy()
    charges = particles["charge"].copy()
    coulomb_sum = CoulombSum(accuracy, COULOMB, parse_exclusions(exclusions))
    sums = coulomb_sum.evaluate(positions, charges, np.diag(environment.lengths), environment.cell.pbc)
    return charges[:, None] * sums.fields


def _allowed_error(exact_forces: Array, charges: Array, density: float, accuracy: float) -> float:
    """Return the norm (eV/Å) that the error of all forces together may have, among charges of this density (1/Å³)."""
    between_neighbours = COULOMB * density ** (2 / 3) * math.sqrt((charges**4).sum())  # the norm of C q²/distance²
    forces = max(float(np.linalg.norm(exact_forces)), _WEAKEST_FORCE * between_neighbours)
    return _MARGIN * accuracy * forces


def _first_spacing(density: float, accuracy: float) -> float:
    """Return the spacing (Å) with which the search starts, among charges of this density (1/Å³)."""
    in_distances = _USUAL_SPACING * (accuracy / _USUAL_ACCURACY) ** _SPACING_EXPONENT
    return min(_WIDEST_SPACING, in_distances) * density ** (-1 / 3)
