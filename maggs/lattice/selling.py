"""Which neighbours a node of a skewed lattice is linked to, and how strongly.

Let the rows of H, the `node_cell`, span one node's cell. Selling's reduction writes (HHᵀ)⁻¹ = Σ w e eᵀ over at most six
integer steps e, with every w ≥ 0. Then |∇φ|² = Σ w (change of φ along e)², so each step is a family of links with the
conductance w × volume × ε (Conway and Sloane, Proc. R. Soc. Lond. A 436, 55).
"""

import itertools

import numpy as np

from maggs._types import Array
from maggs.lattice.cells import cell_lengths, cell_volume

Step = tuple[int, ...]  # from a node to its neighbour, in nodes along each of the three axes
AXIS_STEPS: tuple[Step, ...] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_NEGLIGIBLE = 1e-10  # A w below this share of the smallest diagonal entry of (HHᵀ)⁻¹ counts as zero.
_SMALL_STRAIN = 1e-7  # for central differences


def link_weights(node_cell: Array) -> dict[Step, float]:
    """Return the weight w × volume of each step, which is a length. The three axes come first, even if it is zero.

    Each pair of vectors of the obtuse superbase gives one family. Its w is minus their product, and its step is the
    cross product of the other two vectors.
    """
    metric = np.linalg.inv(node_cell @ node_cell.T)
    negligible = _NEGLIGIBLE * metric.diagonal().min()
    superbase, products = _obtuse_superbase(metric, negligible)
    volume = cell_volume(node_cell)
    weights = dict.fromkeys(AXIS_STEPS, 0.0)
    for i, j in np.argwhere(products < -negligible):
        other_two = np.delete(superbase, [i, j], axis=0)
        step = np.cross(*other_two)
        # A step and its opposite are the same family. Take the one whose first entry, zeros aside, is positive.
        step *= np.sign(step[step != 0][0])
        weights[tuple(step.tolist())] = -float(products[i, j]) * volume
    return weights


def _obtuse_superbase(metric: Array, negligible: float) -> tuple[Array, Array]:
    """Return four integer vectors (4, 3) that sum to zero, and of which no two have a positive product in `metric`.

    Those products are returned too, in the upper triangle of a matrix (4, 4).
    """
    superbase = np.vstack([np.eye(3, dtype=int), [-1, -1, -1]])
    while True:
        products = np.triu(superbase @ metric @ superbase.T, 1)
        if not products.max() > negligible:
            return superbase, products
        # This is Selling's step, for the most acute pair. It keeps the sum zero.
        i, j = divmod(int(products.argmax()), 4)
        other_two = [k for k in range(4) if k not in (i, j)]
        superbase[other_two] += superbase[i]
        superbase[i] *= -1


def weakest_axis(node_cell: Array) -> float:
    """Return how much of the coupling along the weakest axis that axis's own links carry.

    It is 1 at right angles, and ½ for a face-centred cubic lattice.
    """
    weights = link_weights(node_cell)
    axis_weights = np.array([weights[step] for step in AXIS_STEPS])
    couplings = axis_weights * cell_lengths(node_cell) ** 2
    return float(couplings.min()) / cell_volume(node_cell)


def weights_by_strain(node_cell: Array, directions: Array) -> dict[Step, Array]:
    """Return each weight's derivative by the strain, as a Cartesian tensor (3, 3).

    Only the strain within the span of the orthonormal rows of `directions` counts. Where a weight is zero, as on the
    diagonals of a rectangle, the two signs of a shear bring in different links. The derivative is then the mean of
    both sides.
    """
    slopes: dict[Step, Array] = {}
    projector = directions.T @ directions
    for a, b in itertools.combinations_with_replacement(range(3), 2):
        unit_strain = np.zeros((3, 3))
        unit_strain[a, b] += 0.5
        unit_strain[b, a] += 0.5
        for sign in (1, -1):
            strain = sign * _SMALL_STRAIN * projector @ unit_strain @ projector
            strained_cell = node_cell @ (np.eye(3) + strain)
            for step, weight in link_weights(strained_cell).items():
                slope = slopes.setdefault(step, np.zeros((3, 3)))
                slope[unit_strain != 0] += sign * weight / (2 * _SMALL_STRAIN)
    return slopes
