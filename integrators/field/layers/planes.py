"""Where the planes of nodes lie across layers.

Each plane lies in the middle of a *cell*, and two cells meet at a *face*. Faces are put on the interfaces, so that a
cell seldom holds two media.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from integrators.field.flux import FOURTH_ORDER
from maggs._types import Array
from maggs.media import LayerProfile

_GRADING = 0.4  # how much wider a cell is for each Å from where charges reach
_STRONG = 1.5  # the ratio of ε across a sharp interface that always gets a face
_ROOM = 0.7  # in spacings: how far any other interface must be from all faces to get one
_SAMPLES = 2049  # heights between two interfaces, at which the wanted width of a cell is taken


class Planes(NamedTuple):
    """The planes of nodes round the ring. The arrays are (planes,), in Å, and for a unit area."""

    centres: Array  # the planes' heights
    resistances: Array  # ∫ dz/ε from each plane to the next
    masses: Array  # each plane's share of ∫ ε dz, which is how well it conducts flux along the layers
    mixing: Array  # the m of flux.py, between the two links across the layers that meet at each plane
    width: float  # of the cells where the charges are most at home


def make_planes(
    profile: LayerProfile, reached: tuple[float, float], home: float, spacing: float, widest: float
) -> Planes:
    """Return planes whose cells are about `spacing` wide wherever splines can reach, and wider elsewhere.

    `reached` are the lowest and the highest height of a spline, and no cell between them is to be wider than `widest`.
    `home` is a height at which the charges are most at home. All are in Å.
    """
    width = spacing
    for _ in range(2):  # cells across an interface should be as wide as those at home turn out
        faces = _cell_faces(profile, reached, width, widest)
        home_in_period = faces[0] + (home - faces[0]) % profile.period
        home_cell = np.searchsorted(faces, home_in_period, "right") - 1
        width = min(np.diff(faces)[home_cell], widest)

    centres = (faces[1:] + faces[:-1]) / 2
    ring = np.append(centres, centres[0] + profile.period)
    resistances = np.diff(profile.resistance(ring))
    for_lower_plane, for_upper_plane = profile.shares(ring)
    masses = for_lower_plane + np.roll(for_upper_plane, 1)

    # In a uniform medium each half of a cell has half a link's resistance r, which makes the mixing r/12.
    faces_and_centres = np.sort(np.append(faces, centres))
    half_resistances = np.diff(profile.resistance(faces_and_centres)).reshape(-1, 2)
    mixing = 2 * FOURTH_ORDER * half_resistances.min(axis=1)
    return Planes(centres, resistances, masses, mixing, float(width))


def _cell_faces(profile: LayerProfile, reached: tuple[float, float], spacing: float, widest: float) -> Array:
    """Return the heights of all faces over one period, with the first one again at its end.

    Each stretch between two fixed faces gets a whole number of cells, as near as may be to their wanted widths.
    """
    fixed = _fixed_faces(profile, spacing)
    period = profile.period
    middle = np.mean(reached)
    half_extent = (reached[1] - reached[0]) / 2
    faces = [fixed[0]]
    for low, high in pairwise([*fixed, fixed[0] + period]):
        heights = np.linspace(low, high, _SAMPLES)
        from_middle = np.abs((heights - middle + period / 2) % period - period / 2)
        wanted_widths = spacing + _GRADING * (from_middle - half_extent).clip(0)
        cells_below = scipy.integrate.cumulative_trapezoid(1 / wanted_widths, heights, initial=0)
        wanted_count = cells_below[-1]
        least_count = math.ceil(wanted_count * spacing / widest - 1e-6)
        count = max(round(wanted_count), least_count, 1)
        faces += np.interp(np.linspace(0, wanted_count, count + 1)[1:], cells_below, heights).tolist()
    return np.array(faces)


def _fixed_faces(profile: LayerProfile, spacing: float) -> list[float]:
    """Return the sorted heights at which cells must end. There is at least one.

    These are the seam and the strong sharp interfaces. Where there is room, they are also the other sharp interfaces,
    strongest first, and then the strong smooth changes.
    """
    log_below, log_above = np.log([profile.at(profile.jumps + side) for side in (-1e-6, 1e-6)])
    strengths = np.abs(log_above - log_below)
    faces = [profile.edges[0]] if profile.is_open else []
    faces += profile.jumps[strengths > np.log(_STRONG)].tolist()

    strongest_first = profile.jumps[np.argsort(-strengths)].tolist()
    for height in strongest_first + _middles_of_strong_changes(profile):
        nearest_face = np.abs(profile.repeated(np.array(faces)) - height).min(initial=np.inf)
        if nearest_face > _ROOM * spacing:
            faces.append(height)
    return sorted(faces) or [profile.edges[0]]


def _middles_of_strong_changes(profile: LayerProfile) -> list[float]:
    """Return a height for each stretch over which ε rises or falls, without turning, by more than the ratio _STRONG.

    Seen from the side of high ε, a smooth change lies where it is half done.
    """
    heights, values = profile.samples
    changes = np.diff(values)
    changing = np.flatnonzero(changes)
    turning_points = np.flatnonzero(np.diff(np.sign(changes[changing]))) + 1
    middles = []
    for stretch in np.split(changing, turning_points):
        if not len(stretch):
            continue
        first = values[stretch[0]]
        last = values[stretch[-1] + 1]
        if np.abs(np.log(first / last)) > np.log(_STRONG):
            half_done = np.abs(values[stretch] - (first + last) / 2).argmin()
            middles.append(heights[stretch[half_done]])
    return middles
