"""Which periodic image of a point a user's function is asked about."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from maggs._checks import warn_user
from maggs._types import Array
from maggs.lattice import cell_lengths, reduction
from maggs.media.shapes import DielectricSlab, DielectricSphere, MapFunction
from maggs.media.system import UserCell

_MISFIT = 0.01  # Å, between a layer and its image, that a rounded or relaxed cell may have


def in_home_cell(function: MapFunction, points: list[Array], cell: UserCell) -> list[Array]:
    """A ready-made shape takes the image nearest to itself, and any other function that inside the cell."""
    vectors = cell.vectors[cell.pbc]
    if not len(vectors):
        return points
    if isinstance(function, DielectricSphere):
        return _nearest(points, np.array(function.center), reduction(vectors) @ vectors)
    if not isinstance(function, DielectricSlab):
        return _wrapped(points, cell.origin, vectors)
    if (period := _period(function, vectors)) is None:
        return _wrapped(points, function.center - 0.5 * vectors.sum(axis=0), vectors)
    if math.isfinite(period):
        points, along = list(points), points[function.axis]
        points[function.axis] = along - period * np.floor((along - (function.center - 0.5 * period)) / period)
    return points


def warn_if_cut(name: str, function: MapFunction, cell: UserCell, evaluate: Callable[[list[Array]], Array]) -> None:
    """Say so if the cell's faces cut through a function that was evidently meant to repeat whole."""
    vectors = cell.vectors[cell.pbc]
    if isinstance(function, DielectricSlab) and _period(function, vectors) is None:
        warn_user(
            f"the DielectricSlab normal to {'xyz'[function.axis]} does not join its own images in this cell, so the "
            "faces cut it; turn the cell so that two of its vectors lie in the layer"
        )
    if isinstance(function, DielectricSlab | DielectricSphere):
        return
    for vector in vectors:
        # From the corner and from the middle of a face, half a cell back and a whole one on.
        starts = cell.origin + np.outer([0, 0.5], vectors.sum(axis=0) - vector)
        try:
            with np.errstate(all="ignore"):
                lines = evaluate(list(np.moveaxis(starts[:, None] + np.outer(np.arange(-16, 33) / 32, vector), -1, 0)))
        except (ValueError, IndexError):  # it is not defined outside the cell
            return
        for line in lines:
            before, at_face, middle, end = line[[0, 16, 32, 48]]
            if (
                np.allclose(line[:16], line[32:16:-1])
                and np.isclose(before, middle, 0.01)
                and not np.isclose(at_face, end, 0.01)
            ):
                warn_user(
                    f"the {name} function is symmetric about a face of the cell, which cuts half of it off; for a cell "
                    "that is centred on the origin, call atoms.set_celldisp(-atoms.cell.sum(axis=0) / 2)"
                )
                return


def _wrapped(points: list[Array], corner: Array, vectors: Array) -> list[Array]:
    turns = [
        # The margin keeps a point on the low face there, however it was rounded.
        np.floor(sum((x - start) * size for x, start, size in zip(points, corner, dual, strict=True)) + 1e-10)
        for dual in np.linalg.pinv(vectors).T
    ]
    return [
        x - sum(n * size for n, size in zip(turns, column, strict=True))
        for x, column in zip(points, vectors.T, strict=True)
    ]


def _nearest(points: list[Array], centre: Array, vectors: Array) -> list[Array]:
    nearest = home = np.stack(np.broadcast_arrays(*_wrapped(points, centre - 0.5 * vectors.sum(axis=0), vectors)), -1)
    products = vectors @ vectors.T
    if not np.allclose(products, np.diag(products.diagonal())):
        shifts = np.array(list(itertools.product((-1, 0, 1), repeat=len(vectors)))) @ vectors
        least = np.zeros(home.shape[:-1])
        for shift in shifts:
            gain = np.einsum("...a,a->...", home, 2 * shift) + shift @ (shift - 2 * centre)  # in the squared distance
            nearest, least = np.where((gain < least)[..., None], home + shift, nearest), np.minimum(gain, least)
    return list(np.moveaxis(nearest, -1, 0))


def _period(slab: DielectricSlab, vectors: Array) -> float | None:
    """How far apart its images under these cell vectors lie: ∞ for none, and None if they do not tile."""
    heights = np.abs(vectors[:, slab.axis])
    crossing = heights > _MISFIT
    if not crossing.any():
        return math.inf
    # Images may overlap only in a cell that is thinner than the layer, and not in one that is slightly tilted.
    upright = (heights > 0.5 * cell_lengths(vectors))[crossing].all()
    for parts in range(1, 13):
        period = float(heights[crossing].min()) / parts
        if np.abs(heights - period * np.round(heights / period)).max() < _MISFIT:
            return period if period > slab.thickness or (parts == 1 and upright) else None
    return None
