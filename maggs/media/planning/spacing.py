"""The lattice spacing, where the user gave none. It depends neither on the charges nor on the electrolyte."""

import math
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import cell_volume, is_orthorhombic
from maggs.media.cavity import Cavity, cavity_margin, solid_radii
from maggs.media.extent import Extent
from maggs.media.fixed_maps import FixedMap, MapSurvey
from maggs.media.medium import Medium, Structure
from maggs.media.planning.open_axes import even_extent
from maggs.media.surfaces import depths_within
from maggs.media.system import UserCell

USUAL_SPACING = 0.5  # Å
DEPTH_IN_SPACINGS = 3.0  # at which a charge's energy is right to about 1%, and its force hardly feels the lattice
_FINER_SPACINGS = (0.4, 0.3, 0.25, 0.2, 0.15, 0.125)  # Å
_GRADED_LAYERS = 40  # about so many, at the two ends of an open axis together


class _Refinement(NamedTuple):
    """A reason to refine a cavity's lattice, and how far it goes."""

    depth: float  # in spacings: how deep the shallowest atom should lie
    most_nodes: float  # that this is worth


_REFINEMENTS = (_Refinement(DEPTH_IN_SPACINGS, 8e5), _Refinement(5.5, 2e5))


def wanted_spacing(medium: Medium, structure: Structure, atoms: Extent, surveys: list[MapSurvey]) -> Array:
    """Along each axis of the cell, (3,), in Å. `atoms` and `surveys` tell how far the atoms and the maps reach."""
    if medium.spacing is not None:
        return np.full(3, medium.spacing)
    if medium.cavity is None:
        return _map_spacing(medium.permittivity, structure.cell)
    of_permittivity = surveys[:1]  # the accessibility belongs to the electrolyte
    sizes = even_extent(atoms, cavity_margin(medium.cavity), of_permittivity, medium.padding).sizes
    return np.full(3, _cavity_spacing(medium.cavity, structure, sizes))


def coarsest_spacing(medium: Medium, cell: UserCell) -> float:
    """The most that `wanted_spacing` can give along any axis, wherever the atoms are, in Å."""
    if medium.spacing is not None:
        return medium.spacing
    return USUAL_SPACING if medium.cavity else float(_map_spacing(medium.permittivity, cell).max())


def _cavity_spacing(cavity: Cavity, structure: Structure, open_sizes: Array) -> float:
    """Fine enough for a charge on the shallowest atom, if the system is small enough to afford that."""
    node_counts = [_node_count(spacing, structure.cell, open_sizes) for spacing in _FINER_SPACINGS]
    if all(node_counts[0] > refinement.most_nodes for refinement in _REFINEMENTS):
        return USUAL_SPACING

    radii = solid_radii(cavity, structure.radii)
    depths = depths_within(structure.positions, structure.positions, radii, structure.cell)
    shallowest = depths[depths > 0].min(initial=np.inf)  # no spacing helps an atom that lies outside

    spacing = USUAL_SPACING
    for finer, nodes in zip(_FINER_SPACINGS, node_counts, strict=True):
        is_worth_it = any(shallowest < depth * spacing and nodes <= most_nodes for depth, most_nodes in _REFINEMENTS)
        if not is_worth_it:
            break
        spacing = finer
    return spacing


def _node_count(spacing: float, cell: UserCell, open_sizes: Array) -> float:
    """Roughly, for a lattice whose even part has these sizes along the open axes, in Å."""
    vectors = cell.periodic_vectors
    periodic_size = cell_volume(vectors) if cell.pbc.all() else math.sqrt(np.linalg.det(vectors @ vectors.T))
    return float(periodic_size / spacing ** len(vectors) * np.prod(open_sizes / spacing + _GRADED_LAYERS))


def _map_spacing(permittivity: FixedMap, cell: UserCell) -> Array:
    """An array's own spacing, so that the nodes fall on its entries; and for any other map the usual one."""
    spacing = permittivity.own_spacing(cell)
    if spacing is None:
        return np.full(3, USUAL_SPACING)
    # A profile of shape (1, 1, n) says nothing about the spacing that the charges need along its layers.
    varies = permittivity.own_varying_axes()
    if varies.any():
        too_coarse = ~varies & (spacing > 2 * USUAL_SPACING)
        spacing = spacing / np.where(too_coarse, np.ceil(spacing / USUAL_SPACING), 1)
    if cell.pbc.any() or is_orthorhombic(cell.vectors):
        return spacing
    return np.full(3, spacing.min())  # an open lattice is rectangular, so it cannot follow a skewed array
