"""How far a lattice reaches along its open axes: the even part, and the graded layers beyond it."""

import math
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Axis, cell_lengths, graded_axis
from maggs.media.cavity import cavity_margin
from maggs.media.electrolyte import ion_margin
from maggs.media.extent import Extent
from maggs.media.fixed_maps import MapSurvey
from maggs.media.medium import Medium
from maggs.media.system import UserCell

# The lattice reaches this many times the size of what it holds. The first image of a dipole then changes a potential
# by about 1/8³, and the slowest wave along a slab comes back as exp(−4π × 1.5).
_CLUSTER_REACH, _SLAB_REACH = 8.0, 1.5
_CLUSTER_DEBYE_LENGTHS, _SLAB_DEBYE_LENGTHS = 5.0, 8.0
# How fast the layers grow where the field matters. A slab pays for more layers only in proportion.
_CLUSTER_GROWTH, _SLAB_GROWTH = 1.27, 1.12
_GREATEST_GUIDING = 1000.0
# Å. Without salt, the cloud of counter-ions round a slab thins only as 1/z².
_COUNTER_ION_CLOUD, _COUNTER_ION_REACH = 100.0, 1e5
# An earlier axis serves while it has this share of a new one's reach, and at most this many times its even nodes.
_LEAST_REACH, _MOST_NODES = 0.7, 1.25
_SPLINE_REACH = 2  # nodes
_SLACK = 2  # nodes at each end of the even part, for atoms that have forces to move into


class Grading(NamedTuple):
    """The layers beyond the even part. Distances are in Å from its ends."""

    growth: float  # the most that a layer is thicker than the last, within the next distance
    resolved: float  # how far the field must be resolved; beyond that, the layers grow as fast as they can
    reach: float  # how far the lattice must go


class OpenAxis(NamedTuple):
    """One open axis in its place."""

    nodes: Axis
    first: int  # how many steps from the cell's origin its node 0 would be, were it all even


class OpenRegion(NamedTuple):
    """What the open axes must offer."""

    even: Extent  # where the lattice has its full spacing
    grading: Grading
    slack: int  # further even nodes at each end of a new axis

    def even_counts(self, spacing: Array) -> Array:
        """The nodes in the even part of each new axis."""
        first, last = self._even_steps(spacing)
        return last - first + 1 + 2 * self.slack

    def lay_axes(self, spacing: Array) -> list[OpenAxis]:
        """New axes with this `spacing` (open axes,), in Å."""
        growth, resolved, reach = self.grading
        first_steps, _ = self._even_steps(spacing)
        axes = []
        for first, count, step in zip(first_steps, self.even_counts(spacing), spacing, strict=True):
            nodes = graded_axis(int(count), growth, resolved / step, reach / step)
            axes.append(OpenAxis(nodes, int(first) - self.slack - nodes.graded))
        return axes

    def is_held_by(self, axes: list[OpenAxis], spacing: Array) -> bool:
        """Whether earlier axes cover it, go nearly far enough, and are not much larger than new ones would be."""
        first, last = self._even_steps(spacing)
        graded = np.array([axis.nodes.graded for axis in axes])
        counts = np.array([len(axis.nodes.widths) for axis in axes]) - 2 * graded
        starts = np.array([axis.first for axis in axes]) + graded
        reaches = (graded - np.array([axis.nodes.positions[0] for axis in axes])) * spacing
        covers = (starts <= first) & (last < starts + counts)
        goes_far_enough = reaches > _LEAST_REACH * self.grading.reach
        is_lean = counts <= _MOST_NODES * self.even_counts(spacing)
        return bool((covers & goes_far_enough & is_lean).all())

    def _even_steps(self, spacing: Array) -> tuple[Array, Array]:
        """The first and the last node that must be even, in steps from the cell's origin."""
        return np.floor(self.even.low / spacing), np.ceil(self.even.high / spacing)


def open_region(
    medium: Medium, cell: UserCell, atoms: Extent, surveys: list[MapSurvey], spacing: Array, room: float = 0.0
) -> OpenRegion:
    """For a cell with open axes. The even part holds all surfaces, and at least `room` (Å) round the atoms."""
    margin = room
    if medium.cavity:
        margin = max(margin, cavity_margin(medium.cavity))
    if medium.electrolyte:
        margin = max(margin, ion_margin(medium.electrolyte))
    even = even_extent(atoms, margin, surveys, medium.padding).widened(_SPLINE_REACH * spacing)

    permittivity = surveys[0]
    grading = _round_slab(medium, cell, permittivity) if cell.pbc.any() else _round_cluster(medium, even, permittivity)
    return OpenRegion(even, grading, 0 if medium.has_molecular_surface else _SLACK)


def even_extent(atoms: Extent, margin: float, surveys: list[MapSurvey], padding: float) -> Extent:
    """The atoms with a `margin` (Å), and all that varies in the fixed maps."""
    if not all(survey.is_complete for survey in surveys):
        margin = max(margin, padding)  # the survey may have missed something there
    return atoms.widened(margin).joined(*(survey.extent for survey in surveys))


def _round_slab(medium: Medium, cell: UserCell, permittivity: MapSurvey) -> Grading:
    longest_wave = cell_lengths(cell.compact_vectors()[cell.pbc]).max()
    resolved = reach = max(_SLAB_REACH * longest_wave, 2 * medium.padding)
    if medium.has_reservoir:
        screening_length = debye_length(medium, permittivity.most)
        resolved = max(resolved, screening_length)
        reach = max(reach, _SLAB_DEBYE_LENGTHS * screening_length)
    if medium.has_counts:
        resolved = max(resolved, _COUNTER_ION_CLOUD)
        reach = max(reach, _COUNTER_ION_REACH)
    return Grading(_SLAB_GROWTH, resolved, reach)


def _round_cluster(medium: Medium, even: Extent, permittivity: MapSurvey) -> Grading:
    reach = _CLUSTER_REACH * (0.5 * even.sizes.max() + medium.padding)
    if permittivity.may_be_endless:  # a layer guides the field as many times further as its ε differs
        reach *= min(permittivity.most / permittivity.least, _GREATEST_GUIDING)
    if medium.has_reservoir:
        reach = max(reach, _CLUSTER_DEBYE_LENGTHS * debye_length(medium, permittivity.most))
    return Grading(_CLUSTER_GROWTH, medium.padding, reach)


def debye_length(medium: Medium, permittivity: float) -> float:
    """λ = √(ε kT / 4πk Σ q²c), in Å, with k Coulomb's constant."""
    strength = sum(ion.charge**2 * (ion.bulk or 0.0) for ion in medium.species)
    return math.sqrt(permittivity * medium.energy_unit / (4 * math.pi * COULOMB * strength))
