"""The current of a moving spline charge, and the force that does work against it.

The current is Esirkepov's (Comput. Phys. Commun. 135, 144): it changes each node's outflow by exactly the change of
its charge, and the reverse move has exactly the opposite current. Along an axis a, a line of links gains the flux
charge × `gained` × its cross-section. Here `gained` is the running sum of the change of the weights along a. The
cross-section is the mean, over the move, of the product of the weights along the other two axes b and c:

    (old_c (2 old_b + new_b) + new_c (old_b + 2 new_b)) / 6

A move is first traced into a window with `trace`. Then `current_energy` gives its cost, and `add_current` makes it.

The kernels work on vectors of LANES nodes along z, so a lattice needs at least that many nodes that way.
"""

import numpy as np

from integrators.field.flux import AFTER, BEFORE, OWN, Links
from integrators.field.splines import WIDEST, Splines, evaluate, locate
from integrators.field.windows import LONGEST, ROW, START, Window, list_nodes
from maggs._runtime import LANES, Vector, if_less, inlined, load, store, total
from maggs._types import Array, Point

_LANE_NUMBERS = np.arange(float(LANES))  # times zero, it is also how a kernel makes a vector of zeros
_Z_START = 2 * ROW + START  # the flat index at which the window along z begins


@inlined
def trace(splines: Splines, start: Point, end: Point, blurs: tuple[int, int], window: Window) -> bool:
    """Fill in the window for a charge that moves from `start` to `end` (Å). Return whether the move fits in a window.

    The charge may also grow wider or narrower on the way. `blurs` are the passes of the filter [1, 2, 1]/4 that its
    weights get at the start and at the end. Each pass widens it by one node on both sides.
    """
    old_blur, new_blur = blurs
    zeros = load(_LANE_NUMBERS, 0) * 0.0
    for axis in range(3):
        old_piece, old_first, old_offset, _ = locate(splines, axis, start[axis])
        new_piece, new_first, new_offset, _ = locate(splines, axis, end[axis])
        old_stop = old_first + splines.extents[old_piece, 1] + old_blur
        new_stop = new_first + splines.extents[new_piece, 1] + new_blur
        first = min(old_first - old_blur, new_first - new_blur)
        size = max(old_stop, new_stop) - first
        if size > min(LONGEST, splines.shape[axis]):
            return False

        _write_weights(splines, old_piece, old_offset, window.old, axis, old_first - old_blur - first, old_blur)
        _write_weights(splines, new_piece, new_offset, window.new, axis, new_first - new_blur - first, new_blur)
        list_nodes(window, axis, first, size, splines.shape[axis])

        # By Gauss's law, a link gains all the charge that the nodes before it gain.
        gained = 0.0
        for slot in range(START, START + size - 1):
            gained += window.new[axis, slot] - window.old[axis, slot]
            window.gained[axis, slot] = gained
        # The links from the last node on gain nothing. Clear what an earlier move left there.
        for part in (0, LANES):
            store(window.gained, axis * ROW + START + size - 1 + part, zeros)
    return True


@inlined
def add_current(window: Window, charge: float, flux: Array) -> None:
    """Add the current of a traced move of `charge` (e) to the `flux`, which is (3, nx, ny, nz) in e."""
    _, nx, ny, nz = flux.shape
    old, new, _, gained, nodes, sizes = window
    slot = 0
    while slot < sizes[2]:
        first_z, at, live = _next_vector(window, slot, nz)
        old_z = load(old, _Z_START + at) * live * charge
        new_z = load(new, _Z_START + at) * live * charge

        # The links along a = x and then along a = y, where b is the other of the two.
        for a, b, stride_a, stride_b in ((0, 1, ny * nz, nz), (1, 0, nz, ny * nz)):
            for j in range(sizes[b]):
                of_old, of_new = _section_factors(window, b, j)
                section = old_z * of_old + new_z * of_new
                line = a * nx * ny * nz + first_z + np.int64(nodes[b, j + 1]) * stride_b
                for i in range(sizes[a] - 1):
                    link = line + np.int64(nodes[a, i + 1]) * stride_a
                    store(flux, link, load(flux, link) + section * gained[a, START + i])

        # The links along z.
        gained_z = load(gained, _Z_START + at) * live * charge
        for i in range(sizes[0]):
            of_old, of_new = _section_factors(window, 0, i)
            plane = (2 * nx + np.int64(nodes[0, i + 1])) * ny * nz + first_z
            for j in range(sizes[1]):
                section_z = of_old * old[1, START + j] + of_new * new[1, START + j]
                link = plane + np.int64(nodes[1, j + 1]) * nz
                store(flux, link, load(flux, link) + gained_z * section_z)
        slot = at + LANES


