"""How much of each link lies inside the solvent-excluded surface.

A node's depth below the surface is its distance from the nearest place that the probe's centre can
take, less the probe's radius. That place is either straight out from one atom, or on an arc between
two. Links are cut where the depth changes sign, and exactly where they cross an atom's own sphere.
"""

import math

import numpy as np

from maggs._compile import Array, inlined, kernel
from maggs._threads import run_threaded
from maggs.lattice.network import after
from maggs.media.box import Box
from maggs.media.probe_arcs import Spheres, arc_points, overlapping_spheres
from maggs.media.spheres import span, wrap


def solute_link_fractions(box: Box, centres: Array, radii: Array, probe: float) -> Array:
    shape, h = box.grid.shape, box.spacing
    centres, radii = centres[radii > 0], radii[radii > 0]
    fractions = np.zeros((3, *shape), np.float32)
    if not len(radii):
        return fractions
    spheres = overlapping_spheres(centres, radii + probe, box.lengths)
    points, buried = arc_points(spheres, step=0.5 * h.min())
    deepest = float(h.max())  # no link reaches the surface from further down
    depth = np.full(shape, -max(probe, deepest))
    work = 10 * float(((radii + probe) ** 3).sum()) / box.grid.node_volume
    run_threaded(_mark_inaccessible, shape[0], work, centres, radii, probe, deepest, h, depth)
    run_threaded(_lower_to_arcs, shape[0], work, points, probe, deepest, h, depth)
    run_threaded(_lower_to_contacts, shape[0], work, spheres, buried, probe, deepest, h, depth)
    run_threaded(_cut_links, shape[0], 3 * depth.size, depth, fractions)
    run_threaded(_cover_chords, 3, work, centres[~buried], radii[~buried], h, fractions)
    return fractions


@kernel
def _mark_inaccessible(
    start: int, stop: int, centres: Array, radii: Array, probe: float, deepest: float, h: Array, depth: Array
) -> None:
    nx, ny, nz = depth.shape
    for atom, radius in enumerate(radii):
        x, y, z = centres[atom, 0], centres[atom, 1], centres[atom, 2]
        reach, blocked = (radius + max(probe, deepest)) ** 2, (radius + probe) ** 2
        for i in span(x, reach, h[0]):
            if not start <= wrap(i, nx) < stop:
                continue
            for j in span(y, reach - (i * h[0] - x) ** 2, h[1]):
                row, across = depth[wrap(i, nx), wrap(j, ny)], (i * h[0] - x) ** 2 + (j * h[1] - y) ** 2
                for k in span(z, reach - across, h[2]):
                    square, node = across + (k * h[2] - z) ** 2, wrap(k, nz)
                    row[node] = deepest if square < blocked else max(row[node], radius - math.sqrt(square))


@kernel
def _lower_to_arcs(start: int, stop: int, points: Array, probe: float, deepest: float, h: Array, depth: Array) -> None:
    nx, ny, nz = depth.shape
    reach = (probe + deepest) ** 2
    for point in range(len(points)):
        x, y, z = points[point, 0], points[point, 1], points[point, 2]
        for i in span(x, reach, h[0]):
            if not start <= wrap(i, nx) < stop:
                continue
            for j in span(y, reach - (i * h[0] - x) ** 2, h[1]):
                row, across = depth[wrap(i, nx), wrap(j, ny)], (i * h[0] - x) ** 2 + (j * h[1] - y) ** 2
                for k in span(z, reach - across, h[2]):
                    node = wrap(k, nz)
                    row[node] = min(row[node], math.sqrt(across + (k * h[2] - z) ** 2) - probe)


@inlined
def _covers(spheres: Spheres, other: int, x: float, y: float, z: float) -> bool:
    centre = spheres.centres[other]
    return (centre[0] - x) ** 2 + (centre[1] - y) ** 2 + (centre[2] - z) ** 2 < spheres.radii[other] ** 2 - 1e-9


@kernel
def _lower_to_contacts(
    start: int, stop: int, spheres: Spheres, buried: Array, probe: float, deepest: float, h: Array, depth: Array
) -> None:
    nx, ny, nz = depth.shape
    for atom in range(len(buried)):
        if buried[atom]:
            continue
        x, y, z, outer = (
            spheres.centres[atom, 0],
            spheres.centres[atom, 1],
            spheres.centres[atom, 2],
            spheres.radii[atom],
        )
        others = spheres.neighbours[spheres.starts[atom] : spheres.starts[atom + 1]]
        blocker = atom  # the last sphere that was in the way is the likeliest to be again
        for i in span(x, outer**2, h[0]):
            if not start <= wrap(i, nx) < stop:
                continue
            for j in span(y, outer**2 - (i * h[0] - x) ** 2, h[1]):
                row, dx, dy = depth[wrap(i, nx), wrap(j, ny)], i * h[0] - x, j * h[1] - y
                for k in span(z, outer**2 - dx * dx - dy * dy, h[2]):
                    node, dz = wrap(k, nz), k * h[2] - z + 1e-12  # a node at the centre needs a direction too
                    distance = math.sqrt(dx * dx + dy * dy + dz * dz)
                    if outer - probe - distance >= row[node]:
                        continue
                    px, py, pz = (x + dx * outer / distance, y + dy * outer / distance, z + dz * outer / distance)
                    if _covers(spheres, blocker, px, py, pz):
                        continue
                    for other in others:
                        if _covers(spheres, other, px, py, pz):
                            blocker = other
                            break
                    else:
                        row[node] = outer - probe - distance


@inlined
def _inside_share(first: float, second: float) -> float:
    high, low = max(first, second), min(first, second)
    return 1.0 if low > 0 else 0.0 if high <= 0 else high / (high - low)


@kernel
def _cut_links(start: int, stop: int, depth: Array, fractions: Array) -> None:
    nx, ny, nz = depth.shape
    for i in range(start, stop):
        for j in range(ny):
            here, next_x, next_y = depth[i, j], depth[after(i, nx), j], depth[i, after(j, ny)]
            for k in range(nz):
                fractions[0, i, j, k] = _inside_share(here[k], next_x[k])
                fractions[1, i, j, k] = _inside_share(here[k], next_y[k])
                fractions[2, i, j, k] = _inside_share(here[k], here[after(k, nz)])


@kernel
def _cover_chords(start: int, stop: int, centres: Array, radii: Array, h: Array, fractions: Array) -> None:
    """A straight line between depths cuts a sphere too short, so let the exact chord win."""
    counts = fractions.shape[1:]
    strides = (counts[1] * counts[2], counts[2], 1)
    for a in range(start, stop):
        b, c, links = (a + 1) % 3, (a + 2) % 3, fractions[a].reshape(-1)
        for atom, radius in enumerate(radii):
            for j in span(centres[atom, b], radius**2, h[b]):
                left = radius**2 - (j * h[b] - centres[atom, b]) ** 2
                for k in span(centres[atom, c], left, h[c]):
                    half = math.sqrt(max(left - (k * h[c] - centres[atom, c]) ** 2, 0.0))
                    enter, leave = (centres[atom, a] - half) / h[a], (centres[atom, a] + half) / h[a]
                    line = wrap(j, counts[b]) * strides[b] + wrap(k, counts[c]) * strides[c]
                    for i in (math.floor(enter), math.floor(leave)):
                        link = line + wrap(i, counts[a]) * strides[a]
                        links[link] = max(links[link], min(leave, i + 1) - max(enter, i))
