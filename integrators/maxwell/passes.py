"""One sub-step of the waves in one pass over the lattice, plane by plane across x, while those are in the cache.

Each thread takes a slab of planes. The last plane of each is kicked beforehand, and the drops along x at its two ends
are found afterwards, so that no thread needs what another is changing.
"""

from typing import NamedTuple

import numpy as np

from integrators.field import Links, plane_drops
from maggs._runtime import inlined, kernel, subroutine
from maggs._types import Array, Point
from maggs.lattice import after, before


class Lattice(NamedTuple):
    links: Links
    drops: Array
    loops: Array
    mobility: Array  # of the loops. Along x or y there is one node if it does not vary that way.
    gained: Array
    voltages: Array  # the sums of the drops, by plane and axis
    energies: Array  # of each plane's loops, where they are damped


class Substep(NamedTuple):
    """The loops get a kick, are damped, and get another. Then the flux flows."""

    time: float
    first_kick: float
    kept: float
    second_kick: float
    share: float  # of `gained`
    is_last: bool
    shift: Point  # of the mean flux


@inlined
def _kick_line(
    loops: Array,
    at: int,
    mobility: Array,
    row: int,
    drops: Array,
    sides: tuple[int, int, int, int],
    count: int,
    step: Substep,
) -> float:
    """Arrays are flat. The circulation is the first and the third of the `sides`, less the others."""
    (a, b, c, d), energy = sides, 0.0
    for k in range(count):
        here, own = np.uint64(at + k), mobility[np.uint64(row + k)]
        rate = own * (
            drops[np.uint64(b + k)] - drops[np.uint64(a + k)] + drops[np.uint64(d + k)] - drops[np.uint64(c + k)]
        )
        between = loops[here] + step.first_kick * rate
        loops[here] = step.kept * between + step.second_kick * rate
        if step.kept < 1:
            energy += 0.5 * between * between / own
    return energy


@subroutine
def _kick(lattice: Lattice, i: int, step: Substep) -> None:
    (_, nx, ny, nz), (_, rows_x, rows_y, _) = lattice.drops.shape, lattice.mobility.shape
    loops, drops, mobility = lattice.loops.reshape(-1), lattice.drops.reshape(-1), lattice.mobility.reshape(-1)
    nodes, rows, next_x, energy = nx * ny * nz, rows_x * rows_y * nz, (after(i, nx) - i) * ny * nz, 0.0
    for j in range(ny):
        next_y = (after(j, ny) - j) * nz
        for first, count, next_z in ((0, nz - 1, 1), (nz - 1, 1, 1 - nz)):
            x, row = (i * ny + j) * nz + first, (i % rows_x * rows_y + j % rows_y) * nz + first
            y, z = x + nodes, x + 2 * nodes
            energy += _kick_line(loops, x, mobility, row, drops, (z + next_y, z, y, y + next_z), count, step)
            energy += _kick_line(loops, y, mobility, row + rows, drops, (x + next_z, x, z, z + next_x), count, step)
            energy += _kick_line(loops, z, mobility, row + 2 * rows, drops, (y + next_x, y, x, x + next_y), count, step)
    lattice.energies[i] = energy


@inlined
def _flow_line(
    flux: Array,
    at: int,
    gained: Array,
    loops: Array,
    sides: tuple[int, int, int, int],
    count: int,
    shift: float,
    step: Substep,
) -> None:
    a, b, c, d = sides
    for k in range(count):
        circulating = (
            loops[np.uint64(a + k)] - loops[np.uint64(b + k)] + loops[np.uint64(c + k)] - loops[np.uint64(d + k)]
        )
        flux[np.uint64(at + k)] += step.share * gained[np.uint64(at + k)] + step.time * circulating + shift
    for k in range(count * step.is_last):
        gained[np.uint64(at + k)] = 0.0


@inlined
def _flow(lattice: Lattice, i: int, step: Substep) -> None:
    _, nx, ny, nz = lattice.drops.shape
    flux, gained, loops = lattice.links.flux.reshape(-1), lattice.gained.reshape(-1), lattice.loops.reshape(-1)
    nodes, last_x = nx * ny * nz, (before(i, nx) - i) * ny * nz
    for j in range(ny):
        last_y = (before(j, ny) - j) * nz
        for first, count, last_z in ((0, 1, nz - 1), (1, nz - 1, -1)):
            x = (i * ny + j) * nz + first
            y, z = x + nodes, x + 2 * nodes
            _flow_line(flux, x, gained, loops, (z, z + last_y, y + last_z, y), count, step.shift[0], step)
            _flow_line(flux, y, gained, loops, (x, x + last_z, z + last_x, z), count, step.shift[1], step)
            _flow_line(flux, z, gained, loops, (y, y + last_x, x + last_y, x), count, step.shift[2], step)


@subroutine
def _update_drops(lattice: Lattice, axis: int, i: int) -> None:
    lattice.voltages[i, axis] = plane_drops(lattice.links, axis, i, lattice.drops)


@kernel
def kick_planes(lattice: Lattice, planes: Array, step: Substep) -> None:
    for i in planes:
        _kick(lattice, i, step)


@kernel
def sweep_planes(start: int, stop: int, lattice: Lattice, cuts: Array, step: Substep) -> None:
    for slab in range(start, stop):
        for i in range(cuts[slab], cuts[slab + 1]):
            if i + 1 < cuts[slab + 1]:
                _kick(lattice, i, step)
            _flow(lattice, i, step)
            for axis in range(i < cuts[slab] + 2, 3):
                _update_drops(lattice, axis, i - (axis == 0))


@kernel
def finish_seams(lattice: Lattice, cuts: Array) -> None:
    for slab in range(len(cuts) - 1):
        for i in (cuts[slab], cuts[slab + 1] - 1):
            _update_drops(lattice, 0, i)
