"""Lays a lattice over layers, and tabulates how it differs from the exact interaction."""

from typing import NamedTuple

import numpy as np

from integrators.field.environment import Environment, Smearing
from integrators.field.layers.exact import ExactLayers, waves_between
from integrators.field.layers.lattice import LayeredLattice, lay_lattice
from integrators.field.layers.lookup import LayerTables
from integrators.field.layers.modes import LayerModes
from integrators.field.layers.pair_table import pair_table
from integrators.field.layers.resolution import TableResolution
from integrators.field.layers.sheets import Sheets
from integrators.field.layers.shell_table import shell_table
from integrators.field.layers.weights import layered_splines, weights_on_panels
from integrators.field.splines import Splines
from maggs._types import Array
from maggs.media import LayerProfile


class TabulatedLayers(NamedTuple):
    """A lattice in layers, with the parts of a `Model` that describe it."""

    lattice: LayeredLattice
    splines: Splines
    green: Array  # as `Model.green`
    tables: LayerTables
    constant: float  # eV: the energy of the charged walls with each other


def tabulate_layers(
    environment: Environment, profile: LayerProfile, spacing: float, smearing: Smearing
) -> TabulatedLayers:
    """Return a lattice of about this `spacing` (Å) that follows the profile, with all the tables of its corrections."""
    lattice = lay_lattice(environment, profile, spacing, smearing)
    resolution = TableResolution(lattice, environment.clearance)

    # A charge's weights or its potential have a kink at each interface, each plane of nodes and each charged wall.
    kinks = np.concatenate([profile.jumps, lattice.planes.centres, environment.sheets[:, 1]])
    panels = resolution.panels(profile.repeated(kinks), fineness=1.0)
    weights = weights_on_panels(lattice, panels)
    splines = layered_splines(lattice, weights)

    # The two interactions. A range of wave numbers spans about one period of J₀(kρ) at the cutoff.
    waves = waves_between(resolution.lowest_wave, resolution.highest_wave, step=2 * np.pi / lattice.cutoff)
    exact = ExactLayers(profile, waves)
    modes = LayerModes(lattice, weights, waves)
    green = modes.own_energy_table(splines)

    sheets = Sheets(environment, profile)
    knots = panels.knots()
    potential = sheets.potential(knots)
    if environment.net_charge:
        potential += sheets.net_charge_term(lattice.planes, weights)
    scale = profile.at(knots) ** -0.5
    curves = panels.cubics(np.stack([scale, potential], axis=-1))

    shell_panels, shells = shell_table(lattice, resolution, exact, environment.born_radii)
    rows, pairs, points_per_root = pair_table(lattice, resolution, panels, exact, modes)
    tables = LayerTables(curves, shell_panels, shells, rows, pairs, points_per_root)
    return TabulatedLayers(lattice, splines, green, tables, sheets.energy)
