"""The lattice across layers: planes of nodes whose cells end at the interfaces, and a charge's weights on them."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from integrators.field.flux import FOURTH_ORDER
from integrators.field.layers.profile import LayerProfile
from maggs._types import Array

_GRADING = 0.4  # how much wider a cell is for each Å from where charges reach
_STRONG = 1.5  # the ratio of ε across an interface that always gets a face
_FINE = 48  # steps a spacing, on which weights are found


class Planes(NamedTuple):
    centres: Array
    resistances: Array  # ∫ dz/ε from each plane to the next
    masses: Array  # ∫ ε dz that conducts along each
    mixing: Array
    width: float  # of the cells where charges are most at home


def make_planes(
    profile: LayerProfile, reached: tuple[float, float], home: float, spacing: float, widest: float
) -> Planes:
    """Cells of about `spacing` wherever splines have `reached`, and wider ones elsewhere."""
    width = spacing
    for _ in range(2):  # cells across an interface should be as wide as those at home turn out
        faces = _faces(profile, reached, width, widest)
        width = min(
            np.diff(faces)[np.searchsorted(faces, faces[0] + (home - faces[0]) % profile.period, "right") - 1], widest
        )
    centres = (faces[1:] + faces[:-1]) / 2
    ring = np.append(centres, centres[0] + profile.period)
    lower, upper = profile.shares(ring)
    halves = np.diff(profile.resistance(np.sort(np.append(faces, centres)))).reshape(-1, 2)
    mixing = 2 * FOURTH_ORDER * halves.min(axis=1)
    return Planes(centres, np.diff(profile.resistance(ring)), lower + np.roll(upper, 1), mixing, float(width))


def _faces(profile: LayerProfile, reached: tuple[float, float], spacing: float, widest: float) -> Array:
    fixed = _interfaces(profile, spacing)
    middle, half = np.mean(reached), np.diff(reached)[0] / 2
    faces = [fixed[0]]
    for low, high in pairwise([*fixed, fixed[0] + profile.period]):
        heights = np.linspace(low, high, 2049)
        distances = np.abs((heights - middle + profile.period / 2) % profile.period - profile.period / 2) - half
        cells = scipy.integrate.cumulative_trapezoid(1 / (spacing + _GRADING * distances.clip(0)), heights, initial=0)
        count = max(round(cells[-1]), math.ceil(cells[-1] * spacing / widest - 1e-6), 1)
        faces += np.interp(np.linspace(0, cells[-1], count + 1)[1:], cells, heights).tolist()
    return np.array(faces)


def _interfaces(profile: LayerProfile, spacing: float) -> list[float]:
    """Where cells must end: at the seam, at strong sharp interfaces, and where there is room at any other."""
    sides = np.log([profile.at(profile.jumps + side) for side in (-1e-6, 1e-6)])
    strengths = np.abs(sides[1] - sides[0])
    faces = [profile.edges[0]] * profile.is_open + profile.jumps[strengths > np.log(_STRONG)].tolist()
    others = profile.jumps[np.argsort(-strengths)].tolist()
    heights, values = profile.samples
    rising = np.flatnonzero(np.diff(values))
    for run in np.split(rising, np.flatnonzero(np.diff(np.sign(np.diff(values))[rising])) + 1):
        if len(run) and np.abs(np.log(values[run[0]] / values[run[-1] + 1])) > np.log(_STRONG):
            # Seen from the side of high ε, a smooth change lies where it is half done.
            half_done = (values[run[0]] + values[run[-1] + 1]) / 2
            others.append(heights[run[np.abs(values[run] - half_done).argmin()]])
    for height in others:
        if np.abs(profile.repeated(np.array(faces)) - height).min(initial=np.inf) > 0.7 * spacing:
            faces.append(height)
    return sorted(faces) or [profile.edges[0]]


def plane_weights(
    profile: LayerProfile, planes: Planes, heights: Array, order: int
) -> tuple[int, "scipy.sparse.csr_array"]:
    """For charges at these heights: the first plane with any weight (not wrapped), and the weights from there on.

    In a uniform medium, a spline is a hat between nodes, averaged over shifts s with a spline of two orders less.
    A shift by ±s is cos(s √−L), with L = (1/ε) d/dz ε d/dz: it is what a wave does in the time s. That holds in any
    layers, where the wave is partly reflected, and so folds the spline as images demand. A potential of wave number
    k has Lφ = k²φ, so this averaging scales it by the same factor in every layer, and the splines along the layers
    undo that factor.
    """
    step, passes = planes.width / _FINE, (order - 2) // 2
    margin = passes * planes.width + 8 * step
    low, high = heights.min() - margin, heights.max() + margin
    if profile.is_open:
        low, high = max(low, planes.centres[0]), min(high, planes.centres[-1])
    fine = np.linspace(low, high, int((high - low) / step) + 1)
    turns = np.arange(-3, 4) if not profile.is_open else np.zeros(1)
    centres = np.add.outer(profile.period * turns, planes.centres).ravel()
    lower, upper = profile.shares(fine)
    conductances = 1 / np.diff(profile.resistance(fine))
    slopes = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(fine) - 1, len(fine)))
    # Leapfrog steps, each half as long as the longest that is stable.
    rates = -0.25 * step**2 / (np.append(lower, 0) + np.append(0, upper))
    kick = (scipy.sparse.diags_array(rates) @ slopes.T @ scipy.sparse.diags_array(conductances) @ slopes).tocsr()
    weights = _hats(profile, centres, fine)
    for _ in range(passes):
        before, now, total = weights, weights + 0.5 * kick @ weights, 0.5 * weights
        for time in range(1, 2 * _FINE):
            total, before, now = total + (1 - time / (2 * _FINE)) * now, now, 2 * now - before + kick @ now
        weights = total / _FINE
    return int(turns[0]) * len(planes.centres), (_hats(profile, fine, heights) @ weights).tocsr()


def _hats(profile: LayerProfile, points: Array, heights: Array) -> "scipy.sparse.csr_array":
    """What interpolates linearly in R, from sorted points to heights."""
    gap, ends = (np.searchsorted(points, heights, "right") - 1).clip(0, len(points) - 2), profile.resistance(points)
    upper = ((profile.resistance(heights) - ends[gap]) / np.diff(ends)[gap].clip(1e-300)).clip(0, 1)
    places = np.tile(np.arange(len(heights)), 2), np.append(gap, gap + 1)
    return scipy.sparse.csr_array((np.append(1 - upper, upper), places), (len(heights), len(points)))
