"""Tabulates a charge's true own energy in layers, and the point from which it acts, for each Born radius.

A point charge has the energy of its images. A Born shell has its exact energy, less Born's in the medium at home.

A shell acts on other charges as a point does at the height where R = ∫ dz/ε has its mean over the shell. From afar
that is exact.
"""

import numpy as np

from integrators.field.layers.exact import ExactLayers, shell_rings, waves_between
from integrators.field.layers.lattice import LayeredLattice
from integrators.field.layers.lookup import OWN_ENERGY, SHIFT
from integrators.field.layers.resolution import TableResolution
from integrators.panels import Panels
from maggs._types import Array
from maggs._units import COULOMB
from maggs.media import LayerProfile

_FINENESS = 2.0  # of these panels, against those of the splines
_BREAKS_PER_CROSSING = 9  # edges of panels, over the heights at which a shell lies across one interface
_SEARCH_POINTS = 65  # among those heights, to find the one at which the acting point crosses
_UNIFORM = 1e-4  # the relative change of ε over a shell up to which it counts as lying in one medium
# The waves for a shell's energy, times its radius: the highest, and the width of a range of them.
_HIGHEST_WAVE = 24
_WAVE_STEP = 2


def shell_table(
    lattice: LayeredLattice, resolution: TableResolution, exact: ExactLayers, born_radii: Array
) -> tuple[Panels, Array]:
    """Return `shell_panels` and `shells` of the `LayerTables`. The first of the `born_radii` (Å) is zero."""
    kinks = _kinks(lattice.profile, born_radii[1:])
    panels = resolution.panels(kinks, _FINENESS)
    knots = panels.knots()
    point_energies = exact.point_energy(knots, resolution.own_taper)

    values = np.zeros((*knots.shape, len(born_radii), 2))
    values[..., 0, OWN_ENERGY] = point_energies
    for shell, radius in enumerate(born_radii[1:], start=1):
        energies, shifts = _shell_at(lattice.profile, knots, radius, point_energies, resolution.lowest_wave)
        values[..., shell, OWN_ENERGY] = energies - COULOMB / (2 * radius * lattice.home_permittivity)
        values[..., shell, SHIFT] = shifts
    cubics = panels.cubics(values.reshape(*knots.shape, -1))
    # A force that jumped from panel to panel would not conserve energy.
    return panels, panels.joined(cubics, kinks)


def _kinks(profile: LayerProfile, radii: Array) -> Array:
    """Return the heights (Å) of a centre at which panels must end, and at which the tables' slopes may jump.

    These are the sharp interfaces, some heights at which a shell lies across one, and the height at which the point
    that it acts from crosses it.
    """
    kinks = [profile.jumps]
    for radius in radii:
        kinks.append(np.add.outer(profile.jumps, np.linspace(-radius, radius, _BREAKS_PER_CROSSING)).ravel())
        for jump in profile.jumps:
            heights = jump + np.linspace(-radius, radius, _SEARCH_POINTS)
            acting_heights = [_acting_height(profile, height, radius) for height in heights]
            kinks.append(np.interp([jump], acting_heights, heights))
    return profile.repeated(np.concatenate(kinks))


def _shell_at(
    profile: LayerProfile, heights: Array, radius: float, point_energies: Array, lowest_wave: float
) -> tuple[Array, Array]:
    """Return the energy (eV) of a shell of unit charge at each height, and how far above its centre it acts (Å).

    A shell that lies in one medium has the `point_energies` plus Born's, and acts from its centre. Only the others need
    a sum over their rings.
    """
    least, greatest = profile.range_within(heights, radius)
    energies = point_energies + COULOMB / (2 * radius * greatest)
    shifts = np.zeros(heights.shape)
    is_crossing = greatest > (1 + _UNIFORM) * least
    if is_crossing.any():
        exact = ExactLayers(profile, waves_between(lowest_wave, _HIGHEST_WAVE / radius, _WAVE_STEP / radius))
        crossing = heights[is_crossing]
        energies[is_crossing] = [exact.shell_energy(height, radius) for height in crossing]
        shifts[is_crossing] = [_acting_height(profile, height, radius) - height for height in crossing]
    return energies, shifts


def _acting_height(profile: LayerProfile, height: float, radius: float) -> float:
    """Return the height (Å) from which a shell acts, if its centre is at `height`."""
    cosines, shares = shell_rings(profile, height, radius)
    mean_resistance = shares @ profile.resistance(height + radius * cosines)
    return float(profile.height_of(mean_resistance))
