"""Chooses the spacing where the user gave none: fine enough for the shallowest charge, if the system can afford it."""

import math

import numpy as np

from maggs._types import Array
from maggs.lattice import cell_lengths, cell_volume, reduction
from maggs.media.surfaces import overlapping_spheres
from maggs.media.system import System, UserCell

SPACINGS = (0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.125)  # Å
DEPTH_IN_SPACINGS = 3.0  # at which a charge's energy is right to about 1%, and its force hardly feels the lattice
FAINT_CHARGE = 0.01  # e; a smaller one has too little energy to matter
# How many spacings deep the shallowest charge should lie, and how many nodes that is worth.
_BARGAINS = ((DEPTH_IN_SPACINGS, 8e5), (5.5, 2e5))
_GRADED_LAYERS = 40  # about so many, at the two ends of an open axis together


def charge_depths(system: System, radii: Array, directions: Array) -> Array:
    """How far each atom lies within the sphere that covers it best. The true surface is no nearer."""
    pbc, vectors = system.cell.pbc, np.empty((3, 3))
    vectors[~pbc] = directions
    if pbc.any():
        vectors[pbc] = reduction(system.cell.vectors[pbc]) @ system.cell.vectors[pbc]
    turns = np.floor(np.einsum("ia,ab->ib", system.positions, np.linalg.inv(vectors))) * pbc
    spheres = overlapping_spheres(system.positions - np.einsum("ib,ba->ia", turns, vectors), radii, vectors, pbc)
    own = np.repeat(np.arange(len(radii)), np.diff(spheres.starts))
    others, depths = spheres.neighbours[: len(own)], radii.copy()
    np.maximum.at(depths, own, spheres.radii[others] - cell_lengths(spheres.centres[others] - spheres.centres[own]))
    return depths


def cavity_spacing(depths: Array, cell: UserCell, extent: Array) -> float:
    """For charges this deep, and atoms that span `extent` along the open axes."""
    # No spacing helps a charge that lies outside.
    depth = depths[depths > 0].min(initial=np.inf)
    vectors = cell.vectors[cell.pbc]
    size = cell_volume(vectors) if cell.pbc.all() else math.sqrt(np.linalg.det(vectors @ vectors.T))
    chosen = SPACINGS[0]
    for finer in SPACINGS[1:]:
        nodes = size / finer ** len(vectors) * np.prod(extent / finer + _GRADED_LAYERS)
        if not any(depth < wanted * chosen and nodes <= price for wanted, price in _BARGAINS):
            break
        chosen = finer
    return chosen
