"""Finds the charges that the lattice cannot resolve, and says what to do about them."""

from typing import NamedTuple

import numpy as np
from ase.data import chemical_symbols

from maggs._types import Array
from maggs.lattice import node_average
from maggs.media.cavity import Cavity, PlacedCavity
from maggs.media.energy.charges import CompactCharges
from maggs.media.medium import PlacedMedium, open_directions
from maggs.media.spacing import DEPTH_IN_SPACINGS, charge_depths
from maggs.media.system import System

_LEAST_DEPTH = {"molecular": 1.0, "smooth": 2.0}  # in spacings
_FAINT = 0.01  # e; a smaller charge has too little energy to matter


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
    spacing, radii = max(charges.box.grid.spacing), placed.spheres.radii
    least = _LEAST_DEPTH[cavity.surface] * spacing
    small = (np.abs(system.charges) > _FAINT) & (radii < least)
    if not small.any():
        return None
    depths = charge_depths(system, radii, open_directions(system.cell, False))
    if not (small & (depths < least)).any():
        return None
    # A filled crevice covers a charge that no sphere does.
    wet = charges.sample(node_average(placed.solvent_share[:3].astype(float)).mean(axis=0)).values > 0.01
    shallow = np.flatnonzero(small & (depths < least) & wet)
    if not len(shallow):
        return None
    shallow = shallow[np.argsort(depths[shallow], kind="stable")]
    if depths[shallow[0]] == 0:
        return Unresolved(shallow[depths[shallow] == 0], "outside the cavity", "give it a radius")
    finer = depths[shallow[0]] / DEPTH_IN_SPACINGS[cavity.surface]
    remedy = f"give it a larger radius, or use spacing={finer:.1g} in place of {spacing:.2g}"
    return Unresolved(shallow, "too near the cavity's surface", remedy)


def unresolved_in_map(placed: PlacedMedium, charges: CompactCharges, born_radii: Array) -> Unresolved | None:
    return None
