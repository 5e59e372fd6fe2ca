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


def check_picture_path(path: FilePath) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise ValueError(f"a picture's file name must end in one of {', '.join(_SUFFIXES)}, got {str(path)!r}")
    check_writable(path)


def new_figure(panels: int, panel_width: float = 4.6) -> tuple["Figure", list["Axes"]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(panel_width * panels, 3.8), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def save_figure(figure: "Figure", path: FilePath) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=110)


def draw_slice(
    axes: "Axes",
    potential: Array,
    cell: Array,
    origin: Array,
    normal: int,
    permittivity: Array | None = None,
    unit: str = "V",
) -> None:
    """Draw the middle plane across cell vector `normal`, with the dielectric boundary if there is one."""
    first, second = (axis for axis in range(3) if axis != normal)
    along = cell[first] / cell_lengths(cell)[first]
    across = cell[second] - (cell[second] @ along) * along
    plane = np.array([along, across / np.linalg.norm(across)])
    values = np.take(potential, potential.shape[normal] // 2, normal)
    fractions = np.moveaxis(np.indices(values.shape), 0, -1) / values.shape
    x, y = np.moveaxis((origin + fractions @ cell[[first, second]]) @ plane.T, -1, 0)
    shown = values
    if permittivity is not None:
        outline = np.take(permittivity, potential.shape[normal] // 2, normal)
        if outline.max() > 1.01 * outline.min():
            axes.contour(
                x, y, np.log(outline), [0.5 * np.log(outline.max() * outline.min())], colors="k", linewidths=0.6
            )
            shown = values[outline > 0.9 * outline.max()]  # the potential inside is far stronger
    limit = float(np.percentile(np.abs(shown), 98)) or 1.0
    mesh = axes.pcolormesh(
        x, y, values, cmap="RdBu", vmin=-limit, vmax=limit, shading="gouraud", zorder=0, rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=f"potential ({unit})", extend="both")
    names = ["xyz"[np.argmax(direction)] if direction.max() > 0.9999 else "distance" for direction in plane]
    axes.set(xlabel=f"{names[0]} (Å)", ylabel=f"{names[1]} (Å)", aspect="equal")
