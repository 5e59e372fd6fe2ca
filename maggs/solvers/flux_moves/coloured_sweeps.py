"""Plaquette sweeps in an order that vectorises along z and threads along x.

To relax a plaquette is to add the flux round it that lowers the energy most, as in `local.py`. Plaquettes that share
no link can be relaxed at once, and such a set is called a colour.
"""

from functools import partial

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import after

ActiveAxes = tuple[bool, bool, bool]  # whether x, y and z carry flux


def sweep_coloured(resistance: Array, flux: Array, active: ActiveAxes, reverse: bool) -> None:
    """Relax every plaquette between `active` axes once. `reverse` takes them in exactly the opposite order.

    Both arrays have the shape (3, nx, ny, nz).
    """
    _, nx, ny, nz = flux.shape
    # Slab i touches the planes i and i + 1, so alternate slabs are independent. An odd count leaves one over.
    # Each colour is given by its first slab and its number of slabs.
    colours = [(0, nx // 2), (1, nx // 2), (nx - 1, nx % 2)]
    if reverse:
        colours.reverse()
    make_row = partial(np.zeros, nz + 1)
    for first_slab, count in colours:
        if count:
            work = 6 * count * ny * nz
            run_threaded(_sweep_slabs, count, work, first_slab, resistance, flux, active, reverse, scratch=make_row)


@inlined
def _relax_xy_row(resistance: Array, flux: Array, i: int, j: int, i_after: int, j_after: int, change: Array) -> None:
    """Relax the xy plaquettes that have a corner at (i, j), for all z at once. `change` is scratch.

    The way round goes out along x, across along y, back along x and home along y.
    """
    r_out = resistance[0, i, j]
    r_across = resistance[1, i_after, j]
    r_back = resistance[0, i, j_after]
    r_home = resistance[1, i, j]
    out = flux[0, i, j]
    across = flux[1, i_after, j]
    back = flux[0, i, j_after]
    home = flux[1, i, j]
    for k in range(len(out)):
        circulation = r_out[k] * out[k] + r_across[k] * across[k] - r_back[k] * back[k] - r_home[k] * home[k]
        change[k] = circulation / (r_out[k] + r_across[k] + r_back[k] + r_home[k])
    for k in range(len(out)):
        out[k] -= change[k]
        across[k] -= change[k]
        back[k] += change[k]
        home[k] += change[k]


@inlined
def _relax_ladder(
    r_rungs: Array, r_far: Array, r_near: Array, rungs: Array, far: Array, near: Array, reverse: bool, change: Array
) -> None:
    """Relax the plaquettes between two neighbouring z lines: the even ones, the odd ones, and the one that wraps.

    They form a ladder. `near` and `far` are the fluxes along the two lines, `rungs` those from the near line to the
    far one, and the `r_` arrays their resistances, all of shape (nz,). `change` is scratch, one entry longer.
    """
    last = len(rungs) - 1
    for turn in range(3):
        colour = 2 - turn if reverse else turn
        if colour == 2:
            # This is the plaquette between the last rung and the first.
            circulation = r_rungs[last] * rungs[last] - r_rungs[0] * rungs[0]
            circulation += r_far[last] * far[last] - r_near[last] * near[last]
            step = circulation / (r_rungs[last] + r_rungs[0] + r_far[last] + r_near[last])
            rungs[last] -= step
            rungs[0] += step
            far[last] -= step
            near[last] += step
            continue

        # Working out both colours and keeping one is faster than striding. Plaquette k has change[k + 1].
        change[0] = 0.0
        change[last + 1] = 0.0
        for k in range(last):
            on_rungs = r_rungs[k] * rungs[k] - r_rungs[k + 1] * rungs[k + 1]
            circulation = on_rungs + r_far[k] * far[k] - r_near[k] * near[k]
            keep = 1.0 if k & 1 == colour else 0.0
            change[k + 1] = keep * circulation / (r_rungs[k] + r_rungs[k + 1] + r_far[k] + r_near[k])
        for k in range(last + 1):
            rungs[k] += change[k] - change[k + 1]
            far[k] -= change[k + 1]
            near[k] += change[k + 1]


@kernel
def _sweep_slabs(
    start: int,
    stop: int,
    first_slab: int,
    resistance: Array,
    flux: Array,
    active: ActiveAxes,
    reverse: bool,
    change: Array,
) -> None:
    """Relax alternate slabs, counted from `first_slab`. Each j has three rows of plaquettes: xz, yz and xy."""
    _, nx, ny, _ = flux.shape
    for slab in range(start, stop):
        i = first_slab + 2 * slab
        i_after = after(i, nx)
        for turn in range(3 * ny):
            row = 3 * ny - 1 - turn if reverse else turn
            j, plane = divmod(row, 3)
            j_after = after(j, ny)
            if plane == 2:
                if active[0] and active[1]:
                    _relax_xy_row(resistance, flux, i, j, i_after, j_after, change)
            elif active[plane] and active[2]:
                # The rungs run along x in plane 0, and along y in plane 1.
                far_i, far_j = (i_after, j) if plane == 0 else (i, j_after)
                r_rungs = resistance[plane, i, j]
                r_far = resistance[2, far_i, far_j]
                r_near = resistance[2, i, j]
                rungs = flux[plane, i, j]
                far = flux[2, far_i, far_j]
                near = flux[2, i, j]
                _relax_ladder(r_rungs, r_far, r_near, rungs, far, near, reverse, change)