@inlined
def current_energy(window: Window, charge: float, links: Links) -> float:
    """Return what `add_current` would add to the field's energy, in eV, and change nothing.

    For a change δ of the flux Φ, that is (Φ + δ/2)·Kδ. Since K ties each link to its neighbours on its line, Kδ reaches
    one link further than δ at both ends. So the loops along a line start at −1.
    """
    flux, bands = links
    old, new, _, gained, nodes, sizes = window
    _, nx, ny, nz = flux.shape
    _, _, bands_x, bands_y, _ = bands.shape
    band = bands_x * bands_y * nz
    band_stride_x = bands_y * nz if bands_x > 1 else 0
    band_stride_y = nz if bands_y > 1 else 0

    energy = load(_LANE_NUMBERS, 0) * 0.0
    slot = -1
    while slot < sizes[2]:
        first_z, at, live = _next_vector(window, slot, nz)
        old_z = load(old, _Z_START + at) * live * charge
        new_z = load(new, _Z_START + at) * live * charge

        # The links along a = x and then along a = y. On each line, δ is section × gained.
        for a, b, stride_a, stride_b, band_stride_a, band_stride_b in (
            (0, 1, ny * nz, nz, band_stride_x, band_stride_y),
            (1, 0, nz, ny * nz, band_stride_y, band_stride_x),
        ):
            for j in range(sizes[b]):
                of_old, of_new = _section_factors(window, b, j)
                section = old_z * of_old + new_z * of_new
                node_b = np.int64(nodes[b, j + 1])
                line = a * nx * ny * nz + node_b * stride_b + first_z
                band_line = 3 * a * band + node_b * band_stride_b + first_z
                work = section * 0.0  # Φ·K gained
                stiffness = section * 0.0  # gained·K gained
                for i in range(-1, sizes[a]):
                    node_a = np.int64(nodes[a, i + 1])
                    gained_here = gained[a, START + i]
                    row = band_line + node_a * band_stride_a
                    drop = (
                        load(bands, row + BEFORE * band) * gained[a, START + i - 1]
                        + load(bands, row + OWN * band) * gained_here
                        + load(bands, row + AFTER * band) * gained[a, START + i + 1]
                    )
                    work = work + drop * load(flux, line + node_a * stride_a)
                    stiffness = stiffness + drop * gained_here
                energy = energy + section * (work + section * stiffness * 0.5)

        # The links along z, which lie side by side in a vector.
        gained_before = load(gained, _Z_START + at - 1)
        gained_z = load(gained, _Z_START + at)
        gained_after = load(gained, _Z_START + at + 1)
        energy_z = gained_z * 0.0
        for i in range(sizes[0]):
            of_old, of_new = _section_factors(window, 0, i)
            x = np.int64(nodes[0, i + 1])
            for j in range(sizes[1]):
                section_z = charge * (of_old * old[1, START + j] + of_new * new[1, START + j])
                y = np.int64(nodes[1, j + 1])
                row = 6 * band + x * band_stride_x + y * band_stride_y + first_z  # x and y have three bands each
                drop = (
                    load(bands, row + BEFORE * band) * gained_before
                    + load(bands, row + OWN * band) * gained_z
                    + load(bands, row + AFTER * band) * gained_after
                )
                link = ((2 * nx + x) * ny + y) * nz + first_z
                flux_halfway = load(flux, link) + gained_z * (0.5 * section_z)
                energy_z = energy_z + drop * section_z * flux_halfway
        energy = energy + energy_z * live
        slot = at + LANES
    return total(energy)


