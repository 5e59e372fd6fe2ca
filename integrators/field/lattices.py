"""Builds a lattice from its plan: the empty `Field`, and the `Model` with the tables for its medium."""

from typing import NamedTuple

import numpy as np

from integrators.field.environment import Environment, Smearing
from integrators.field.flux import Field, fourth_order_mixing, resistances_for
from integrators.field.green import NO_MEAN_PAIRS, uniform_tables
from integrators.field.layers import NO_LAYERS, tabulate_layers
from integrators.field.maps import NO_MAPS, SampledMedium
from integrators.field.model import Model
from integrators.field.splines import even_splines, overlaps
from maggs._runtime import check_grid_fits
from maggs._types import Array, Point
from maggs._units import COULOMB
from maggs.lattice import Grid
from maggs.media import LayerProfile

BYTES_PER_NODE = 500  # the memory that is reckoned for a run on an even lattice
_OUTER_PLANES = 40  # reckoned for the planes of nodes beyond the bounds of an open axis
_FADE = 0.5  # the width over which the pair correction goes to zero, in spacings


class LatticePlan(NamedTuple):
    """All that was chosen for a lattice. A checkpoint keeps it, so that the same lattice can be built again."""

    spacing: float  # Å: the one that is aimed at. The cell must hold a whole number of nodes.
    smearing: Smearing  # the order of the splines, and the reach of the pair correction
    layered: bool  # whether the nodes follow flat layers, or are evenly spaced
    # Whether a point charge in a smooth map gets what its spline misses. Checkpoints of version 2 go on without.
    mends_curvature: bool = True


class BuiltLattice(NamedTuple):
    """A lattice that is ready to take charges."""

    field: Field  # with no flux yet
    model: Model
    constant: float  # eV: the energy that depends on no atom's position, such as that of the walls with each other


def as_point(values: Array | tuple[float, ...]) -> Point:
    """Return three numbers as a tuple of plain floats, which is how kernels take a vector."""
    x, y, z = map(float, values)
    return x, y, z


def node_spacing(environment: Environment, plan: LatticePlan) -> Array:
    """Return the spacing (Å) along each axis of an even lattice, and refuse a lattice that would not fit in memory.

    The spacing is at most the plan's, and so fine that a pair correction meets one periodic image only. It divides each
    period. An open axis takes the mean spacing of the other two.
    """
    shortest_period = environment.lengths[environment.cell.pbc].min()
    spacing = min(plan.spacing, shortest_period / plan.smearing.fewest_nodes)
    counts = np.ceil(environment.lengths / spacing - 1e-6)  # round-off must not add a node
    steps = environment.lengths / counts
    axis = environment.open_axis
    if axis is not None:
        steps[axis] = np.delete(steps, axis).mean()
        counts[axis] = np.ptp(environment.bounds[axis]) / spacing + _OUTER_PLANES
    check_grid_fits(counts.tolist(), BYTES_PER_NODE, "use a wider spacing, a looser accuracy or a smaller cell")
    return steps


def layered_lattice(environment: Environment, profile: LayerProfile, plan: LatticePlan) -> BuiltLattice:
    """Build a lattice whose planes of nodes follow flat layers."""
    layers = tabulate_layers(environment, profile, plan.spacing, plan.smearing)
    lattice = layers.lattice
    model = Model(
        splines=layers.splines,
        lengths=as_point(environment.lengths),
        cutoff=lattice.cutoff,
        fade=_FADE * lattice.width,
        home_scale=lattice.home_permittivity**-0.5,
        born_radii=environment.born_radii,
        overlaps=overlaps(layers.splines),
        green=layers.green,
        mean_pairs=NO_MEAN_PAIRS,
        layers=layers.tables,
        maps=NO_MAPS,
        sheets=np.zeros((0, 3)),  # their potential is in the tables
        applied_field=_mean_applied_field(environment),
    )
    return BuiltLattice(lattice.field, model, layers.constant)


def even_lattice(environment: Environment, plan: LatticePlan) -> BuiltLattice:
    """Build a lattice with evenly spaced nodes, for a uniform medium or for a map that it resolves."""
    spacing = node_spacing(environment, plan)
    order, reach = plan.smearing
    uniform_permittivity = environment.uniform_permittivity
    if uniform_permittivity is not None and environment.open_axis is None:
        home_permittivity = uniform_permittivity
        field = _uniform_field(environment.lengths, spacing, uniform_permittivity)
        maps = NO_MAPS
        sheets = environment.sheets
        constant = _sheet_energy(environment) / uniform_permittivity
    else:
        medium = SampledMedium(environment, spacing, order, plan.mends_curvature)
        home_permittivity = medium.home_permittivity
        field = medium.field
        maps = medium.maps
        sheets = np.zeros((0, 3))  # their potential is in the maps
        constant = medium.constant

    rms_spacing = float(np.sqrt(np.mean(spacing**2)))
    widest_spacing = float(spacing.max())
    cutoff = reach * widest_spacing
    splines = even_splines(order, as_point(spacing), field.grid.shape, rms_spacing)
    green, mean_pairs = uniform_tables(splines.spacing, order, rms_spacing, cutoff)
    model = Model(
        splines=splines,
        lengths=as_point(environment.lengths),
        cutoff=cutoff,
        fade=_FADE * widest_spacing,
        home_scale=home_permittivity**-0.5,
        born_radii=environment.born_radii,
        overlaps=overlaps(splines),
        green=green,
        mean_pairs=mean_pairs,
        layers=NO_LAYERS,
        maps=maps,
        sheets=sheets,
        applied_field=_mean_applied_field(environment),
    )
    return BuiltLattice(field, model, constant)


def _mean_applied_field(environment: Environment) -> Point:
    """Return the applied field (V/Å) along the periodic axes. Along an open one it is part of the fixed potential."""
    return as_point(environment.applied_field * environment.cell.pbc)


def _uniform_field(lengths: Array, spacing: Array, permittivity: float) -> Field:
    """Return an empty field in a periodic cell of one permittivity."""
    grid = Grid(np.round(lengths / spacing), lengths)
    resistances = resistances_for(grid, np.array(permittivity))
    return Field(grid, resistances, fourth_order_mixing(resistances))


def _sheet_energy(environment: Environment) -> float:
    """Return the energy (eV) of the charged walls with each other and with their background, for ε = 1.

    It is half the sum of each wall's charge times the `sheet_potential` there. Walls across different axes do not
    interact, since that potential has a mean of zero.
    """
    axes, places, densities = environment.sheets.T
    periods = environment.lengths[axes.astype(int)]
    apart = (places[:, None] - places) / periods % 1
    are_parallel = axes[:, None] == axes
    coupling = np.where(are_parallel, apart * (apart - 1) / 2 + 1 / 12, 0.0)
    volume = environment.lengths.prod()
    return float(2 * np.pi * COULOMB * volume * densities @ coupling @ densities)
