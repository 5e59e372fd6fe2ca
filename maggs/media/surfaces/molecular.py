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
from maggs.lattice import wrap
from maggs.media.box import Box
from maggs.media.surfaces.probe_arcs import Spheres, arc_points, overlapping_spheres
from maggs.media.surfaces.spheres import Nodes, Visit, walk_sphere


class _Depths(NamedTuple):
    values: Array
    cell: Array
    probe: float
    deepest: float  # no link reaches the surface from further down


def solute_link_fractions(box: Box, centres: Array, radii: Array, probe: float) -> Array:
    shape, network = box.grid.shape, box.network
    centres, radii = centres[radii > 0], radii[radii > 0]
    fractions = np.zeros((len(network.steps), *shape), np.float32)
    if not len(radii):
        return fractions
    spheres = overlapping_spheres(centres, radii + probe, box.local_cell * np.array(shape)[:, None], box.periodic)
    points, buried = arc_points(spheres, step=0.5 * network.spacing.min())
    depth, steps = np.full(shape, -max(probe, network.spans.max())), np.array(network.steps)
    depths = _Depths(depth, box.local_cell, probe, float(network.spans.max()))
    work = 10 * float(((radii + probe) ** 3).sum()) / box.grid.node_volume
    run_threaded(_mark_inaccessible, shape[0], work, centres, radii, depths)
    run_threaded(_lower_to_arcs, shape[0], work, points, depths)
    run_threaded(_lower_to_contacts, shape[0], work, spheres, buried, depths, scratch=partial(np.empty, 1, np.int64))
    run_threaded(_cut_links, shape[0], fractions.size, depth, steps, fractions)
    exposed = centres[~buried], radii[~buried]
    run_threaded(_cover_chords, shape[0], work, *exposed, depths, steps @ box.local_cell, fractions)
    return fractions


@inlined
def _mark(at: Visit, given: tuple[float, _Depths, Array]) -> None:
    radius, depths, flat = given
    blocked = at.square < (radius + depths.probe) ** 2
    flat[at.node] = depths.deepest if blocked else max(flat[at.node], radius - math.sqrt(at.square))


@kernel
def _mark_inaccessible(start: int, stop: int, centres: Array, radii: Array, depths: _Depths) -> None:
    nodes, flat = Nodes(depths.cell, depths.values.shape, start, stop), depths.values.reshape(-1)
    for atom, radius in enumerate(radii):
        walk_sphere(nodes, centres[atom], radius + max(depths.probe, depths.deepest), _mark, (radius, depths, flat))


@inlined
def _lower_to_probe(at: Visit, given: tuple[float, Array]) -> None:
    probe, flat = given
    flat[at.node] = min(flat[at.node], math.sqrt(at.square) - probe)


@kernel
def _lower_to_arcs(start: int, stop: int, points: Array, depths: _Depths) -> None:
    nodes, flat = Nodes(depths.cell, depths.values.shape, start, stop), depths.values.reshape(-1)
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
    nodes, flat = Nodes(depths.cell, depths.values.shape, start, stop), depths.values.reshape(-1)
    for atom in range(len(buried)):
        if not buried[atom]:
            blocker[0], given = atom, (spheres, atom, depths.probe, flat, blocker)
            walk_sphere(nodes, spheres.centres[atom], spheres.radii[atom], _lower_to_contact, given)


@inlined
def _inside_share(first: float, second: float) -> float:
    high, low = max(first, second), min(first, second)
    return 1.0 if low > 0 else 0.0 if high <= 0 else high / (high - low)


@kernel
def _cut_links(start: int, stop: int, depth: Array, steps: Array, fractions: Array) -> None:
    nx, ny, nz = depth.shape
    for i in range(start, stop):
        for j in range(ny):
            for family in range(len(steps)):
                here, there = depth[i, j], depth[wrap(i + steps[family, 0], nx), wrap(j + steps[family, 1], ny)]
                out, shift = fractions[family, i, j], steps[family, 2] % nz
                for k in range(nz - shift):
                    out[k] = _inside_share(here[k], there[np.uint64(k + shift)])
                for k in range(nz - shift, nz):
                    out[k] = _inside_share(here[k], there[k + shift - nz])


@inlined
def _cover_chord(at: Visit, given: tuple[float, float, Array, Array]) -> None:
    radius, inner_square, vectors, fractions = given
    for family in range(len(vectors) if at.square > inner_square else 0):
        x, y, z = vectors[family, 0], vectors[family, 1], vectors[family, 2]
        # The link's line meets the sphere at middle ± half, in lengths of the link.
        square = x * x + y * y + z * z
        middle = -(at.dx * x + at.dy * y + at.dz * z) / square
        half_squared = middle * middle + (radius * radius - at.square) / square
        if half_squared > 0:
            half = math.sqrt(half_squared)
            fractions[family, at.node] = max(
                fractions[family, at.node], min(middle + half, 1.0) - max(middle - half, 0.0)
            )


@kernel
def _cover_chords(
    start: int, stop: int, centres: Array, radii: Array, depths: _Depths, vectors: Array, fractions: Array
) -> None:
    """A straight line between depths cuts a sphere too short, so let the exact chord win."""
    nodes, flat = Nodes(depths.cell, depths.values.shape, start, stop), fractions.reshape(len(fractions), -1)
    for atom, radius in enumerate(radii):
        inner_square = (radius - depths.deepest) * abs(radius - depths.deepest)
        walk_sphere(nodes, centres[atom], radius + depths.deepest, _cover_chord, (radius, inner_square, vectors, flat))
