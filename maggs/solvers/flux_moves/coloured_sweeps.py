"""Plaquette sweeps in an order that vectorises along z and threads along x."""

from functools import partial

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import after


def sweep_coloured(resistance: Array, flux: Array, active: tuple[bool, bool, bool], reverse: bool) -> None:
    """Relax every plaquette between `active` axes once. `reverse` takes them in exactly the opposite order."""
    _, nx, ny, nz = flux.shape
    # Slab i touches the planes i and i + 1, so alternate slabs are independent; an odd count leaves one over.
    colours = [(0, nx // 2), (1, nx // 2), (nx - 1, nx % 2)]
    for first, count in reversed(colours) if reverse else colours:
        if count:
            work = 6 * count * ny * nz
            run_threaded(
                _sweep_slabs, count, work, first, resistance, flux, active, reverse, scratch=partial(np.zeros, nz + 1)
            )


@inlined
def _relax_xy(r: Array, flux: Array, i: int, j: int, i1: int, j1: int, change: Array) -> None:
    r_out, r_across, r_back, r_home = r[0, i, j], r[1, i1, j], r[0, i, j1], r[1, i, j]
    out, across, back, home = flux[0, i, j], flux[1, i1, j], flux[0, i, j1], flux[1, i, j]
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
    """Relax the plaquettes between two neighbouring z lines: even ones, odd ones, and the one that wraps."""
    last = len(rungs) - 1
    for turn in range(3):
        colour = 2 - turn if reverse else turn
        if colour == 2:
            drop = r_rungs[last] * rungs[last] - r_rungs[0] * rungs[0]
            drop += r_far[last] * far[last] - r_near[last] * near[last]
            step = drop / (r_rungs[last] + r_rungs[0] + r_far[last] + r_near[last])
            rungs[last] -= step
            rungs[0] += step
            far[last] -= step
            near[last] += step
            continue
        # Working out both colours and keeping one is faster than striding.
        change[0] = change[last + 1] = 0.0
        for k in range(last):
            drop = r_rungs[k] * rungs[k] - r_rungs[k + 1] * rungs[k + 1] + r_far[k] * far[k] - r_near[k] * near[k]
            keep = 1.0 if k & 1 == colour else 0.0
            change[k + 1] = keep * drop / (r_rungs[k] + r_rungs[k + 1] + r_far[k] + r_near[k])
        for k in range(last + 1):
            rungs[k] += change[k] - change[k + 1]
            far[k] -= change[k + 1]
            near[k] += change[k + 1]


@kernel
def _sweep_slabs(
    start: int,
    stop: int,
    first: int,
    r: Array,
    flux: Array,
    active: tuple[bool, bool, bool],
    reverse: bool,
    change: Array,
) -> None:
    _, nx, ny, _ = flux.shape
    for slab in range(start, stop):
        i = first + 2 * slab
        i1 = after(i, nx)
        for turn in range(3 * ny):
            j, plane = divmod(3 * ny - 1 - turn if reverse else turn, 3)
            j1 = after(j, ny)
            if plane == 2:
                if active[0] and active[1]:
                    _relax_xy(r, flux, i, j, i1, j1, change)
            elif active[plane] and active[2]:
                p, q = (i1, j) if plane == 0 else (i, j1)
                rungs, far, near = flux[plane, i, j], flux[2, p, q], flux[2, i, j]
                _relax_ladder(r[plane, i, j], r[2, p, q], r[2, i, j], rungs, far, near, reverse, change)
