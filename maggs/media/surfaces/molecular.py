"""Where the solvent-excluded surface cuts the links.

The solvent is all that a probe can cover. A probe that touches the atoms sits either straight out from one of
them, or on an arc between two. So a link that leaves the solute does so where it crosses an atom's sphere and a
probe fits there, or where it enters a probe on an arc, whichever comes first.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import ahead
from maggs.media.box import Box
from maggs.media.surfaces.probe_arcs import Spheres, arc_points, free_arcs, overlapping_spheres
from maggs.media.surfaces.spheres import Nodes, Visit, walk_sphere


class CutLinks(NamedTuple):
    solute_fractions: Array  # of each link's length
    senses: Array  # +1 where a link runs from a node in the solute to one in the solvent, −1 the other way, else 0


class _Lattice(NamedTuple):
    cell: Array
    shape: tuple[int, ...]
    vectors: Array  # of each family of links
    span: float  # the longest of them


class _Contacts(NamedTuple):
    spheres: Spheres
    exposed: Array  # the atoms that a probe can touch
    probe: float


def cut_links(box: Box, centres: Array, radii: Array, probe: float) -> CutLinks:
    shape, network = box.grid.shape, box.network
    lattice = _Lattice(box.local_cell, shape, np.array(network.steps) @ box.local_cell, float(network.spans.max()))
    spheres = overlapping_spheres(centres[radii > 0], radii[radii > 0] + probe, box.local_period, box.periodic)
    arcs, exposed = free_arcs(spheres)
    contacts = _Contacts(spheres, np.flatnonzero(exposed), probe)
    probes = arc_points(arcs, 0.5 * network.spacing.min()) if probe else np.empty((0, 3))
    work, blocker = 10 * float((spheres.radii**3).sum()) / box.grid.node_volume, partial(np.empty, 1, np.int64)

    inside = np.zeros(shape, np.int8)
    run_threaded(_fill_spheres, shape[0], work, lattice, spheres.centres[: len(exposed)], spheres.radii, 1, inside)
    run_threaded(_fill_spheres, shape[0], work, lattice, probes, np.full(len(probes), probe), 0, inside)
    run_threaded(_free_contacts, shape[0], work, lattice, contacts, inside, scratch=blocker)

    beyond = np.stack([ahead(inside, step) for step in network.steps])
    links = CutLinks((inside | beyond).astype(np.float32), inside - beyond)
    flat = CutLinks(*(part.reshape(len(part), -1) for part in links))
    run_threaded(_cut_at_probes, shape[0], work, lattice, probes, probe, flat)
    run_threaded(_cut_at_contacts, shape[0], work, lattice, contacts, flat, scratch=blocker)
    return links


@inlined
def _fill(at: Visit, given: tuple[int, Array]) -> None:
    value, flat = given
    flat[at.node] = value


@kernel
def _fill_spheres(
    start: int, stop: int, lattice: _Lattice, centres: Array, radii: Array, value: int, out: Array
) -> None:
    nodes, flat = Nodes(lattice.cell, lattice.shape, start, stop), out.reshape(-1)
    for sphere in range(len(centres)):
        walk_sphere(nodes, centres[sphere], radii[sphere], _fill, (value, flat))


@inlined
def _covers(spheres: Spheres, other: int, x: float, y: float, z: float) -> bool:
    centre = spheres.centres[other]
    return (centre[0] - x) ** 2 + (centre[1] - y) ** 2 + (centre[2] - z) ** 2 < spheres.radii[other] ** 2 - 1e-9


@inlined
def _probe_fits(spheres: Spheres, atom: int, dx: float, dy: float, dz: float, blocker: Array) -> bool:
    """Straight out from the atom in this direction. `blocker` holds the last sphere that was in the way."""
    centre, stretch = spheres.centres[atom], spheres.radii[atom] / math.sqrt(dx * dx + dy * dy + dz * dz)
    x, y, z = centre[0] + dx * stretch, centre[1] + dy * stretch, centre[2] + dz * stretch
    if _covers(spheres, blocker[0], x, y, z):
        return False
    for other in spheres.neighbours[spheres.starts[atom] : spheres.starts[atom + 1]]:
        if _covers(spheres, other, x, y, z):
            blocker[0] = other
            return False
    return True


@inlined
def _free_contact(at: Visit, given: tuple[Spheres, int, float, Array, Array]) -> None:
    spheres, atom, radius, inside, blocker = given
    if inside[at.node] and at.square >= radius * radius and _probe_fits(spheres, atom, at.dx, at.dy, at.dz, blocker):
        inside[at.node] = 0


@kernel
def _free_contacts(
    start: int, stop: int, lattice: _Lattice, contacts: _Contacts, inside: Array, blocker: Array
) -> None:
    nodes, flat, spheres = Nodes(lattice.cell, lattice.shape, start, stop), inside.reshape(-1), contacts.spheres
    for atom in contacts.exposed:
        blocker[0], given = atom, (spheres, atom, spheres.radii[atom] - contacts.probe, flat, blocker)
        walk_sphere(nodes, spheres.centres[atom], spheres.radii[atom] + 1e-9, _free_contact, given)


@inlined
def _chord(at: Visit, vector: Array, radius: float) -> tuple[float, float]:
    """The link's line meets the sphere at middle ± half, in lengths of the link. Half is −1 if it misses."""
    square = vector[0] * vector[0] + vector[1] * vector[1] + vector[2] * vector[2]
    middle = -(at.dx * vector[0] + at.dy * vector[1] + at.dz * vector[2]) / square
    half_squared = middle * middle + (radius * radius - at.square) / square
    return middle, math.sqrt(half_squared) if half_squared > 0 else -1.0


