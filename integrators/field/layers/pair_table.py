"""Tabulates the pair correction in layers, for each two panels within reach and each distance ρ along the layers.

The table holds the exact energy of two unit charges, less C/(r √(εε′)), less their mean energy on the lattice.
`LayerTables` gives its layout, and `layered_pair` reads it.
"""

import math

import numpy as np
import scipy
from scipy.special import j0

from integrators.field.layers.exact import ExactLayers
from integrators.field.layers.lattice import LayeredLattice
from integrators.field.layers.lookup import BEND
from integrators.field.layers.modes import LayerModes
from integrators.field.layers.resolution import TableResolution
from integrators.panels import TO_CUBIC, Panels
from maggs._types import Array

# The points in a unit of √(ρ + BEND) must resolve both the images and the lattice's own interaction.
_POINTS_FOR_IMAGES = 3.5  # over the finest detail, in Å
_POINTS_FOR_LATTICE = 8  # over the root of the cells' width, in Å


def pair_table(
    lattice: LayeredLattice, resolution: TableResolution, panels: Panels, exact: ExactLayers, modes: LayerModes
) -> tuple[Array, Array, float]:
    """Return `rows`, `pairs` and `points_per_root` of the `LayerTables`, on the splines' panels."""
    points_per_root = max(_POINTS_FOR_IMAGES / resolution.finest, _POINTS_FOR_LATTICE / math.sqrt(lattice.width))
    distances, to_spline = _spline_along_layers(lattice.cutoff, points_per_root)

    # These two matrices sum over the waves or over the modes, and give the spline's coefficients along ρ at once.
    numbers, weights = exact.waves
    by_wave_and_distance = (weights * resolution.taper(numbers))[:, None] * j0(np.outer(numbers, distances))
    sum_over_waves = by_wave_and_distance @ to_spline.T
    sum_over_modes = modes.mean_energies(distances) @ to_spline.T

    count = len(panels.edges) - 1
    firsts, stops = _panels_within_reach(panels, lattice.cutoff)
    rows = np.cumsum(stops - firsts) - stops
    pairs = np.empty(((stops - firsts).sum(), len(to_spline), 4, 4))
    solutions = exact.at(panels.knots())
    for panel in range(count):
        own_solutions = solutions.row(panel)
        # Only the partners from this panel upwards are worked out. Each also gives the same pair seen from the other.
        for partner in range(panel, stops[panel]):
            turns, other = divmod(partner, count)
            other_solutions = solutions.row(other)
            other_solutions = other_solutions._replace(heights=other_solutions.heights + turns * panels.period)
            at_knots = exact.excess(own_solutions, other_solutions) @ sum_over_waves
            at_knots -= (modes.amplitudes[panel][:, None] * modes.amplitudes[other]) @ sum_over_modes
            block = TO_CUBIC @ np.moveaxis(at_knots, 2, 0) @ TO_CUBIC.T
            pairs[rows[panel] + partner] = block

            seen_from_other = panel - turns * count
            if seen_from_other >= firsts[other]:
                mirrored = block.swapaxes(1, 2)
                pairs[rows[other] + seen_from_other] = (block + mirrored) / 2 if partner == panel else mirrored
    return rows, pairs, points_per_root


def _spline_along_layers(cutoff: float, points_per_root: float) -> tuple[Array, Array]:
    """Return the distances ρ (Å) to sample, and the matrix that turns values there into a B-spline's coefficients.

    The samples are even in √(ρ + BEND). They start two points before ρ = 0, and the coefficients one point before.
    """
    points = math.ceil((math.sqrt(cutoff + BEND) - math.sqrt(BEND)) * points_per_root)
    places = np.arange(-2, points + 3)
    distances = (math.sqrt(BEND) + places / points_per_root) ** 2 - BEND
    splines = scipy.interpolate.make_interp_spline(places, np.eye(len(places)))
    # A uniform cubic B-spline's coefficient is the value, less a sixth of the curvature.
    to_spline = splines(places) - splines(places, 2) / 6
    return distances, to_spline[1:]


def _panels_within_reach(panels: Panels, cutoff: float) -> tuple[Array, Array]:
    """Return, for each panel, the first panel within the cutoff of it, and the one after the last.

    They are counted on through the periods: those of the period below have negative numbers.
    """
    lows = panels.edges[:-1]
    highs = panels.edges[1:]
    three_periods = panels.period * np.arange(-1, 2)
    firsts = np.searchsorted(np.add.outer(three_periods, highs).ravel(), lows - cutoff)
    stops = np.searchsorted(np.add.outer(three_periods, lows).ravel(), highs + cutoff)
    return firsts - len(lows), stops - len(lows)
