"""Where the solvent-excluded surface cuts the links.

The solvent is all that a probe can cover. A probe that touches the atoms sits either straight out from one of
them, or on an arc between two. So a link that leaves the solute does so where it crosses an atom's sphere and a
probe fits there, or where it enters a probe on an arc, whichever comes first.

As in `probe_arcs`, the radii of `Spheres` include the probe's.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import cell_lengths
from maggs.media.box import Layout
from maggs.media.surfaces.overlaps import Spheres, overlapping_spheres
from maggs.media.surfaces.probe_arcs import arc_points, free_arcs
from maggs.media.surfaces.spheres import Visit, walk_sphere
from maggs.media.tiled_box import AnyBox

_ROUNDING = 1e-9
_SOLUTE, _SOLVENT = 1, 0


class CutLinks(NamedTuple):
    """Both arrays have the shape (families, *lattice)."""

    solute_fractions: Array  # of each link's length
    senses: Array  # +1 where a link runs from a node in the solute to one in the solvent, −1 the other way, else 0


class _Geometry(NamedTuple):
    """One layout's nodes and links, in the box's own frame."""

    layout: Layout
    link_vectors: Array  # (families, 3), Å
    longest_link: float  # Å


class _Contacts(NamedTuple):
    """Where a probe may touch one atom alone."""

    spheres: Spheres
    exposed: Array  # the indices of the atoms that a probe can touch
    probe: float  # its radius, in Å


def cut_links(box: AnyBox, centres: Array, radii: Array, probe: float) -> CutLinks:
    """For atoms at `centres` (atoms, 3), in the box's own frame, with `radii` (atoms,). All lengths are in Å."""
    sized = radii > 0
    spheres = overlapping_spheres(centres[sized], radii[sized] + probe, box.local_period, box.periodic)
    arcs, exposed = free_arcs(spheres)
    contacts = _Contacts(spheres, np.flatnonzero(exposed), probe)
    atom_centres = spheres.centres[: len(exposed)]
    blocker = partial(np.empty, 1, np.int64)  # see `_probe_fits`

    # First the nodes: the solute is where no probe's centre can go, less what the probes that touch it cover.
    inside = np.full(box.node_shape, _SOLVENT, np.int8)
    drawn = []
    for layout in box.layouts:
        probes = arc_points(arcs, 0.5 * cell_lengths(layout.cell).min()) if probe else np.empty((0, 3))
        planes = layout.shape[0]
        work = 10 * float((spheres.radii**3).sum()) / layout.node_volume
        run_threaded(_fill_spheres, planes, work, layout, atom_centres, spheres.radii, _SOLUTE, inside.ravel())
        run_threaded(_fill_spheres, planes, work, layout, probes, np.full(len(probes), probe), _SOLVENT, inside.ravel())
        run_threaded(_free_contacts, planes, work, layout, contacts, inside.ravel(), scratch=blocker)
        drawn.append((layout, probes, work))

    # Then the links: one with an end in the solute starts as all solute, and is cut back.
    inside_ahead = np.stack([box.ahead(inside, step) for step in box.steps])
    links = CutLinks((inside | inside_ahead).astype(np.float32), inside - inside_ahead)
    flat = CutLinks(*(part.reshape(len(part), -1) for part in links))
    for layout, probes, work in drawn:
        link_vectors = np.array(box.steps) @ layout.cell
        geometry = _Geometry(layout, link_vectors, float(cell_lengths(link_vectors).max()))
        run_threaded(_cut_at_probes, layout.shape[0], work, geometry, probes, probe, flat)
        run_threaded(_cut_at_contacts, layout.shape[0], work, geometry, contacts, flat, scratch=blocker)
    return links


@inlined
def _fill(at: Visit, given: tuple[int, Array]) -> None:
    value, flat = given
    flat[at.node] = value


@kernel
def _fill_spheres(start: int, stop: int, layout: Layout, centres: Array, radii: Array, value: int, out: Array) -> None:
    """Set the nodes of the flat `out` that lie within any of these spheres to `value`."""
    for sphere in range(len(centres)):
        walk_sphere(layout, (start, stop), centres[sphere], radii[sphere], _fill, (value, out))


@inlined
def _covers(spheres: Spheres, sphere: int, x: float, y: float, z: float) -> bool:
    centre = spheres.centres[sphere]
    square = (centre[0] - x) ** 2 + (centre[1] - y) ** 2 + (centre[2] - z) ** 2
    return square < spheres.radii[sphere] ** 2 - _ROUNDING


