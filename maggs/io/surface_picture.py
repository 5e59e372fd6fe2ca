"""Draws the potential on a molecule's surface, as seen from one side."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import scipy  # loads scipy.ndimage on first use

from maggs._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

PotentialAt = Callable[[Array], Array]

_PIXELS = 520  # across the molecule
_FINEST_PIXEL = 0.06  # Å
_READ_OUTSIDE = 1.4  # Å beyond the surface, where a water's centre is. On the surface itself the field is too rough.
_LIGHT = np.array([-0.35, 0.45, 0.82])  # towards the lamp: right, up and out of the picture
_AMBIENT = 0.45


def draw_surface(
    axes: "Axes", positions: Array, radii: Array, probe: float, view: Array, potential_at: PotentialAt, limit: float
) -> "ScalarMappable":
    """Draw the molecular surface of atoms at `positions` (atoms, 3) with `radii` (atoms,), in Å.

    The rows of `view` (3, 3) point right, up and towards the viewer. `potential_at` takes points (n, 3). Colours run
    from red at −`limit` to blue at +`limit`. Return what a colour bar needs.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    is_sized = radii > 0
    x, y, heights = _front_of_surface(positions[is_sized] @ view.T, radii[is_sized], probe)
    is_seen = np.isfinite(heights)
    normals = _normals(heights, x[1] - x[0])[is_seen]
    points = np.stack([*np.meshgrid(x, y, indexing="ij"), heights], axis=-1)[is_seen]

    colours = ScalarMappable(Normalize(-limit, limit), "RdBu")
    painted = colours.to_rgba(potential_at((points + _READ_OUTSIDE * normals) @ view))
    painted[:, :3] *= (_AMBIENT + (1 - _AMBIENT) * (normals @ _LIGHT).clip(0, 1))[:, None]
    picture = np.zeros((*heights.shape, 4))
    picture[is_seen] = painted
    axes.imshow(picture.swapaxes(0, 1), origin="lower", extent=(x[0], x[-1], y[0], y[-1]))
    axes.set_axis_off()
    return colours


def _front_of_surface(centres: Array, radii: Array, probe: float) -> tuple[Array, Array, Array]:
    """Return the pixels' x and y, and the surface's height over each, (x, y), which is −∞ beside the molecule.

    A probe is lowered onto the atoms at every pixel. The surface is the lowest that any of those probes reaches.
    """
    reaches = radii + probe
    low, high = (centres[:, :2] - reaches[:, None]).min(axis=0), (centres[:, :2] + reaches[:, None]).max(axis=0)
    pixel = max((high - low).max() / _PIXELS, _FINEST_PIXEL)
    x, y = (np.arange(start - pixel, end + 2 * pixel, pixel) for start, end in zip(low, high, strict=True))
    floor = centres[:, 2].min() - 1e3
    probe_heights = np.full((len(x), len(y)), floor)
    for (centre_x, centre_y, centre_z), reach in zip(centres, reaches, strict=True):
        rows = slice(*np.searchsorted(x, (centre_x - reach, centre_x + reach)))
        columns = slice(*np.searchsorted(y, (centre_y - reach, centre_y + reach)))
        squares = reach**2 - (x[rows, None] - centre_x) ** 2 - (y[columns] - centre_y) ** 2
        touching = np.where(squares > 0, centre_z + np.sqrt(squares.clip(0)), floor)
        np.maximum(probe_heights[rows, columns], touching, out=probe_heights[rows, columns])

    steps = pixel * np.arange(-int(probe / pixel), int(probe / pixel) + 1)
    squares = probe**2 - steps[:, None] ** 2 - steps**2
    heights = scipy.ndimage.grey_erosion(probe_heights, footprint=squares >= 0, structure=np.sqrt(squares.clip(0)))
    return x, y, np.where(heights > floor + 1, heights, -np.inf)


def _normals(heights: Array, pixel: float) -> Array:
    """Return the surface's outward unit vectors (x, y, 3)."""
    filled = np.where(np.isfinite(heights), heights, heights[np.isfinite(heights)].min())
    slopes = np.gradient(scipy.ndimage.gaussian_filter(filled, 0.8), pixel)
    normals = np.stack([-slopes[0], -slopes[1], np.ones(heights.shape)], axis=-1)
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)
