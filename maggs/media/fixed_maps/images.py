"""Moves points by whole cell vectors, to the periodic image at which a function is read.

Points come as a list of three arrays that broadcast: their Cartesian x, y and z, in Å.
"""

import itertools

import numpy as np

from maggs._types import Array

_ROUNDING = 1e-10  # of a cell vector; it keeps a point on the low face there, however it was rounded


def wrapped(points: list[Array], corner: Array, vectors: Array) -> list[Array]:
    """The images within the cell that starts at `corner` (3,) and has the periodic `vectors` (2 or 3, 3)."""
    cells_away = []
    for dual in np.linalg.pinv(vectors).T:
        fraction = sum((along - start) * rate for along, start, rate in zip(points, corner, dual, strict=True))
        cells_away.append(np.floor(fraction + _ROUNDING))
    moved = []
    for along, components in zip(points, vectors.T, strict=True):
        moved.append(along - sum(count * component for count, component in zip(cells_away, components, strict=True)))
    return moved


def nearest_to(centre: Array, points: list[Array], vectors: Array) -> list[Array]:
    """The images that lie nearest to `centre` (3,), for reduced periodic `vectors`."""
    in_cell = wrapped(points, centre - 0.5 * vectors.sum(axis=0), vectors)
    products = vectors @ vectors.T
    if np.allclose(products, np.diag(products.diagonal())):
        return in_cell

    # In a skewed cell round the centre, an image in a neighbouring cell may be nearer.
    home = np.stack(np.broadcast_arrays(*in_cell), -1)
    nearest = home
    least_change = np.zeros(home.shape[:-1])
    for shift in np.array(list(itertools.product((-1, 0, 1), repeat=len(vectors)))) @ vectors:
        change = np.einsum("...a,a->...", home, 2 * shift) + shift @ (shift - 2 * centre)  # of the squared distance
        nearest = np.where((change < least_change)[..., None], home + shift, nearest)
        least_change = np.minimum(change, least_change)
    return list(np.moveaxis(nearest, -1, 0))
