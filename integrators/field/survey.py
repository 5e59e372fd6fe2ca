"""Looks at the medium where mobile charges can go, before a lattice is chosen for it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from integrators.field.environment import Environment
from integrators.field.layers import find_profile
from integrators.field.maps import even_lines
from maggs.media import LayerProfile

_STEP, _MOST_POINTS = 0.5, 5e5  # Å, unless that gives more points than this
_NOTICED = 0.3  # the change of ln ε that a spline must not reach across
_MARGIN = 8  # points
_TOUCHING = 0.25  # Å


class MediumInReach(NamedTuple):
    layered: bool
    least: float  # ε within reach
    typical: float
    greatest: float
    detail: float  # how near charges come to a change of ε that the lattice must resolve, in Å
    contrast: float  # of that change, as the strength of its images
    touches_images: bool  # whether they reach an interface that attracts points without bound


def medium_in_reach(environment: Environment) -> MediumInReach:
    if (profile := find_profile(environment)) is not None:
        return _in_layers(environment, profile)
    if (uniform := environment.uniform_permittivity) is not None:
        return MediumInReach(False, uniform, uniform, uniform, np.inf, 0.0, False)
    sides = np.where(environment.cell.pbc, environment.lengths, np.diff(environment.bounds)[:, 0])
    steps = sides / np.ceil(sides / max(_STEP, (sides.prod() / _MOST_POINTS) ** (1 / 3)))
    lines = even_lines(environment, steps, _MARGIN)
    values, reached = environment.permittivity_at(*np.ix_(*lines)), environment.reachable(lines)
    if not reached.any():
        return MediumInReach(False, values.max(), values.max(), values.max(), np.inf, 0.0, False)
    depths = np.zeros(values.shape)
    if not reached.all():
        depths = ndimage.distance_transform_edt(~np.pad(reached, _MARGIN, "wrap"), steps)[
            (slice(_MARGIN, -_MARGIN),) * 3
        ]
    logs, detail, contrast = np.log(values), np.inf, 0.0
    for axis, step in enumerate(steps):
        change = np.abs(np.roll(logs, -1, axis) - logs).clip(1e-12)
        distances = (depths + np.roll(depths, -1, axis)) / 2 + _NOTICED * step / change
        if not environment.cell.pbc[axis]:
            np.moveaxis(distances, axis, 0)[-1] = np.inf
        if distances.flat[nearest := distances.argmin()] < detail:
            detail, contrast = float(distances.flat[nearest]), math.tanh(max(change.flat[nearest], _NOTICED) / 2)
    least, typical, greatest = np.percentile(values[reached], [0, 50, 100])
    return MediumInReach(False, least, typical, greatest, detail, contrast, False)


def _in_layers(environment: Environment, profile: LayerProfile) -> MediumInReach:
    low, high = environment.walls[profile.axis] + (environment.clearance + 1e-6) * np.array([1, -1])
    low, high = (low, high) if np.isfinite(low) else (0.0, profile.period)
    samples = profile.repeated(profile.samples[0])
    values = profile.at(np.append(samples[(low < samples) & (samples < high)], [low, high]))
    beyond = profile.at(np.array([low - _TOUCHING, high + _TOUCHING])) / values[-2:]
    jumps = profile.repeated(profile.jumps)
    touches = bool((beyond > 1.5).any() and ((low - _TOUCHING < jumps) & (jumps < high + _TOUCHING)).any())
    typical = float(np.median(profile.at(np.linspace(low, high, 1001))))
    return MediumInReach(True, float(values.min()), typical, float(values.max()), np.inf, 0.0, touches)
