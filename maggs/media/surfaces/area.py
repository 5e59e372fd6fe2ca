"""The solvent-accessible area, and its gradient: exactly, from the arcs that bound each atom's free surface."""

import numpy as np

from maggs._types import Array
from maggs.lattice import cell_lengths
from maggs.media.box import Box
from maggs.media.surfaces.probe_arcs import free_arcs, overlapping_spheres
from maggs.media.surfaces.smooth import Pull

_POLE = np.array([0.3217, 0.5483, 0.7719]) / np.linalg.norm([0.3217, 0.5483, 0.7719])  # no direction of a symmetry


def accessible_area(box: Box, centres: Array, radii: Array, probe: float) -> tuple[float, Pull]:
    """Of the surface that the probe's centre can reach, in Å². Atoms of radius zero have none."""
    sized = np.flatnonzero(radii > 0)
    spheres = overlapping_spheres(centres[sized], radii[sized] + probe, box.local_period, box.periodic)
    arcs, exposed = free_arcs(spheres)
    first, last = arcs.at(arcs.angles[:, 0]), arcs.at(arcs.angles[:, 1])
    turned, mean_points = np.diff(arcs.angles)[:, 0], arcs.mean_points()
    covered, widest_cap = np.zeros(len(sized)), np.zeros(len(sized))  # solid angles
    gradient, virial = np.zeros((len(radii), 3)), np.zeros((3, 3))
    # An arc bounds both of its spheres, and runs round the second in the opposite sense.
    for (own, other), ends in ((arcs.pairs.T, (first, last)), (arcs.pairs.T[::-1], (last, first))):
        home = own < len(sized)
        own, other = own[home], other[home]
        centre, radius, offset = spheres.centres[own], spheres.radii[own], spheres.centres[other] - spheres.centres[own]
        distance = cell_lengths(offset)
        axis, (begin, end) = offset / distance[:, None], ((point[home] - centre) / radius[:, None] for point in ends)
        # Seen from the pole, the arc spans a sector of the other sphere's cap, and two triangles.
        height = 1 - (begin * axis).sum(axis=1)
        np.add.at(covered, own, height * turned[home] + _triangle(begin, axis) + _triangle(axis, end))
        np.maximum.at(widest_cap, own, 2 * np.pi * height)
        # Moving the other sphere by δ moves the point x of the arc outwards by (x − other)·δ R / (distance × ρ).
        by_offset = (spheres.centres[other] - mean_points[home]) * (turned[home] * radius / distance)[:, None]
        np.add.at(gradient, sized[spheres.atoms[other]], by_offset)
        np.add.at(gradient, sized[own], -by_offset)
        virial += np.einsum("ia,ib->ab", offset, by_offset)
    # Those sums hold only up to whole spheres, but at least the widest cap is covered.
    covered = (covered - 0.5 * widest_cap) % (4 * np.pi) + 0.5 * widest_cap
    area = float(((4 * np.pi - covered) * spheres.radii[: len(sized)] ** 2)[exposed].sum())
    return area, Pull(gradient, virial).from_frame(box.frame)


def _triangle(a: Array, b: Array) -> Array:
    """The signed solid angle between the pole and two unit vectors (Van Oosterom and Strackee, 1983)."""
    volume, towards = (np.einsum("ia,a->i", vectors, _POLE) for vectors in (np.cross(a, b), a + b))
    return 2 * np.arctan2(volume, 1 + towards + (a * b).sum(axis=1))
