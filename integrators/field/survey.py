"""Says what the medium is like where mobile charges can go, so that a lattice can be chosen for it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from integrators.field.environment import Environment
from integrators.field.layers import find_profile
from integrators.field.maps import even_lines
from maggs._types import Array
from maggs.media import LayerProfile

_STEP, _MOST_POINTS = 0.5, 5e5  # Å between the points that are looked at, unless that gives more points than this
_NOTICED = 0.3  # the change of ln ε that a spline must not reach across
_MARGIN = 8  # points
_TOUCHING = 0.25  # Å: a charge's centre that comes this near to an interface touches it
_GREATEST_OF_A_LIQUID = 200.0  # A greater ε is that of a metal or a ceramic, which is no solvent for ions.
_ATTRACTIVE = 1.5  # the ratio of ε across an interface from which on its images count as attracting


class MediumInReach(NamedTuple):
    """The medium where the centres of mobile charges can go."""

    layered: bool  # whether it consists of flat layers, whose interaction is tabulated exactly
    least: float  # of ε
    typical: float  # the median
    greatest: float
    solvent: float  # the ε in which ions are taken to be at home. It is the greatest, unless that is a metal's.
    nearest_change: float = np.inf  # Å: how near charges come to a change of ε that the lattice must resolve
    contrast: float = 0.0  # of that change, as the strength |ε − ε′|/(ε + ε′) of its images
    touches_images: bool = False  # whether they reach an interface that attracts point charges without bound


def medium_in_reach(environment: Environment) -> MediumInReach:
    """Look at the medium."""
    profile = find_profile(environment)
    if profile is not None:
        return _in_layers(environment, profile)
    uniform = environment.uniform_permittivity
    if uniform is not None:
        return MediumInReach(False, uniform, uniform, uniform, uniform)
    return _in_any_map(environment)


def _in_layers(environment: Environment, profile: LayerProfile) -> MediumInReach:
    low, high = 0.0, profile.period
    if np.isfinite(environment.walls[profile.axis, 0]):
        low, high = environment.walls[profile.axis] + (environment.clearance + 1e-6) * np.array([1, -1])
    heights = profile.repeated(profile.samples[0])
    values = profile.at(np.append(heights[(low < heights) & (heights < high)], [low, high]))
    at_even_steps = profile.at(np.linspace(low, high, 1001))
    typical = float(np.median(at_even_steps))
    greatest = float(values.max())
    solvent = _solvent(at_even_steps, greatest)

    at_ends = profile.at(np.array([low, high]))
    beyond_ends = profile.at(np.array([low - _TOUCHING, high + _TOUCHING]))
    jumps = profile.repeated(profile.jumps)
    touches_jump = ((low - _TOUCHING < jumps) & (jumps < high + _TOUCHING)).any()
    touches_images = bool(touches_jump and (beyond_ends / at_ends > _ATTRACTIVE).any())
    return MediumInReach(True, float(values.min()), typical, greatest, solvent, touches_images=touches_images)


def _in_any_map(environment: Environment) -> MediumInReach:
    """Look at it on a grid."""
    sides = np.where(environment.cell.pbc, environment.lengths, np.diff(environment.bounds)[:, 0])
    widest_step = max(_STEP, (sides.prod() / _MOST_POINTS) ** (1 / 3))
    steps = sides / np.ceil(sides / widest_step)
    lines = even_lines(environment, steps, _MARGIN)
    values = environment.permittivity_at(*np.ix_(*lines))
    is_reached = environment.reachable(lines)
    if not is_reached.any():
        return MediumInReach(False, values.max(), values.max(), values.max(), values.max())
    least, typical, greatest = np.percentile(values[is_reached], [0, 50, 100])
    distance, contrast = _nearest_change(
        np.log(values), _distances_from(is_reached, steps), steps, environment.cell.pbc
    )
    return MediumInReach(False, least, typical, greatest, _solvent(values[is_reached], greatest), distance, contrast)


def _solvent(values: Array, greatest: float) -> float:
    """Return the solvent's ε, from `values` at evenly spread points.

    Beside a metal it is the median of the rest, for a smooth edge of the metal passes through every value.
    """
    of_liquids = values[values < _GREATEST_OF_A_LIQUID]
    if greatest < _GREATEST_OF_A_LIQUID or not len(of_liquids):
        return greatest
    return float(np.median(of_liquids))


def _distances_from(is_reached: Array, steps: Array) -> Array:
    """Return how far each point of a periodic grid is from the nearest one that is reached, in Å."""
    if is_reached.all():
        return np.zeros(is_reached.shape)
    padded = ndimage.distance_transform_edt(~np.pad(is_reached, _MARGIN, "wrap"), steps)
    return padded[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]


def _nearest_change(logs: Array, distances: Array, steps: Array, pbc: Array) -> tuple[float, float]:
    """Return how far from the charges ln ε has first changed by `_NOTICED`, in Å, and the contrast there."""
    least_distance, contrast = np.inf, 0.0
    for axis, step in enumerate(steps):
        changes = np.abs(np.roll(logs, -1, axis) - logs).clip(1e-12)  # from each point to the next
        to_gap = (distances + np.roll(distances, -1, axis)) / 2
        to_noticed = to_gap + _NOTICED * step / changes
        if not pbc[axis]:  # the last point has no next one
            np.moveaxis(to_noticed, axis, 0)[-1] = np.inf
        nearest = to_noticed.argmin()
        if to_noticed.flat[nearest] < least_distance:
            least_distance = float(to_noticed.flat[nearest])
            contrast = math.tanh(max(changes.flat[nearest], _NOTICED) / 2)
    return least_distance, contrast
