"""Finds the charges that the lattice cannot resolve, and says what to do about them."""

from typing import NamedTuple

import numpy as np
from ase.data import chemical_symbols

from maggs._types import Array
from maggs.lattice import node_average
from maggs.media.cavity import Cavity, PlacedCavity, solid_radii
from maggs.media.energy.charges import CompactCharges
from maggs.media.energy.folding import straddling
from maggs.media.medium import PlacedMedium, open_directions
from maggs.media.spacing import DEPTH_IN_SPACINGS, FAINT_CHARGE, charge_depths
from maggs.media.system import System

# The share of a spline that lies in its own medium one spacing from an interface: along the lattice's planes, and at
# a slant.
_FLAT_SHARE, _SLANTED_SHARE = 0.82, 0.93
_LEAST_BORN_RADIUS = 1.9  # in spacings


class Unresolved(NamedTuple):
    atoms: Array
    where: str
    remedy: str

    def message(self, system: System) -> str:
        first, more = int(self.atoms[0]), f", like {len(self.atoms) - 1} more," if len(self.atoms) > 1 else ""
        return (
            f"a charge lies where the lattice cannot resolve it: atom {first} "
            f"({chemical_symbols[system.numbers[first]]}){more} is {self.where}, so its energy depends on the "
            f"spacing; {self.remedy}"
        )


def unresolved_in_cavity(
    cavity: Cavity, placed: PlacedCavity, charges: CompactCharges, system: System
) -> Unresolved | None:
    """Those that lie less than a spacing deep."""
    spacing, radii = max(charges.box.grid.spacing), solid_radii(cavity, placed.spheres.radii)
    shallow = (np.abs(system.charges) > FAINT_CHARGE) & (radii < spacing)
    if not shallow.any():
        return None
    depths = charge_depths(system, radii, open_directions(system.cell, False))
    if (shallow := shallow & (depths < spacing)).any():  # a filled crevice may cover what no sphere does
        shallow &= charges.sample(node_average(placed.solvent_share[:3].astype(float)).mean(axis=0)).values > 1e-4
    if not shallow.any():
        return None
    if (outside := np.flatnonzero(shallow & (depths == 0))).size:
        return Unresolved(outside, "outside the cavity or in its surface", "give it a larger radius")
    atoms, remedy = np.flatnonzero(shallow), "give it a larger radius"
    atoms = atoms[np.argsort(depths[atoms], kind="stable")]
    if (finer := depths[atoms[0]] / DEPTH_IN_SPACINGS) > 0.05:
        remedy += f", or use spacing={finer:.1g} in place of {spacing:.2g}"
    return Unresolved(atoms, "less than a spacing below the cavity's surface", remedy)


def unresolved_in_map(placed: PlacedMedium, system: System, born_radii: Array) -> Unresolved | None:
    """On a sharp interface a point charge falls towards its own image, and only the lattice stops it."""
    surroundings, spacing = placed.surroundings, max(placed.box.grid.spacing)
    small = np.flatnonzero((np.abs(system.charges) > FAINT_CHARGE) & (born_radii < _LEAST_BORN_RADIUS * spacing))
    if not surroundings.permittivity.nodes.ndim:
        return None
    near = straddling(placed.indices[small], surroundings)
    weights = near.weights[..., 0]
    # Where the variance of 1/√ε over a spline passes this, it changes by its own size within a spacing.
    steep = (weights / near.values).sum(axis=1) > 1.25 * (weights / np.sqrt(near.values)).sum(axis=1) ** 2
    close = near.share[:, 0] < (_FLAT_SHARE if surroundings.layered else _SLANTED_SHARE)
    atoms = small[near.points[close & (steep | near.is_sharp())]]
    if not len(atoms):
        return None
    remedy = "give it a size with born_radii, keep it further off, or use a finer spacing"
    if born_radii[atoms[0]]:
        remedy = f"its Born radius needs spacing={born_radii[atoms[0]] / 2.5:.1g} in place of {spacing:.2g}"
    return Unresolved(atoms, "within a spacing of a sharp interface", remedy)
