"""The solvent-accessible area, and its gradient: exactly, from the arcs that bound each atom's free surface.

The solid angle that other spheres cover on an atom is a sum over its arcs: each adds the signed solid angle that it
sweeps out as seen from a fixed pole.
"""

from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import cell_lengths
from maggs.media.surfaces.overlaps import Spheres, overlapping_spheres
from maggs.media.surfaces.probe_arcs import Arcs, free_arcs
from maggs.media.surfaces.smooth import SurfaceGradient
from maggs.media.tiled_box import AnyBox

_POLE = np.array([0.3217, 0.5483, 0.7719]) / np.linalg.norm([0.3217, 0.5483, 0.7719])  # no direction of a symmetry


class _Borders(NamedTuple):
    """The arcs, once for each atom whose free surface they bound. All have one row a border."""

    atom: Array  # the sphere that it bounds
    other: Array  # the sphere that covers that one there
    begin: Array  # (borders, 3), Å: the arc's two ends, anticlockwise round the line from the atom to the other
    end: Array
    turn: Array  # the angle that it spans
    centroid: Array  # (borders, 3), Å


def accessible_area(box: AnyBox, centres: Array, radii: Array, probe: float) -> tuple[Array, SurfaceGradient]:
    """The area (atoms,) that the probe's centre can reach, in Å², and the derivatives of its sum.

    Atoms of radius zero have none.
    """
    sized = np.flatnonzero(radii > 0)
    spheres = overlapping_spheres(centres[sized], radii[sized] + probe, box.local_period, box.periodic)
    arcs, exposed = free_arcs(spheres)
    borders = _borders(arcs, len(sized))

    free_angles = 4 * np.pi - _covered_solid_angles(spheres, borders, len(sized))
    areas = free_angles * spheres.radii[: len(sized)] ** 2

    # Moving the other sphere by δ moves the point x of an arc of radius ρ by (x − other)·δ R / (distance × ρ), across
    # the atom's surface and into its free part. The arc's length is ρ × turn.
    offsets = spheres.centres[borders.other] - spheres.centres[borders.atom]
    strengths = borders.turn * spheres.radii[borders.atom] / cell_lengths(offsets)
    by_offset = (spheres.centres[borders.other] - borders.centroid) * strengths[:, None]
    by_centre = np.zeros((len(radii), 3))
    np.add.at(by_centre, sized[spheres.atoms[borders.other]], by_offset)
    np.add.at(by_centre, sized[borders.atom], -by_offset)
    by_strain = np.einsum("ia,ib->ab", offsets, by_offset)
    by_atom = np.zeros(len(radii))
    by_atom[sized[exposed]] = areas[exposed]
    return by_atom, SurfaceGradient(by_centre, by_strain).from_frame(box.frame)


def _borders(arcs: Arcs, atom_count: int) -> _Borders:
    """An arc bounds both of its spheres, and runs round the second in the opposite sense. Images are left out."""
    first, second = arcs.pairs.T
    begin = arcs.at(arcs.angles[:, 0])
    end = arcs.at(arcs.angles[:, 1])
    centroids = arcs.centroids()
    forwards = _Borders(first, second, begin, end, arcs.turns, centroids)
    backwards = _Borders(second, first, end, begin, arcs.turns, centroids)
    both = _Borders(*(np.concatenate(columns) for columns in zip(forwards, backwards, strict=True)))
    return _Borders(*(column[both.atom < atom_count] for column in both))


def _covered_solid_angles(spheres: Spheres, borders: _Borders, atom_count: int) -> Array:
    """For each atom, (atoms,). It means nothing for an atom without any free surface."""
    centre = spheres.centres[borders.atom]
    radius = spheres.radii[borders.atom, None]
    axis = spheres.centres[borders.other] - centre
    axis /= cell_lengths(axis)[:, None]
    begin = (borders.begin - centre) / radius
    end = (borders.end - centre) / radius

    # Seen from the pole, an arc sweeps out a sector of the other sphere's cap, and two triangles.
    cap_height = 1 - (begin * axis).sum(axis=1)
    swept = cap_height * borders.turn + _triangle(begin, axis) + _triangle(axis, end)
    covered = np.bincount(borders.atom, swept, atom_count)

    # That sum holds only up to whole spheres, but at least the widest cap is covered.
    widest_cap = np.zeros(atom_count)
    np.maximum.at(widest_cap, borders.atom, 2 * np.pi * cap_height)
    return (covered - 0.5 * widest_cap) % (4 * np.pi) + 0.5 * widest_cap


def _triangle(a: Array, b: Array) -> Array:
    """The signed solid angle between the pole and two unit vectors (Van Oosterom and Strackee, 1983)."""
    volume = np.einsum("ia,a->i", np.cross(a, b), _POLE)
    towards_pole = np.einsum("ia,a->i", a + b, _POLE)
    return 2 * np.arctan2(volume, 1 + towards_pole + (a * b).sum(axis=1))