@inlined
def _probe_fits(spheres: Spheres, atom: int, dx: float, dy: float, dz: float, blocker: Array) -> bool:
    """Whether a probe that touches the atom in the direction (dx, dy, dz) overlaps no other.

    `blocker` holds the last sphere that was in the way. It is tried first, since it often is again.
    """
    centre = spheres.centres[atom]
    stretch = spheres.radii[atom] / math.sqrt(dx * dx + dy * dy + dz * dz)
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
        inside[at.node] = _SOLVENT


@kernel
def _free_contacts(start: int, stop: int, layout: Layout, contacts: _Contacts, inside: Array, blocker: Array) -> None:
    """Give the solvent those nodes above an atom that a probe covers when it sits straight out from there."""
    spheres = contacts.spheres
    for atom in contacts.exposed:
        blocker[0] = atom
        given = spheres, atom, spheres.radii[atom] - contacts.probe, inside, blocker
        walk_sphere(layout, (start, stop), spheres.centres[atom], spheres.radii[atom] + _ROUNDING, _free_contact, given)


@inlined
def _chord(at: Visit, link: Array, radius: float) -> tuple[float, float]:
    """The line of a `link` from this node meets the sphere at middle ± half, in lengths of the link.

    Half is −1 if the line misses the sphere.
    """
    link_square = link[0] * link[0] + link[1] * link[1] + link[2] * link[2]
    middle = -(at.dx * link[0] + at.dy * link[1] + at.dz * link[2]) / link_square
    half_squared = middle * middle + (radius * radius - at.square) / link_square
    return middle, math.sqrt(half_squared) if half_squared > 0 else -1.0


@inlined
def _cut_at_probe(at: Visit, given: tuple[float, Array, CutLinks]) -> None:
    probe, link_vectors, (fractions, senses) = given
    for family in range(len(link_vectors)):
        if senses[family, at.node]:
            middle, half = _chord(at, link_vectors[family], probe)
            from_inside = middle if senses[family, at.node] > 0 else 1 - middle  # from the end in the solute
            if half > 0 and from_inside > 0:
                fractions[family, at.node] = min(fractions[family, at.node], max(from_inside - half, 0.0))


@kernel
def _cut_at_probes(start: int, stop: int, geometry: _Geometry, probes: Array, probe: float, links: CutLinks) -> None:
    """End each link's part in the solute where the link first enters one of the `probes` (n, 3)."""
    reach = probe + geometry.longest_link
    given = probe, geometry.link_vectors, links
    for point in range(len(probes)):
        walk_sphere(geometry.layout, (start, stop), probes[point], reach, _cut_at_probe, given)


@inlined
def _cut_at_contact(at: Visit, given: tuple[Spheres, int, float, _Geometry, CutLinks, Array]) -> None:
    spheres, atom, radius, geometry, (fractions, senses), blocker = given
    buried = radius - geometry.longest_link  # no link from within this radius reaches the surface
    if at.square < buried * abs(buried):
        return
    for family in range(len(geometry.link_vectors)):
        sense = senses[family, at.node]
        link = geometry.link_vectors[family]
        middle, half = _chord(at, link, radius)
        if sense == 0:  # it may graze the atom between two nodes in the solvent
            if 0 < middle < 1:
                fractions[family, at.node] = max(fractions[family, at.node], min(2 * half, 1.0))
            continue
        leaves = middle + sense * half
        from_inside = leaves if sense > 0 else 1 - leaves
        if half > 0 and -_ROUNDING < from_inside < fractions[family, at.node]:
            dx, dy, dz = at.dx + leaves * link[0], at.dy + leaves * link[1], at.dz + leaves * link[2]
            if _probe_fits(spheres, atom, dx, dy, dz, blocker):
                fractions[family, at.node] = max(from_inside, 0.0)


@kernel
def _cut_at_contacts(
    start: int, stop: int, geometry: _Geometry, contacts: _Contacts, links: CutLinks, blocker: Array
) -> None:
    """End each link's part in the solute where the link leaves an atom, if a probe fits there."""
    spheres = contacts.spheres
    for atom in contacts.exposed:
        radius = spheres.radii[atom] - contacts.probe
        blocker[0] = atom
        given = spheres, atom, radius, geometry, links, blocker
        reach = radius + geometry.longest_link
        walk_sphere(geometry.layout, (start, stop), spheres.centres[atom], reach, _cut_at_contact, given)
