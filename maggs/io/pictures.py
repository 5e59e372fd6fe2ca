"""Pictures of maps. Matplotlib is imported only here, on first use, and needs no display."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from maggs._files import FilePath, atomic_path, check_writable
from maggs._types import Array
from maggs.lattice import cell_lengths

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_FIGURE_HEIGHT = 3.8  # inches
_DOTS_PER_INCH = 110
_LEAST_CONTRAST = 1.01  # of the greatest permittivity in a plane to the least, for it to have a dielectric boundary
_SOLVENT_SHARE = 0.9  # of the greatest permittivity: nodes with more count as solvent
_COLOUR_PERCENTILE = 98  # of the potential's magnitudes, at which the colour scale ends
_LEAST_COSINE = 0.9999  # between a direction and the Cartesian axis that it is named after


def check_picture_path(path: FilePath) -> None:
    """Refuse a path whose suffix names no format of pictures, or that cannot be written."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise ValueError(f"a picture's file name must end in one of {', '.join(_SUFFIXES)}, got {str(path)!r}")
    check_writable(path)


def new_figure(panels: int, panel_width: float = 4.6) -> tuple["Figure", list["Axes"]]:
    """A figure and its panels, which stand side by side. The width is in inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(panel_width * panels, _FIGURE_HEIGHT), layout="constrained")
    (row,) = figure.subplots(1, panels, squeeze=False)
    return figure, list(row)


def save_figure(figure: "Figure", path: FilePath) -> None:
    """Write the figure in the format that the suffix names. The file appears whole or not at all."""
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=_DOTS_PER_INCH)


def draw_slice(
    axes: "Axes",
    potential: Array,
    cell: Array,
    origin: Array,
    normal: int,
    permittivity: Array | None = None,
    unit: str = "V",
) -> None:
    """Draw the middle plane of a map, with the dielectric boundary if there is one.

    Args:
        axes: the panel to draw in.
        potential: (nx, ny, nz), in `unit`.
        cell, origin: of the map, in Å.
        normal: the index of the cell vector that the plane lies across.
        permittivity: on the same nodes as the potential.
        unit: for the colour bar's label.
    """
    middle = potential.shape[normal] // 2
    values = np.take(potential, middle, normal)
    plane_vectors = np.delete(cell, normal, axis=0)
    directions = _picture_directions(plane_vectors)
    fractions = np.moveaxis(np.indices(values.shape), 0, -1) / values.shape
    points = (origin + fractions @ plane_vectors) @ directions.T
    x = points[..., 0]
    y = points[..., 1]

    values_for_scale = values
    if permittivity is not None:
        in_plane = np.take(permittivity, middle, normal)
        if in_plane.max() > _LEAST_CONTRAST * in_plane.min():
            # The boundary is drawn at the geometric mean of the two extremes.
            level = 0.5 * np.log(in_plane.max() * in_plane.min())
            axes.contour(x, y, np.log(in_plane), [level], colors="k", linewidths=0.6)
            values_for_scale = values[in_plane > _SOLVENT_SHARE * in_plane.max()]  # inside, it is far stronger

    limit = float(np.percentile(np.abs(values_for_scale), _COLOUR_PERCENTILE)) or 1.0
    mesh = axes.pcolormesh(
        x, y, values, cmap="RdBu", vmin=-limit, vmax=limit, shading="gouraud", zorder=0, rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=f"potential ({unit})", extend="both")
    axes.set(xlabel=_axis_label(directions[0]), ylabel=_axis_label(directions[1]), aspect="equal")


def _picture_directions(plane_vectors: Array) -> Array:
    """The picture's two unit vectors, (2, 3): along the plane's first cell vector, and at right angles to it."""
    first, second = plane_vectors
    along = first / cell_lengths(plane_vectors)[0]
    across = second - (second @ along) * along
    return np.array([along, across / np.linalg.norm(across)])


def _axis_label(direction: Array) -> str:
    name = "xyz"[np.argmax(direction)] if direction.max() > _LEAST_COSINE else "distance"
    return f"{name} (Å)"
