"""The 7-point operator A_h^ε = ∇_h·ε∇_h (the paper, section 3.1), a plane at a time.

A row is too short to vectorise well. So the rows of a plane run as one loop, in which the ends of a row meet the
wrong neighbours, and those two nodes of each row are then done again.
"""

import numpy as np

from maggs._runtime import subroutine
from maggs._types import Array
from maggs.lattice import after, before


@subroutine
def plane_inflow(
    conductance: Array, i: int, behind: Array, here: Array, ahead: Array, own_share: float, out: Array
) -> None:
    """Write Σ conductance × (neighbour's value − `own_share` × own value) over the six links of each node of plane i.

    `conductance` has the shape (3, nx, ny, nz). `behind`, `here` and `ahead` are the values in the planes i − 1, i and
    i + 1. They and `out` are flat, of shape (ny × nz,).

    With a share of 1 this sums differences, which keep their digits where the values are smooth.
    """
    _, nx, ny, nz = conductance.shape
    share = here.dtype.type(own_share)
    x_links_behind = conductance[0, before(i, nx)].reshape(-1)
    x_links = conductance[0, i].reshape(-1)
    y_links = conductance[1, i].reshape(-1)
    z_links = conductance[2, i].reshape(-1)

    # The first row, the middle rows and the last row each have their own flat offsets to the neighbours along y.
    for first_row, stop_row in ((0, 1), (1, ny - 1), (max(ny - 1, 1), ny)):
        down = (before(first_row, ny) - first_row) * nz
        up = (after(first_row, ny) - first_row) * nz
        for flat in range(first_row * nz + 1, stop_row * nz - 1):
            # Unsigned indices spare the test for counting from the end.
            n = np.uint64(flat)
            below = np.uint64(flat + down)
            above = np.uint64(flat + up)
            left = np.uint64(flat - 1)
            right = np.uint64(flat + 1)
            own = share * here[n]
            out[n] = (
                x_links_behind[n] * (behind[n] - own)
                + x_links[n] * (ahead[n] - own)
                + y_links[below] * (here[below] - own)
                + y_links[n] * (here[above] - own)
                + z_links[left] * (here[left] - own)
                + z_links[n] * (here[right] - own)
            )

        # Do both ends of each row again, now with the neighbours along z that wrap round.
        for row_start in range(first_row * nz, stop_row * nz, nz):
            for k in (0, nz - 1):
                n = np.uint64(row_start + k)
                below = np.uint64(row_start + k + down)
                above = np.uint64(row_start + k + up)
                left = np.uint64(row_start + before(k, nz))
                right = np.uint64(row_start + after(k, nz))
                own = share * here[n]
                out[n] = (
                    x_links_behind[n] * (behind[n] - own)
                    + x_links[n] * (ahead[n] - own)
                    + y_links[below] * (here[below] - own)
                    + y_links[n] * (here[above] - own)
                    + z_links[left] * (here[left] - own)
                    + z_links[n] * (here[right] - own)
                )