@inlined
def _cut_at_probe(at: Visit, given: tuple[float, Array, CutLinks]) -> None:
    probe, vectors, (fractions, senses) = given
    for family in range(len(vectors)):
        if senses[family, at.node]:
            middle, half = _chord(at, vectors[family], probe)
            from_inside = middle if senses[family, at.node] > 0 else 1 - middle
            if half > 0 and from_inside > 0:
                fractions[family, at.node] = min(fractions[family, at.node], max(from_inside - half, 0.0))


@kernel
def _cut_at_probes(start: int, stop: int, lattice: _Lattice, probes: Array, probe: float, links: CutLinks) -> None:
    nodes = Nodes(lattice.cell, lattice.shape, start, stop)
    for point in range(len(probes)):
        walk_sphere(nodes, probes[point], probe + lattice.span, _cut_at_probe, (probe, lattice.vectors, links))


@inlined
def _cut_at_contact(at: Visit, given: tuple[Spheres, int, float, _Lattice, CutLinks, Array]) -> None:
    spheres, atom, radius, lattice, (fractions, senses), blocker = given
    if at.square < (radius - lattice.span) * abs(radius - lattice.span):
        return
    for family in range(len(lattice.vectors)):
        sense, vector = senses[family, at.node], lattice.vectors[family]
        middle, half = _chord(at, vector, radius)
        if sense == 0:  # it may graze the atom between two nodes in the solvent
            if 0 < middle < 1:
                fractions[family, at.node] = max(fractions[family, at.node], min(2 * half, 1.0))
            continue
        leaves = middle + sense * half
        from_inside = leaves if sense > 0 else 1 - leaves
        if half > 0 and -1e-9 < from_inside < fractions[family, at.node]:
            dx, dy, dz = at.dx + leaves * vector[0], at.dy + leaves * vector[1], at.dz + leaves * vector[2]
            if _probe_fits(spheres, atom, dx, dy, dz, blocker):
                fractions[family, at.node] = max(from_inside, 0.0)


@kernel
def _cut_at_contacts(
    start: int, stop: int, lattice: _Lattice, contacts: _Contacts, links: CutLinks, blocker: Array
) -> None:
    nodes, spheres = Nodes(lattice.cell, lattice.shape, start, stop), contacts.spheres
    for atom in contacts.exposed:
        radius = spheres.radii[atom] - contacts.probe
        blocker[0], given = atom, (spheres, atom, radius, lattice, links, blocker)
        walk_sphere(nodes, spheres.centres[atom], radius + lattice.span, _cut_at_contact, given)
