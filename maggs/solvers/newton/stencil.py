"""The 7-point operator A_h^ε = ∇_h·ε∇_h (paper, section 3.1), a plane at a time.

A row is too short to vectorise well. So the rows of a plane run as one loop, in which the ends of a row
meet the wrong neighbours, and those two nodes of each row are then done again.
"""

import numpy as np

from maggs._runtime import subroutine
from maggs._types import Array
from maggs.lattice import after, before


@subroutine
def plane_inflow(
    conductance: Array, i: int, behind: Array, here: Array, ahead: Array, own_share: float, out: Array
) -> None:
    """Write Σ conductance × (neighbour's value − `own_share` × own value) for plane `i`. Planes come flat.

    With a share of 1 this sums differences, which keep their digits where the values are smooth.
    """
    _, nx, ny, nz = conductance.shape
    share, i0 = here.dtype.type(own_share), before(i, nx)
    cx0, cx = conductance[0, i0].reshape(-1), conductance[0, i].reshape(-1)
    cy, cz = conductance[1, i].reshape(-1), conductance[2, i].reshape(-1)
    for first, last in ((0, 1), (1, ny - 1), (max(ny - 1, 1), ny)):
        down, up = (before(first, ny) - first) * nz, (after(first, ny) - first) * nz
        for flat in range(first * nz + 1, last * nz - 1):
            # Unsigned indices spare the test for counting from the end.
            n, below, above = np.uint64(flat), np.uint64(flat + down), np.uint64(flat + up)
            left, right, own = np.uint64(flat - 1), np.uint64(flat + 1), share * here[n]
            out[n] = (
                cx0[n] * (behind[n] - own) + cx[n] * (ahead[n] - own)
                + cy[below] * (here[below] - own) + cy[n] * (here[above] - own)
                + cz[left] * (here[left] - own) + cz[n] * (here[right] - own)
            )  # fmt: skip
        for row in range(first * nz, last * nz, nz):
            for k in (0, nz - 1):
                n, below, above = np.uint64(row + k), np.uint64(row + k + down), np.uint64(row + k + up)
                left, right, own = np.uint64(row + before(k, nz)), np.uint64(row + after(k, nz)), share * here[n]
                out[n] = (
                    cx0[n] * (behind[n] - own) + cx[n] * (ahead[n] - own)
                    + cy[below] * (here[below] - own) + cy[n] * (here[above] - own)
                    + cz[left] * (here[left] - own) + cz[n] * (here[right] - own)
                )  # fmt: skip
