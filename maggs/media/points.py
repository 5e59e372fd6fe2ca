"""Checks the charges and the points that a user asks a medium about."""

import numpy as np
from numpy.typing import ArrayLike

from maggs._checks import finite_array
from maggs._types import Array
from maggs.media.box import Box

_LARGEST_CHARGE = 1e50  # e; the energy of larger ones could overflow


def checked_charges(charges: ArrayLike, count: int, of: str) -> Array:
    """A private copy of one charge for each of `count` atoms or points."""
    values = finite_array("charges", charges)
    if values.shape != (count,):
        raise ValueError(f"charges must hold one number for each of the {count} {of}, got shape {values.shape}")
    largest = np.abs(values).max(initial=0)
    if largest > _LARGEST_CHARGE:
        raise ValueError(f"charges must be in e, and smaller than {_LARGEST_CHARGE:g}, got {largest:g}")
    return values.copy()


def checked_points(points: ArrayLike, box: Box) -> Array:
    """A private copy of Cartesian points (n, 3), which must lie within the ends of the open axes."""
    values = finite_array("points", points)
    if values.ndim != 2 or values.shape[1] != 3:
        raise ValueError(f"points must be rows of x, y and z in Å, of shape (n, 3), got shape {values.shape}")
    places = box.even_indices(values)
    for axis in box.open_axes:
        # A spline needs one more node on its outer side.
        low, high = box.network.axes[axis].positions[[1, -2]]
        outside = np.flatnonzero((places[:, axis] < low) | (places[:, axis] > high))
        if len(outside):
            direction = box.node_cell[axis] / box.grid.spacing[axis]
            start, end = box.anchor @ direction + (np.array([low, high]) + box.first[axis]) * box.grid.spacing[axis]
            raise ValueError(
                f"points must lie within the lattice, which reaches from {start:.1f} to {end:.1f} Å along "
                f"{(direction.round(3) + 0.0).tolist()}, got point {outside[0]} at {values[outside[0]].tolist()}; "
                "use more padding"
            )
    return values.copy()
