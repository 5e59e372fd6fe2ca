"""Estimates the error of the images, for the largest charges at places close to a boundary.

It has two parts. The tables are compared with the panels' own answer, and that with the answer of coarser panels.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.images.modes import reaction_among
from integrators.images.panels import PanelSystem
from integrators.images.problem import ImageProblem
from integrators.images.reach import PeriodicTree
from integrators.images.sources import FixedPotential
from integrators.images.tables import ImageTables, image_energy_and_forces
from integrators.particles import make_particles
from maggs._types import Array

_PLACES = 300
_NEAREST_SHARE = 0.1  # of the blocks' samples, among which they are drawn
_PERCENTILE = 99
_PARTNERS_LOOKED_AT = 16


class _Energies(NamedTuple):
    """Of the largest charge at each place, in eV."""

    alone: Array
    with_partner: Array  # what the pair adds


def estimate_error(problem: ImageProblem, tables: ImageTables, system: PanelSystem, coarse: PanelSystem) -> float:
    """Return the error (eV) that nearly all places stay within, for one charge or for two that touch."""
    places = _places_at_contact(problem)
    apart, nearest = PeriodicTree(places, problem.periods).nearest(places, min(_PARTNERS_LOOKED_AT, len(places)))
    may_pair = apart >= 2 * problem.approach
    may_pair[:, -1] = True
    partners = nearest[np.arange(len(places)), may_pair.argmax(axis=1)]

    by_panels = _by_panels(problem, system, places, partners)
    of_tables = _difference(_by_tables(problem, tables, places, partners), by_panels)
    of_panels = _difference(_by_panels(problem, coarse, places, partners), by_panels)
    return math.hypot(of_tables, of_panels)


def _places_at_contact(problem: ImageProblem) -> Array:
    distances = problem.blocks.distances.ravel()
    reached = np.flatnonzero(distances >= problem.approach)
    nearest = reached[np.argsort(distances[reached], kind="stable")][: math.ceil(_NEAREST_SHARE * len(reached))]
    chosen = np.random.default_rng(0).permutation(nearest)[:_PLACES]
    return problem.blocks.points().reshape(-1, 3)[chosen]


def _by_panels(problem: ImageProblem, system: PanelSystem, places: Array, partners: Array) -> _Energies:
    charge = problem.largest_charge
    reaction, _, _ = reaction_among(system, places, problem.strength)
    fixed = FixedPotential(system, problem.sources, problem.periods, problem.strength)
    alone = charge * fixed.at(places, system.couplings(places)) + 0.5 * charge**2 * reaction.diagonal()
    return _Energies(alone, charge**2 * reaction[np.arange(len(places)), partners])


def _by_tables(problem: ImageProblem, tables: ImageTables, places: Array, partners: Array) -> _Energies:
    particles = make_particles(places, np.full(len(places), problem.largest_charge))
    alone = np.array([image_energy_and_forces(tables, particles[[one]])[0] for one in range(len(places))])
    both = np.array([image_energy_and_forces(tables, particles[list(pair)])[0] for pair in enumerate(partners)])
    return _Energies(alone, both - alone - alone[partners])


def _difference(first: _Energies, second: _Energies) -> float:
    """A constant does not count. It depends on the zero of the potential, which no move feels."""
    differences = np.subtract(first, second)
    differences -= np.median(differences, axis=1, keepdims=True)
    return float(np.percentile(np.abs(differences), _PERCENTILE, axis=1).max())
