"""Moves the frames of a solute onto the first, as far as that leaves their energy in the solvent as it is.

Positions have the shape (atoms, 3), and are in Å.
"""

import numpy as np
from MDAnalysis.analysis.align import rotation_matrix

from maggs._types import Array
from maggs.media import DielectricSlab, MapLike, as_fixed_map


class FrameFit:
    """The moves that a solvent allows.

    A uniform solvent allows all. A flat layer, such as a membrane, allows shifts along it and turns about its normal.
    Any other map allows none, and nor does a pore. Without `superpose`, no frame is turned.
    """

    def __init__(self, solvent: MapLike, superpose: bool) -> None:
        self._is_uniform = as_fixed_map("solvent", solvent).constant_value is not None
        self._layer = solvent if isinstance(solvent, DielectricSlab) and not solvent.pore_radius else None
        self._superpose = superpose

    def in_its_medium(self, whole: Array, as_read: Array, cell: Array, pbc: Array) -> Array:
        """Return the periodic image of a solute that has been made `whole`, in which it lies where the map means it.

        That is the one in which most atoms stay `as_read`, but across a layer it is the one nearest to the layer.
        """
        if self._is_uniform:
            return whole
        cells_moved = np.rint((whole - as_read) @ np.linalg.inv(cell))
        whole = whole - np.rint(np.median(cells_moved, axis=0)) @ cell
        if self._layer is None or not pbc[self._layer.axis]:
            return whole
        axis = self._layer.axis
        across = cell[axis]
        height = whole[:, axis].mean() - self._layer.center
        return whole - np.rint(height / across[axis]) * across if across[axis] else whole

    def moved_onto(self, positions: Array, first: Array) -> Array:
        """Return the positions, moved as near to the `first` frame's as the solvent allows."""
        if self._is_uniform:
            free_axes = [0, 1, 2]
        elif self._layer is not None:
            free_axes = [axis for axis in range(3) if axis != self._layer.axis]
        else:
            return positions
        centre = first[:, free_axes].mean(axis=0)
        target = first[:, free_axes] - centre
        centred = positions[:, free_axes] - positions[:, free_axes].mean(axis=0)
        if self._superpose and len(centred) > 2 and not np.allclose(centred, target, atol=1e-9):
            centred = np.einsum("ib,ab->ia", centred, _best_rotation(centred, target))
        moved = positions.copy()
        moved[:, free_axes] = centred + centre
        return moved


def _best_rotation(points: Array, target: Array) -> Array:
    """The rotation that brings centred points nearest to their targets, in a plane (2, 2) or in space (3, 3)."""
    if points.shape[1] == 3:
        return rotation_matrix(points, target)[0]
    # As complex numbers, the points are best turned by the phase of Σ target × conjugate(point).
    angle = np.angle(np.vdot(points @ (1, 1j), target @ (1, 1j)))
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
