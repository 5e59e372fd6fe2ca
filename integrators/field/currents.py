"""The current of a moving spline charge, and the force that does work against it.

The current is Esirkepov's (Comput. Phys. Commun. 135, 144): it changes each node's outflow by exactly
the change of its charge, and the reverse move has exactly the opposite current. Along an axis a, a line of
links gains the flux `gained` × its cross-section, which is the mean over the move of the weights along b and c:

    (old_b (2 old_c + new_c) + new_b (old_c + 2 new_c)) / 6

Vectors run along z, so a lattice needs at least LANES nodes that way.
"""

import numpy as np

from integrators.field.flux import AFTER, BEFORE, OWN, Links
from integrators.field.splines import LONGEST, ROW, START, WIDEST, Splines, Window, evaluate, list_nodes, locate
from maggs._runtime import LANES, Vector, if_less, inlined, load, store, total
from maggs._types import Array, Point

_LANE_NUMBERS = np.arange(float(LANES))
_Z = 2 * ROW + START  # where the window along z begins


@inlined
def _weigh(splines: Splines, piece: int, offset: float, out: Array, axis: int, indent: int, blur: int) -> None:
    """One end's weights, `indent` nodes into the window, after `blur` passes of [1, 2, 1]/4."""
    for part in range(START, START + LONGEST + WIDEST, LANES):
        store(out, axis * ROW + part, load(_LANE_NUMBERS, 0) * 0.0)
    size = splines.extents[piece, 1]
    evaluate(splines.pieces, piece, size, offset, out, axis * ROW + START + indent)
    for extra in range(2 * blur):
        for slot in range(START + indent + size + extra, START + indent - 1, -1):
            out[axis, slot] = 0.5 * (out[axis, slot] + out[axis, slot - 1])


@inlined
def trace(splines: Splines, start: Point, end: Point, blurs: tuple[int, int], window: Window) -> bool:
    """Fill in the window of a move, over which the charge may also grow wider or narrower. Return whether it fits."""
    for axis in range(3):
        old_piece, old, old_offset, _ = locate(splines, axis, start[axis])
        new_piece, new, new_offset, _ = locate(splines, axis, end[axis])
        first = min(old - blurs[0], new - blurs[1])
        size = (
            max(old + splines.extents[old_piece, 1] + blurs[0], new + splines.extents[new_piece, 1] + blurs[1]) - first
        )
        if size > min(LONGEST, splines.shape[axis]):
            return False
        _weigh(splines, old_piece, old_offset, window.old, axis, old - blurs[0] - first, blurs[0])
        _weigh(splines, new_piece, new_offset, window.new, axis, new - blurs[1] - first, blurs[1])
        list_nodes(window, axis, first, size, splines.shape[axis])
        gained = 0.0
        for slot in range(START, START + size - 1):
            gained += window.new[axis, slot] - window.old[axis, slot]
            window.gained[axis, slot] = gained
        for part in (0, LANES):
            store(window.gained, axis * ROW + START + size - 1 + part, load(_LANE_NUMBERS, 0) * 0.0)
    return True


@inlined
def _next_chunk(window: Window, slot: int, count: int) -> tuple[int, int, Vector]:
    """The vector of nodes along z that holds a `slot` of the window, and does not pass the end of its line.

    Return its first node, the slot of that, and ones for the lanes from `slot` on.
    """
    node: int = np.int64(window.nodes[2, slot + 1])  # type: ignore[assignment]
    first = min(node, count - LANES)
    return first, slot - (node - first), if_less(load(_LANE_NUMBERS, 0), node - first, 0.0, 1.0)


@inlined
def _sections(window: Window, axis: int, slot: int) -> tuple[float, float]:
    old, new = window.old[axis, START + slot], window.new[axis, START + slot]
    return (2 * old + new) * (1 / 6), (old + 2 * new) * (1 / 6)


@inlined
def add_current(window: Window, charge: float, flux: Array) -> None:
    """Change `flux` as the traced move demands."""
    (_, nx, ny, nz), (old, new, _, gained, nodes, sizes), slot = flux.shape, window, 0
    while slot < sizes[2]:
        first, at, live = _next_chunk(window, slot, nz)
        old_z, new_z = load(old, _Z + at) * live * charge, load(new, _Z + at) * live * charge
        for a, b, stride_a, stride_b in ((0, 1, ny * nz, nz), (1, 0, nz, ny * nz)):
            for j in range(sizes[b]):
                of_old, of_new = _sections(window, b, j)
                section, line = old_z * of_old + new_z * of_new, a * nx * ny * nz + first
                line += np.int64(nodes[b, j + 1]) * stride_b
                for i in range(sizes[a] - 1):
                    link = line + np.int64(nodes[a, i + 1]) * stride_a
                    store(flux, link, load(flux, link) + section * gained[a, START + i])
        along = load(gained, _Z + at) * live * charge
        for i in range(sizes[0]):
            of_old, of_new = _sections(window, 0, i)
            plane = (2 * nx + np.int64(nodes[0, i + 1])) * ny * nz + first
            for j in range(sizes[1]):
                link = plane + np.int64(nodes[1, j + 1]) * nz
                store(flux, link, load(flux, link) + along * (of_old * old[1, START + j] + of_new * new[1, START + j]))
        slot = at + LANES


