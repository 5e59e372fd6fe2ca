"""Turns a user's cell into the periodic one that the sum runs in, and corrects a slab to two dimensions."""

import math
from functools import lru_cache

import numpy as np

from maggs._types import Array
from maggs.lattice import cell_lengths, cell_volume, reduction
from maggs.particles.sums import Sums


def check_periodicity(cell: Array, pbc: Array) -> None:
    if pbc.sum() == 1:
        raise ValueError(
            f"pbc must have zero, two or three periodic axes, got one periodic axis: {pbc.tolist()}; "
            "make a wire periodic in all three, with vacuum round it"
        )
    if pbc.any() and _is_flat(cell[pbc].astype(float).tobytes()):
        raise ValueError(
            f"each periodic axis needs its own cell vector, got pbc={pbc.tolist()} and cell={cell.tolist()}; "
            "set a cell, or pbc=False"
        )


@lru_cache(maxsize=16)
def _is_flat(rows: bytes) -> bool:
    vectors = np.frombuffer(rows).reshape(-1, 3)
    lengths = cell_lengths(vectors)
    return bool(lengths.min() == 0 or np.linalg.svd(vectors / lengths[:, None])[1].min() < 1e-9)


class WorkingCell:
    """The reduced cell; for a slab, its two vectors and a third that leaves just enough vacuum.

    Both the reduction and the vacuum stay fixed while they serve, so that the energy is smooth.
    """

    def __init__(self, positions: Array, cell: Array, pbc: Array, accuracy: float) -> None:
        self._pbc = pbc.copy()
        self._transform = reduction(cell[pbc])
        self._gap = self._height = self.truncation = 0.0
        if not pbc.all():
            plane = self._transform @ cell[pbc]
            # The slowest wave along the slab must die out between the slab and its image.
            self._gap = cell_lengths(plane).max() * math.log(1000 / accuracy) / (2 * math.pi)
            self._height = 1.2 * (self._gap + _thickness(positions, plane))
        self._first = self.vectors(cell)

    def vectors(self, cell: Array) -> Array:
        reduced = self._transform @ cell[self._pbc]
        return reduced if self._pbc.all() else np.vstack([reduced, self._height * _normal(reduced)])

    def serves(self, positions: Array, cell: Array, pbc: Array, stretch: float) -> bool:
        """Whether the cell has grown by less than `stretch` in every direction, and not shrunk much."""
        if not np.array_equal(pbc, self._pbc):
            return False
        vectors = self.vectors(cell)
        if not pbc.all() and _thickness(positions, vectors) + self._gap > self._height:
            return False
        if np.array_equal(vectors, self._first):
            return True
        stretches = np.linalg.svd(np.linalg.solve(self._first, vectors), compute_uv=False)
        return bool(stretches.min() > 0.9 and stretches.max() < stretch)


class ClusterCell:
    """A box round an open cluster, for a Coulomb law that is cut off at `truncation`.

    That lies beyond the cluster's diameter and short of its images, each by the `margin` over which the mesh
    blurs it (Vico, Greengard and Ferrando, J. Comput. Phys. 323, 191).
    """

    def __init__(self, positions: Array, margin: float) -> None:
        extent, diameter = _size(positions)
        self._extent, self._diameter, self.margin = extent + 0.05 * diameter, 1.05 * diameter, margin
        self.truncation = self._diameter + margin

    def vectors(self, cell: Array) -> Array:
        return np.diag(self._extent + self.truncation + self.margin)

    def serves(self, positions: Array, cell: Array, pbc: Array, stretch: float) -> bool:
        extent, diameter = _size(positions)
        return not pbc.any() and bool((extent <= self._extent).all()) and 0.7 < diameter / self._diameter <= 1


def _size(positions: Array) -> tuple[Array, float]:
    """The extent along each axis, and a bound on the diameter."""
    low, high = positions.min(axis=0), positions.max(axis=0)
    return high - low, 2 * float(cell_lengths(positions - 0.5 * (low + high)).max())


def add_slab_correction(positions: Array, charges: Array, cell: Array, sums: Sums) -> None:
    """Replace the planar mean of the periodic potential by that of an isolated sheet, −2π|z|/area.

    This is Yeh and Berkowitz's dipole term, with the terms for a net charge of Ballenegger, Arnold and Cerdà.
    """
    normal, height = _normal(cell), cell_lengths(cell)[2]
    z = np.einsum("ia,a->i", positions, normal)
    z -= z.mean()
    net, dipole, second = (float((charges * z**power).sum()) for power in range(3))
    strength = 2 * np.pi / cell_volume(cell)
    potential = -strength * (net * (z**2 + height**2 / 6) - 2 * dipole * z + second)
    sums.values[:, 0] += potential
    sums.values[:, 1:] += np.outer(2 * strength * (net * z - dipole), normal)
    if sums.virial is not None:
        sums.virial[:] += 0.5 * (charges * potential).sum() * (2 * np.outer(normal, normal) - np.eye(3))


def _normal(vectors: Array) -> Array:
    normal = np.cross(vectors[0], vectors[1])
    return normal / np.linalg.norm(normal)


def _thickness(positions: Array, vectors: Array) -> float:
    return float(np.ptp(np.einsum("ia,a->i", positions, _normal(vectors))))
