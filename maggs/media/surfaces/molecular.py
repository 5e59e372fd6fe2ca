"""How much of each link lies inside the solvent-excluded surface.

A node's depth below the surface is its distance from the nearest place that the probe's centre can
take, less the probe's radius. That place is either straight out from one atom, or on an arc between
two. Links are cut where the depth changes sign, and exactly where they cross an atom's own sphere.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import after, wrap
from maggs.media.box import Box
from maggs.media.surfaces.probe_arcs import Spheres, arc_points, overlapping_spheres
from maggs.media.surfaces.spheres import Nodes, Visit, span, walk_sphere


class _Depths(NamedTuple):
    values: Array
    spacing: Array
    probe: float
    deepest: float  # no link reaches the surface from further down


def solute_link_fractions(box: Box, centres: Array, radii: Array, probe: float) -> Array:
    shape, h = box.grid.shape, box.spacing
    centres, radii = centres[radii > 0], radii[radii > 0]
    fractions = np.zeros((3, *shape), np.float32)
    if not len(radii):
        return fractions
    spheres = overlapping_spheres(centres, radii + probe, box.lengths)
    points, buried = arc_points(spheres, step=0.5 * h.min())
    depth = np.full(shape, -max(probe, h.max()))
    depths = _Depths(depth, h, probe, float(h.max()))
    work = 10 * float(((radii + probe) ** 3).sum()) / box.grid.node_volume
    run_threaded(_mark_inaccessible, shape[0], work, centres, radii, depths)
    run_threaded(_lower_to_arcs, shape[0], work, points, depths)
    run_threaded(_lower_to_contacts, shape[0], work, spheres, buried, depths, scratch=partial(np.empty, 1, np.int64))
    run_threaded(_cut_links, shape[0], 3 * depth.size, depth, fractions)
    run_threaded(_cover_chords, 3, work, centres[~buried], radii[~buried], h, fractions)
    return fractions


@inlined
def _mark(at: Visit, given: tuple[float, _Depths, Array]) -> None:
    radius, depths, flat = given
    blocked = at.square < (radius + depths.probe) ** 2
    flat[at.node] = depths.deepest if blocked else max(flat[at.node], radius - math.sqrt(at.square))


@kernel
def _mark_inaccessible(start: int, stop: int, centres: Array, radii: Array, depths: _Depths) -> None:
    nodes, flat = Nodes(depths.spacing, depths.values.shape, start, stop), depths.values.reshape(-1)
    for atom, radius in enumerate(radii):
        walk_sphere(nodes, centres[atom], radius + max(depths.probe, depths.deepest), _mark, (radius, depths, flat))


@inlined
def _lower_to_probe(at: Visit, given: tuple[float, Array]) -> None:
    probe, flat = given
    flat[at.node] = min(flat[at.node], math.sqrt(at.square) - probe)


@kernel
def _lower_to_arcs(start: int, stop: int, points: Array, depths: _Depths) -> None:
    nodes, flat = Nodes(depths.spacing, depths.values.shape, start, stop), depths.values.reshape(-1)
    for point in range(len(points)):
        walk_sphere(nodes, points[point], depths.probe + depths.deepest, _lower_to_probe, (depths.probe, flat))


@inlined
def _covers(spheres: Spheres, other: int, x: float, y: float, z: float) -> bool:
    centre = spheres.centres[other]
    return (centre[0] - x) ** 2 + (centre[1] - y) ** 2 + (centre[2] - z) ** 2 < spheres.radii[other] ** 2 - 1e-9


@inlined
def _lower_to_contact(at: Visit, given: tuple[Spheres, int, float, Array, Array]) -> None:
    """Lower the depth to that below the atom's own sphere, if a probe fits straight out from the node."""
    spheres, atom, probe, flat, blocker = given
    outer, dz = spheres.radii[atom], at.dz + 1e-12  # a node at the centre needs a direction too
    distance = math.sqrt(at.dx * at.dx + at.dy * at.dy + dz * dz)
    if outer - probe - distance >= flat[at.node]:
        return
    centre, stretch = spheres.centres[atom], outer / distance
    x, y, z = centre[0] + at.dx * stretch, centre[1] + at.dy * stretch, centre[2] + dz * stretch
    if _covers(spheres, blocker[0], x, y, z):
        return
    for other in spheres.neighbours[spheres.starts[atom] : spheres.starts[atom + 1]]:
        if _covers(spheres, other, x, y, z):
            blocker[0] = other
            return
    flat[at.node] = outer - probe - distance


@kernel
def _lower_to_contacts(start: int, stop: int, spheres: Spheres, buried: Array, depths: _Depths, blocker: Array) -> None:
    """`blocker` holds the last sphere that was in the way, which is the likeliest to be again."""
    nodes, flat = Nodes(depths.spacing, depths.values.shape, start, stop), depths.values.reshape(-1)
    for atom in range(len(buried)):
        if not buried[atom]:
            blocker[0], given = atom, (spheres, atom, depths.probe, flat, blocker)
            walk_sphere(nodes, spheres.centres[atom], spheres.radii[atom], _lower_to_contact, given)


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
