"""Turns a user's cell into the periodic one that the sum runs in, and corrects a slab to two dimensions.

`cell` (3, 3) has the user's vectors as rows, `pbc` (3,) says which of them repeat, and `positions` have the shape
(atoms, 3). Lengths are in Å.
"""

import math
from functools import lru_cache

import numpy as np

from maggs._types import Array
from maggs.lattice import cell_lengths, cell_volume, reduction
from maggs.particles.sums import FieldSums

_GAP_SAFETY = 1000  # A slab's slowest wave must fall to the accuracy over this, before it meets the slab's image.
_SLAB_ROOM = 1.2  # The cell is this many times as high as the slab and that gap, so that the slab may thicken.
_SMALLEST_CELL_SCALE = 0.9  # A periodic cell that shrinks to this share in some direction needs new parameters.
_CLUSTER_ROOM = 0.05  # A cluster may grow by this share of its diameter before it needs a new box.
_SMALLEST_CLUSTER_SCALE = 0.7  # It also needs one when it shrinks to this share of the diameter that the box allows.


def check_periodicity(cell: Array, pbc: Array) -> None:
    """Refuse a single periodic axis, and periodic axes whose vectors are missing or not independent."""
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
    """Return whether some vectors are linearly dependent. They come as bytes, which the cache can hash."""
    vectors = np.frombuffer(rows).reshape(-1, 3)
    lengths = cell_lengths(vectors)
    if lengths.min() == 0:
        return True
    _, singular_values, _ = np.linalg.svd(vectors / lengths[:, None])
    return bool(singular_values.min() < 1e-9)


class WorkingCell:
    """The cell in which a crystal, a liquid or a slab is summed.

    It is the reduced cell, which has the shortest vectors of the same lattice. A slab has two such vectors, and gets a
    third that leaves just enough vacuum. Both the reduction and the vacuum stay fixed while they serve, so that the
    energy is smooth.
    """

    def __init__(self, positions: Array, cell: Array, pbc: Array, accuracy: float) -> None:
        self.truncation = 0.0  # Coulomb's law is not cut off here, unlike in a `ClusterCell`.
        self._pbc = pbc.copy()
        self._transform = reduction(cell[pbc])
        self._gap = 0.0
        self._height = 0.0
        if not pbc.all():
            plane = self._transform @ cell[pbc]
            # A wave of length L along the slab dies out as exp(−2π z / L) away from it.
            longest_wave = cell_lengths(plane).max()
            self._gap = longest_wave * math.log(_GAP_SAFETY / accuracy) / (2 * math.pi)
            self._height = _SLAB_ROOM * (self._gap + _thickness(positions, plane))
        self._first_vectors = self.vectors(cell)

    def vectors(self, cell: Array) -> Array:
        """Return the working cell (3, 3) for the user's present `cell`. The periodic vectors come first."""
        reduced = self._transform @ cell[self._pbc]
        if self._pbc.all():
            return reduced
        return np.vstack([reduced, self._height * _normal(reduced)])

    def serves(self, positions: Array, cell: Array, pbc: Array, stretch: float) -> bool:
        """Return whether the cell has grown by less than `stretch` in every direction, and has not shrunk much.

        A slab must also still have its gap.
        """
        if not np.array_equal(pbc, self._pbc):
            return False
        vectors = self.vectors(cell)
        if not pbc.all() and _thickness(positions, vectors) + self._gap > self._height:
            return False
        if np.array_equal(vectors, self._first_vectors):
            return True
        deformation = np.linalg.solve(self._first_vectors, vectors)
        stretches = np.linalg.svd(deformation, compute_uv=False)
        return bool(stretches.min() > _SMALLEST_CELL_SCALE and stretches.max() < stretch)


class ClusterCell:
    """A periodic box round an open cluster, for a Coulomb law that is cut off at the distance `truncation`.

    That lies beyond the cluster's diameter and short of its images, each by the `margin` over which the mesh blurs it
    (Vico, Greengard and Ferrando, J. Comput. Phys. 323, 191). So the atoms feel each other in full, and no image.
    """

    def __init__(self, positions: Array, margin: float) -> None:
        extent, diameter = _extent_and_diameter(positions)
        self._largest_extent = extent + _CLUSTER_ROOM * diameter
        self._largest_diameter = (1 + _CLUSTER_ROOM) * diameter
        self.margin = margin
        self.truncation = self._largest_diameter + margin

    def vectors(self, cell: Array) -> Array:
        """Return the box (3, 3). The user's `cell` plays no part."""
        return np.diag(self._largest_extent + self.truncation + self.margin)

    def serves(self, positions: Array, cell: Array, pbc: Array, stretch: float) -> bool:
        """Return whether the atoms are still an open cluster that fits the box, and has not shrunk much."""
        if pbc.any():
            return False
        extent, diameter = _extent_and_diameter(positions)
        fits = bool((extent <= self._largest_extent).all())
        return fits and _SMALLEST_CLUSTER_SCALE < diameter / self._largest_diameter <= 1


def _extent_and_diameter(positions: Array) -> tuple[Array, float]:
    """Return the atoms' extent along each axis, (3,), and an upper bound on the distance between any two."""
    low = positions.min(axis=0)
    high = positions.max(axis=0)
    centre = 0.5 * (low + high)
    radius = float(cell_lengths(positions - centre).max())
    return high - low, 2 * radius


def add_slab_correction(positions: Array, charges: Array, cell: Array, sums: FieldSums) -> None:
    """Replace the planar mean of the periodic potential by that of an isolated sheet, −2π|z|/area.

    This is Yeh and Berkowitz's dipole term, with the terms for a net charge of Ballenegger, Arnold and Cerdà. In a
    working `cell` of volume V and height H, the potential at the height z gains

        −(2π/V) Σ_j q_j ((z − z_j)² + H²/6).
    """
    normal = _normal(cell)
    height = cell_lengths(cell)[2]
    z = np.einsum("ia,a->i", positions, normal)
    z -= z.mean()
    net = float(charges.sum())
    dipole = float((charges * z).sum())
    second_moment = float((charges * z**2).sum())

    strength = 2 * np.pi / cell_volume(cell)
    potential = -strength * (net * (z**2 + height**2 / 6) - 2 * dipole * z + second_moment)
    normal_field = 2 * strength * (net * z - dipole)
    sums.values[:, 0] += potential
    sums.values[:, 1:] += np.outer(normal_field, normal)
    if sums.virial is not None:
        # The energy goes as height / area.
        energy = 0.5 * (charges * potential).sum()
        sums.virial[:] += energy * (2 * np.outer(normal, normal) - np.eye(3))


def _normal(vectors: Array) -> Array:
    """Return the unit vector at right angles to the first two."""
    normal = np.cross(vectors[0], vectors[1])
    return normal / np.linalg.norm(normal)


def _thickness(positions: Array, vectors: Array) -> float:
    """Return the atoms' extent at right angles to the first two vectors."""
    heights = np.einsum("ia,a->i", positions, _normal(vectors))
    return float(np.ptp(heights))
