"""Lays a lattice over layers: uneven planes of nodes across them, and even nodes along them."""

from typing import NamedTuple

import numpy as np

from integrators.field.environment import Environment, Smearing
from integrators.field.flux import FOURTH_ORDER, Field
from integrators.field.layers.planes import Planes, make_planes
from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Grid
from maggs.media import LayerProfile

_MOST_PLANES = 4000  # their modes take a dense eigenproblem
_SPARE_PLANES = 4  # the ring has at least so many more planes than a spline of an even lattice covers
_REFINEMENT = 0.9  # the factor on the spacing, until it has
_BYTES_PER_NODE = 200  # the memory that is reckoned for a lattice in layers
_HOME_SAMPLES = 1001  # the heights at which the charges' home is looked for
_NEARLY_HOME = 0.999  # the share of the greatest ε that still counts as home


class LayeredLattice(NamedTuple):
    """A lattice that follows layers, with all that its tables are made for."""

    profile: LayerProfile
    planes: Planes
    field: Field  # with no flux yet
    order: int  # of the splines
    cutoff: float  # Å: the range of the pair correction
    extent: tuple[float, float]  # Å: the lowest and the highest height from which a charge can act
    home_permittivity: float  # the greatest within the charges' bounds

    @property
    def width(self) -> float:
        """The width (Å) of the cells where the charges are most at home. It plays the part of the lattice spacing."""
        return self.planes.width

    @property
    def sides(self) -> list[int]:
        """The two axes along the layers."""
        return _sides_of(self.profile)

    @property
    def side_spacings(self) -> Array:
        """The spacing (Å) of the nodes along each of the `sides`."""
        return np.array(self.field.grid.spacing)[self.sides]


def lay_lattice(environment: Environment, profile: LayerProfile, spacing: float, smearing: Smearing) -> LayeredLattice:
    """Return a lattice of about this `spacing` (Å), or a finer one if the cell is too small for that."""
    home_height, home_permittivity = _find_home(environment, profile)
    low, high = _acting_extent(environment, profile)
    widest = environment.lengths[environment.cell.pbc].min() / smearing.fewest_nodes
    spacing = min(spacing, widest)
    _check_size(environment.lengths[_sides_of(profile)], high - low, spacing)

    while True:
        half_spline = spacing * smearing.order / 2
        planes = make_planes(profile, (low - half_spline, high + half_spline), home_height, spacing, widest)
        if len(planes.centres) >= smearing.order + _SPARE_PLANES:
            break
        spacing *= _REFINEMENT

    field = _field_on(planes, profile, environment.lengths)
    cutoff = smearing.reach * planes.width
    return LayeredLattice(profile, planes, field, smearing.order, cutoff, (low, high), home_permittivity)


def _sides_of(profile: LayerProfile) -> list[int]:
    return [(profile.axis + 1) % 3, (profile.axis + 2) % 3]


def _find_home(environment: Environment, profile: LayerProfile) -> tuple[float, float]:
    """Return a height (Å) amid those of the greatest permittivity within the charges' bounds, and that permittivity."""
    low, high = environment.span(profile.axis)
    heights = np.linspace(low, high, _HOME_SAMPLES)[1:-1]
    values = profile.at(heights)
    at_home = heights[values >= _NEARLY_HOME * values.max()]
    return at_home[len(at_home) // 2], float(values.max())


def _acting_extent(environment: Environment, profile: LayerProfile) -> tuple[float, float]:
    """Return the lowest and the highest height (Å) from which a charge can act, at most one period apart."""
    low, high = environment.span(profile.axis)
    has_bounds = np.isfinite(environment.bounds[profile.axis, 0])
    # A shell that lies across an interface acts from up to its radius away.
    margin = environment.born_radii.max() if has_bounds else 0.0
    if not profile.is_open:
        margin = min(margin, (profile.period - high + low) / 2)
    return low - margin, high + margin


def _check_size(side_lengths: Array, thickness: float, spacing: float) -> None:
    """Refuse a lattice that would need too much memory, or too many planes."""
    counts = np.append(side_lengths, thickness) / spacing
    check_grid_fits(counts.tolist(), _BYTES_PER_NODE, "use a wider spacing or a smaller cell")
    if counts[2] > _MOST_PLANES:
        raise ValueError(
            f"spacing must give at most {_MOST_PLANES} planes of nodes across the layers, got {counts[2]:.0f} "
            f"at {spacing:g} Å; use a wider spacing or a shorter cell"
        )


def _field_on(planes: Planes, profile: LayerProfile, cell_lengths: Array) -> Field:
    """Return an empty field on these planes, whose nodes along them are about as far apart as the planes at home."""
    across = profile.axis
    sides = _sides_of(profile)
    lengths = cell_lengths.copy()
    lengths[across] = profile.period
    counts = np.round(cell_lengths / planes.width).astype(int)
    counts[across] = len(planes.centres)
    grid = Grid(counts, lengths)

    # A link's resistance is 4πC × length/(ε × area). All are first found without the factor `unit`.
    side_spacings = np.array(grid.spacing)[sides]
    unit = 4 * np.pi * COULOMB / side_spacings.prod()
    resistances, mixing = np.empty((2, 3, len(planes.centres)))
    resistances[across] = planes.resistances
    mixing[across] = planes.mixing
    resistances[sides] = np.outer(side_spacings**2, 1 / planes.masses)
    mixing[sides] = FOURTH_ORDER * resistances[sides]

    shape = [3, 1, 1, 1]
    shape[1 + across] = len(planes.centres)
    return Field(grid, unit * resistances.reshape(shape), unit * mixing.reshape(shape))
