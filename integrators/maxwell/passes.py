"""One sub-step of the waves in one pass over the lattice, plane by plane across x, while those are in the cache.

Three things happen to each plane. Its loops get a *kick* from the drops round their plaquettes. Its flux *flows*, by
the loops round each link and by the charges' currents. Then its drops are found from the new flux.

Each thread takes a slab of planes. The last plane of each is kicked beforehand, and the drops along x at its two ends
are found afterwards, so that no thread needs what another is changing. So a sub-step is `kick_planes`, then
`sweep_planes` on threads, and then `finish_seams`.
"""

from typing import NamedTuple

import numpy as np

from integrators.field import Links, plane_drops
from maggs._runtime import inlined, kernel, subroutine
from maggs._types import Array, Point
from maggs.lattice import after, before

_FourLines = tuple[int, int, int, int]  # flat indices, each of the first entry of a line along z


class WaveArrays(NamedTuple):
    """The arrays of `Waves`, as kernels take them. A plaquette is indexed by its normal and by its lowest corner."""

    links: Links
    drops: Array  # (3, nx, ny, nz) in V: KΦ on each link
    loops: Array  # (3, nx, ny, nz) in e per unit of time: the current round each plaquette
    mobility: Array  # (3, nx, ny, nz): one over a loop's inertia. nx or ny is 1 if it does not vary that way.
    gained: Array  # (3, nx, ny, nz) in e: what the charges' currents add to the flux over the whole round
    voltages: Array  # (nx, 3) in V: the sums of the drops, by plane and axis
    energies: Array  # (nx,) in eV: of each plane's loops just before they are damped, or zero if they are not


class Substep(NamedTuple):
    """The numbers of one sub-step. The loops get a kick, are damped, and get another. Then the flux flows."""

    time: float  # for which the flux flows
    first_kick: float  # the time of the kick before the damping
    kept: float  # the share of the loops that damping leaves
    second_kick: float  # the time of the kick after it
    share: float  # of `gained`, that goes into the flux
    is_last: bool  # of its round, so that `gained` is cleared
    shift: Point  # in e: what the mean current adds to every link along each axis


@kernel
def kick_planes(arrays: WaveArrays, planes: Array, step: Substep) -> None:
    """Kick the loops of the listed planes."""
    for i in planes:
        _kick(arrays, i, step)


@kernel
def sweep_planes(start: int, stop: int, arrays: WaveArrays, cuts: Array, step: Substep) -> None:
    """Take the sub-step in the slabs from `start` to `stop`. Slab s has the planes from cuts[s] up to cuts[s + 1]."""
    for slab in range(start, stop):
        first = cuts[slab]
        last = cuts[slab + 1] - 1
        for i in range(first, last + 1):
            if i < last:
                _kick(arrays, i, step)
            _flow(arrays, i, step)
            # The drops along x need the new flux of the planes on both sides. So they lag one plane behind, and start
            # only when three planes of this slab have flowed.
            first_axis = 0 if i >= first + 2 else 1
            for axis in range(first_axis, 3):
                plane = i - 1 if axis == 0 else i
                _update_drops(arrays, axis, plane)


@kernel
def finish_seams(arrays: WaveArrays, cuts: Array) -> None:
    """Find the drops along x on the first and the last plane of each slab, which `sweep_planes` has left out."""
    for slab in range(len(cuts) - 1):
        for i in (cuts[slab], cuts[slab + 1] - 1):
            _update_drops(arrays, 0, i)


