"""Which neighbours a node of a skewed lattice is linked to, and how strongly.

Let the rows of H span one node's cell. Selling's reduction writes (HHᵀ)⁻¹ = Σ w e eᵀ over at most six integer
steps e, with every w ≥ 0. Then |∇φ|² = Σ w (change of φ along e)², so each step is a family of links with
the conductance w × volume × ε (Conway and Sloane, Proc. R. Soc. Lond. A 436, 55).
"""

import itertools

import numpy as np

from maggs._types import Array
from maggs.lattice.cells import cell_lengths, cell_volume

Step = tuple[int, ...]
AXIS_STEPS: tuple[Step, ...] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_NEGLIGIBLE = 1e-10


def link_weights(node_cell: Array) -> dict[Step, float]:
    """w × volume for each step. The three axes come first, even if their weight is zero."""
    form = np.linalg.inv(node_cell @ node_cell.T)
    base, floor = np.vstack([np.eye(3, dtype=int), [-1, -1, -1]]), _NEGLIGIBLE * form.diagonal().min()
    while (products := np.triu(base @ form @ base.T, 1)).max() > floor:
        i, j = divmod(int(products.argmax()), 4)
        base[[k for k in range(4) if k not in (i, j)]] += base[i]
        base[i] *= -1
    weights, volume = dict.fromkeys(AXIS_STEPS, 0.0), cell_volume(node_cell)
    for i, j in zip(*np.nonzero(products < -floor), strict=True):
        step = np.cross(*np.delete(base, [i, j], axis=0))
        weights[tuple((step * np.sign(step[step != 0][0])).tolist())] = -float(products[i, j]) * volume
    return weights


def weakest_axis(node_cell: Array) -> float:
    """How much of the coupling along its weakest axis the axis's own links carry: 1 at right angles, ½ for fcc."""
    weights = np.array(list(link_weights(node_cell).values())[:3])
    return float((weights * cell_lengths(node_cell) ** 2).min()) / cell_volume(node_cell)


def weights_by_strain(node_cell: Array, directions: Array) -> dict[Step, Array]:
    """Each weight's derivative by the strain within the span of the orthonormal `directions`, as a Cartesian tensor.

    Where a weight is zero, as on the diagonals of a rectangle, the two signs of a shear bring in different links.
    The derivative is then the mean of both sides.
    """
    slopes: dict[Step, Array] = {}
    amount, within = 1e-7, directions.T @ directions
    for a, b in itertools.combinations_with_replacement(range(3), 2):
        strain = np.zeros((3, 3))
        strain[a, b] += 0.5
        strain[b, a] += 0.5
        for sign in (1, -1):
            strained = node_cell @ (np.eye(3) + sign * amount * within @ strain @ within)
            for step, weight in link_weights(strained).items():
                slopes.setdefault(step, np.zeros((3, 3)))[strain != 0] += sign * weight / (2 * amount)
    return slopes