@inlined
def current_energy(window: Window, charge: float, links: Links) -> float:
    """What `add_current` would add to the field's energy: (Φ + δ/2)·Kδ for the change δ."""
    (flux, bands), (old, new, _, gained, nodes, sizes) = links, window
    (_, nx, ny, nz), (_, _, bands_x, bands_y, _) = flux.shape, bands.shape
    band, band_x, band_y = bands_x * bands_y * nz, bands_y * nz * (bands_x > 1), nz * (bands_y > 1)
    energy, slot = load(_LANE_NUMBERS, 0) * 0.0, -1
    while slot < sizes[2]:
        first, at, live = _next_chunk(window, slot, nz)
        old_z, new_z = load(old, _Z + at) * live * charge, load(new, _Z + at) * live * charge
        for a, b, stride_a, stride_b, band_a, band_b in (
            (0, 1, ny * nz, nz, band_x, band_y),
            (1, 0, nz, ny * nz, band_y, band_x),
        ):
            for j in range(sizes[b]):
                of_old, of_new = _sections(window, b, j)
                section, across = old_z * of_old + new_z * of_new, np.int64(nodes[b, j + 1])
                line, row = a * nx * ny * nz + across * stride_b + first, 3 * a * band + across * band_b + first
                work = stiffness = section * 0.0
                for i in range(-1, sizes[a]):
                    node, own = np.int64(nodes[a, i + 1]), gained[a, START + i]
                    at_link = row + node * band_a
                    drop = (
                        load(bands, at_link + BEFORE * band) * gained[a, START + i - 1]
                        + load(bands, at_link + OWN * band) * own
                        + load(bands, at_link + AFTER * band) * gained[a, START + i + 1]
                    )
                    work, stiffness = work + drop * load(flux, line + node * stride_a), stiffness + drop * own
                energy = energy + section * (work + section * stiffness * 0.5)
        before, own, after = load(gained, _Z + at - 1), load(gained, _Z + at), load(gained, _Z + at + 1)
        along = own * 0.0
        for i in range(sizes[0]):
            (of_old, of_new), x = _sections(window, 0, i), np.int64(nodes[0, i + 1])
            for j in range(sizes[1]):
                share = charge * (of_old * old[1, START + j] + of_new * new[1, START + j])
                y = np.int64(nodes[1, j + 1])
                at_link = 6 * band + x * band_x + y * band_y + first
                drop = (
                    load(bands, at_link + BEFORE * band) * before
                    + load(bands, at_link + OWN * band) * own
                    + load(bands, at_link + AFTER * band) * after
                )
                along = along + drop * share * (load(flux, ((2 * nx + x) * ny + y) * nz + first) + own * (0.5 * share))
        energy, slot = energy + along * live, at + LANES
    return total(energy)


@inlined
def field_at(window: Window, drops: Array) -> Point:
    """The force on a placed unit charge: minus the field energy's slope along the current of a small move."""
    (_, nx, ny, nz), (w, _, slopes, gained, nodes, sizes), slot = drops.shape, window, 0
    for axis in range(3):
        rate = 0.0
        for i in range(START, START + sizes[axis]):
            rate += slopes[axis, i]
            gained[axis, i] = rate
    x = y = z = load(_LANE_NUMBERS, 0) * 0.0
    while slot < sizes[2]:
        first, at, live = _next_chunk(window, slot, nz)
        live = if_less(load(_LANE_NUMBERS, 0), sizes[2] - at, live, 0.0)
        along_x = along_y = along_z = live * 0.0
        for i in range(sizes[0]):
            for j in range(sizes[1]):
                link = (np.int64(nodes[0, i + 1]) * ny + np.int64(nodes[1, j + 1])) * nz + first
                along_x = along_x + load(drops, link) * (gained[0, START + i] * w[1, START + j])
                along_y = along_y + load(drops, link + nx * ny * nz) * (w[0, START + i] * gained[1, START + j])
                along_z = along_z + load(drops, link + 2 * nx * ny * nz) * (w[0, START + i] * w[1, START + j])
        across = load(w, _Z + at) * live
        x, y, z = x + along_x * across, y + along_y * across, z + along_z * load(gained, _Z + at) * live
        slot = at + LANES
    return -total(x), -total(y), -total(z)
