"""The pictures of `maggs solve`. Potentials are drawn in a `unit` (V), which has a `unit_name`."""

from pathlib import Path

import numpy as np
import scipy  # loads scipy.ndimage on first use
from ase import Atoms

from maggs._types import Array
from maggs.io import draw_slice, draw_surface, new_figure, save_figure
from maggs.media import Maps

_SURFACE_RANGE = 0.077  # V, or 3 kT/e at room temperature, to either side of zero
# The rows point right, up and towards the viewer. A membrane, which lies across z, is seen from the side.
_FRONT = np.array([(1.0, 0, 0), (0, 0, 1), (0, -1, 0)])
_VIEWS = {"from −y": _FRONT, "from +y": _FRONT * [[-1], [1], [-1]]}


def plot_slice(path: Path, maps: Maps, shift: Array, has_membrane: bool, unit: float, unit_name: str) -> None:
    """Draw the potential in the middle plane across z, or in one that cuts through a membrane."""
    figure, (axes,) = new_figure(1, 5.4)
    normal = 1 if has_membrane else 2
    draw_slice(axes, maps.potential / unit, maps.cell, maps.origin - shift, normal, maps.permittivity, unit_name)
    save_figure(figure, path)


def plot_surface(path: Path, maps: Maps, atoms: Atoms, probe: float, unit: float, unit_name: str) -> None:
    """Draw the potential on the molecular surface, from the front and from the back."""
    to_indices = np.linalg.inv(maps.cell) * maps.shape

    def potential_at(points: Array) -> Array:
        indices = (points - maps.origin) @ to_indices
        indices = np.where(atoms.pbc, indices, indices.clip(0, np.subtract(maps.shape, 1)))
        return scipy.ndimage.map_coordinates(maps.potential, indices.T, order=1, mode="grid-wrap") / unit

    figure, panels = new_figure(len(_VIEWS), 4.2)
    for axes, (title, view) in zip(panels, _VIEWS.items(), strict=True):
        colours = draw_surface(
            axes, atoms.positions, atoms.arrays["radii"], probe, view, potential_at, _SURFACE_RANGE / unit
        )
        axes.set_title(title)
    figure.colorbar(colours, ax=panels, shrink=0.7, extend="both", label=f"potential just outside ({unit_name})")
    save_figure(figure, path)