@inlined
def field_at(window: Window, drops: Array) -> Point:
    """Return the force (eV/Å) of the lattice's field on a placed unit charge. `window.gained` is overwritten.

    It is minus the slope of the field's energy along the current of a small move: −Σ drop × the flux that the link
    gains per Å. `drops` are those of `Field.drops`.
    """
    _, nx, ny, nz = drops.shape
    weights, _, slopes, gained, nodes, sizes = window
    for axis in range(3):
        gained_per_length = 0.0
        for column in range(START, START + sizes[axis]):
            gained_per_length += slopes[axis, column]
            gained[axis, column] = gained_per_length

    by_x = by_y = by_z = load(_LANE_NUMBERS, 0) * 0.0
    slot = 0
    while slot < sizes[2]:
        first_z, at, live = _next_vector(window, slot, nz)
        # `place` does not clear the rows beyond the window's end, so those lanes must be dropped too.
        live = if_less(load(_LANE_NUMBERS, 0), sizes[2] - at, live, 0.0)
        sum_x = sum_y = sum_z = live * 0.0
        for i in range(sizes[0]):
            for j in range(sizes[1]):
                link = (np.int64(nodes[0, i + 1]) * ny + np.int64(nodes[1, j + 1])) * nz + first_z
                weight_x = weights[0, START + i]
                weight_y = weights[1, START + j]
                sum_x = sum_x + load(drops, link) * (gained[0, START + i] * weight_y)
                sum_y = sum_y + load(drops, link + nx * ny * nz) * (weight_x * gained[1, START + j])
                sum_z = sum_z + load(drops, link + 2 * nx * ny * nz) * (weight_x * weight_y)
        weights_z = load(weights, _Z_START + at) * live
        by_x = by_x + sum_x * weights_z
        by_y = by_y + sum_y * weights_z
        by_z = by_z + sum_z * load(gained, _Z_START + at) * live
        slot = at + LANES
    return -total(by_x), -total(by_y), -total(by_z)


@inlined
def _write_weights(splines: Splines, piece: int, offset: float, out: Array, axis: int, indent: int, blur: int) -> None:
    """Clear the row `axis` of `out`, and write into it the weights at one end of a move.

    They get `blur` passes of [1, 2, 1]/4, and then begin `indent` nodes into the window.
    """
    for part in range(START, START + LONGEST + WIDEST, LANES):
        store(out, axis * ROW + part, load(_LANE_NUMBERS, 0) * 0.0)
    size = splines.extents[piece, 1]
    first = START + indent
    evaluate(splines.pieces, piece, size, offset, out, axis * ROW + first)
    # A pass is two of [1, 1]/2. Each of those adds a node at the far end, and runs backwards so as to work in place.
    for added in range(2 * blur):
        for slot in range(first + size + added, first - 1, -1):
            out[axis, slot] = 0.5 * (out[axis, slot] + out[axis, slot - 1])


@inlined
def _next_vector(window: Window, slot: int, count: int) -> tuple[int, int, Vector]:
    """Choose the vector of nodes along z that holds the window's node number `slot`, on a line of `count` nodes.

    The vector starts at that node, unless it would then pass the end of the line. In that case it starts earlier, and
    its first lanes must not count. Return the vector's first node on the lattice, that node's number in the window, and
    a mask that is one in the lanes from `slot` on and zero before.
    """
    node: int = np.int64(window.nodes[2, slot + 1])  # type: ignore[assignment]
    first = min(node, count - LANES)
    skipped = node - first
    return first, slot - skipped, if_less(load(_LANE_NUMBERS, 0), skipped, 0.0, 1.0)


@inlined
def _section_factors(window: Window, axis: int, slot: int) -> tuple[float, float]:
    """Return the factors of old_c and of new_c in the cross-section, for the window's node `slot` along b = `axis`."""
    old = window.old[axis, START + slot]
    new = window.new[axis, START + slot]
    return (2 * old + new) * (1 / 6), (old + 2 * new) * (1 / 6)