@subroutine
def _kick(arrays: WaveArrays, i: int, step: Substep) -> None:
    """Kick and damp the loops of the i-th plane, and note their energy. This is Faraday's law."""
    _, nx, ny, nz = arrays.drops.shape
    _, mobility_x, mobility_y, _ = arrays.mobility.shape
    loops = arrays.loops.reshape(-1)
    drops = arrays.drops.reshape(-1)
    mobility = arrays.mobility.reshape(-1)
    nodes = nx * ny * nz
    mobility_nodes = mobility_x * mobility_y * nz
    next_x = (after(i, nx) - i) * ny * nz
    energy = 0.0
    for j in range(ny):
        next_y = (after(j, ny) - j) * nz
        # A line along z is done in two parts, since the next node after its last one is its first.
        for first, count, next_z in ((0, nz - 1, 1), (nz - 1, 1, 1 - nz)):
            # The flat indices of the three components at the first node, and those of their mobilities.
            x = (i * ny + j) * nz + first
            y = x + nodes
            z = x + 2 * nodes
            row_x = (i % mobility_x * mobility_y + j % mobility_y) * nz + first
            row_y = row_x + mobility_nodes
            row_z = row_x + 2 * mobility_nodes
            energy += _kick_line(loops, x, mobility, row_x, drops, (z + next_y, z, y, y + next_z), count, step)
            energy += _kick_line(loops, y, mobility, row_y, drops, (x + next_z, x, z, z + next_x), count, step)
            energy += _kick_line(loops, z, mobility, row_z, drops, (y + next_x, y, x, x + next_y), count, step)
    arrays.energies[i] = energy


@inlined
def _kick_line(
    loops: Array, at: int, mobility: Array, row: int, drops: Array, sides: _FourLines, count: int, step: Substep
) -> float:
    """Kick and damp `count` loops from `at` on, whose mobilities start at `row`. All arrays are flat.

    `sides` are the four links round a plaquette. The voltage round it is the drops on the first and the third, less
    those on the other two. The loop's rate of change is −mobility × voltage.

    Return the loops' energy just before the damping, or zero if there is none.
    """
    a, b, c, d = sides
    energy = 0.0
    for k in range(count):
        here = np.uint64(at + k)
        own_mobility = mobility[np.uint64(row + k)]
        drive = drops[np.uint64(b + k)] - drops[np.uint64(a + k)] + drops[np.uint64(d + k)] - drops[np.uint64(c + k)]
        rate = own_mobility * drive
        undamped = loops[here] + step.first_kick * rate
        loops[here] = step.kept * undamped + step.second_kick * rate
        if step.kept < 1:
            energy += 0.5 * undamped * undamped / own_mobility
    return energy


@inlined
def _flow(arrays: WaveArrays, i: int, step: Substep) -> None:
    """Let the flux of the i-th plane flow. This is Ampère's law."""
    _, nx, ny, nz = arrays.drops.shape
    flux = arrays.links.flux.reshape(-1)
    gained = arrays.gained.reshape(-1)
    loops = arrays.loops.reshape(-1)
    nodes = nx * ny * nz
    back_x = (before(i, nx) - i) * ny * nz
    for j in range(ny):
        back_y = (before(j, ny) - j) * nz
        # A line along z is done in two parts, since the node before its first one is its last.
        for first, count, back_z in ((0, 1, nz - 1), (1, nz - 1, -1)):
            x = (i * ny + j) * nz + first
            y = x + nodes
            z = x + 2 * nodes
            _flow_line(flux, x, gained, loops, (z, z + back_y, y + back_z, y), count, step.shift[0], step)
            _flow_line(flux, y, gained, loops, (x, x + back_z, z + back_x, z), count, step.shift[1], step)
            _flow_line(flux, z, gained, loops, (y, y + back_x, x + back_y, x), count, step.shift[2], step)


@inlined
def _flow_line(
    flux: Array, at: int, gained: Array, loops: Array, plaquettes: _FourLines, count: int, shift: float, step: Substep
) -> None:
    """Let the flux of `count` links from `at` on flow. All arrays are flat.

    `plaquettes` are the four that share a link. The loops of the first and the third run along it, and those of the
    other two against it.
    """
    a, b, c, d = plaquettes
    for k in range(count):
        current = loops[np.uint64(a + k)] - loops[np.uint64(b + k)] + loops[np.uint64(c + k)] - loops[np.uint64(d + k)]
        flux[np.uint64(at + k)] += step.share * gained[np.uint64(at + k)] + step.time * current + shift
    if step.is_last:
        for k in range(count):
            gained[np.uint64(at + k)] = 0.0


@subroutine
def _update_drops(arrays: WaveArrays, axis: int, i: int) -> None:
    """Find the drops along one axis on the i-th plane, and their sum."""
    arrays.voltages[i, axis] = plane_drops(arrays.links, axis, i, arrays.drops)
