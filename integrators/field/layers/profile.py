"""Finds out whether a medium is layered, and reads it as steps of ε round a ring.

An open axis becomes a ring too: it ends where the slowest wave along the layers has died out, and an
insulating seam joins its ends.
"""

from dataclasses import replace

import numpy as np

from integrators.field.environment import Environment
from maggs._types import Array
from maggs.media import SAMPLE_STEP, LayerProfile, SurveyGrid, read_layers

_SEAM = 1e7  # its resistance, over that of all else
_GREATEST_CONTRAST = 1e7  # more than this is as good as a metal, and would cost digits
_MOST_SAMPLES = 4e5
_SURVEY_STEP, _SURVEY_POINTS = 1.0, 128  # Å, unless that gives more points than these along an axis
_OFF_SYMMETRY = 0.37  # of a step: where samples lie, so that none falls on a round number


def find_profile(environment: Environment) -> LayerProfile | None:
    """Return the medium's profile across its layers, or None if the tables for layers do not apply.

    They apply if all that is uneven lies across one axis: changes of ε, charged walls, and open ends. A uniform medium
    in a periodic cell needs no such tables.
    """
    if environment.uniform_permittivity is not None and environment.open_axis is None:
        return None
    axes = _uneven_axes(environment)
    if len(axes) > 1:
        return None
    axis = axes.pop() if axes else 2

    def permittivity(heights: Array) -> Array:
        coordinates = [heights if along == axis else np.zeros(1) for along in range(3)]
        return environment.permittivity_at(*coordinates)

    is_open = axis == environment.open_axis
    if is_open:
        margin = environment.open_reach + 2 * environment.born_radii.max()
        low, high = environment.bounds[axis] + (-margin, margin)
    else:
        # Start where ε is greatest, so that the period's ends cut no interface.
        period = environment.lengths[axis]
        heights = np.mean(environment.span(axis)) + period * (np.arange(4096) + _OFF_SYMMETRY) / 4096
        values = permittivity(heights)
        at_greatest = heights[values == values.max()]
        low = at_greatest[len(at_greatest) // 2] - period
        high = low + period
    heights = np.linspace(low, high, int(min((high - low) / SAMPLE_STEP, _MOST_SAMPLES)) + 2)
    profile = read_layers(permittivity, heights, axis, is_open, _GREATEST_CONTRAST)
    return _with_seam(profile) if is_open else profile


def is_curved(environment: Environment) -> bool:
    """Say whether the permittivity varies other than in flat layers that the tables for layers can hold."""
    return environment.uniform_permittivity is None and len(_uneven_axes(environment)) > 1


def _uneven_axes(environment: Environment) -> set[int]:
    """Return the axes along which the permittivity varies, that have charged walls, or that are open."""
    environment.permittivity.warn_if_cut(environment.cell)
    grid = SurveyGrid(np.zeros(3), environment.axes, [_survey_line(environment, axis) for axis in range(3)])
    varying = environment.permittivity.varying_axes(environment.cell, grid)
    with_sheets = environment.sheets[:, 0].astype(int).tolist()
    open_axes = np.flatnonzero(~environment.cell.pbc).tolist()
    return {*varying, *with_sheets, *open_axes}


def _survey_line(environment: Environment, axis: int) -> Array:
    """Return coordinates (Å) over one period, or over as much of an open axis as the field reaches."""
    low, high = 0.0, environment.lengths[axis]
    if axis == environment.open_axis:
        low, high = environment.bounds[axis] + (-environment.open_reach, environment.open_reach)
    count = int(np.clip((high - low) / _SURVEY_STEP, 4, _SURVEY_POINTS))
    return low + (high - low) * (np.arange(count) + _OFF_SYMMETRY) / count


def _with_seam(profile: LayerProfile) -> LayerProfile:
    """Add one more step, which is thin and nearly an insulator."""
    resistance = _SEAM * (np.diff(profile.edges) / profile.values).sum()
    edges = np.append(profile.edges, profile.edges[-1] + SAMPLE_STEP)
    return replace(profile, edges=edges, values=np.append(profile.values, SAMPLE_STEP / resistance))
