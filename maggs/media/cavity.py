"""A region of low permittivity that the atoms carve out of a solvent."""

from dataclasses import dataclass

import numpy as np

from maggs._checks import finite_number, one_of, positive_number
from maggs._types import Array
from maggs.media.fixed_maps import MapLike, as_fixed_map
from maggs.media.radii import Radii, parse_radii
from maggs.media.surfaces import STEP_REACH


@dataclass(frozen=True, eq=False)
class Cavity:
    """The permittivity `solute` inside the atoms, and `solvent` outside.

    Args:
        radii: in Å: one number, one an atom, or a mapping from element symbols. The default is
            `atoms.arrays["radii"]`, and without that ASE's van der Waals radii.
        solute: the relative permittivity inside.
        solvent: the relative permittivity outside: a number, or a fixed map such as a membrane.
        surface: "smooth" has exact forces. "molecular" is the sharp solvent-excluded surface.
        probe: the radius of the solvent, which stays out of narrower crevices. Zero gives the van der Waals surface.
        width: half the thickness of the smooth surface, in Å; for each atom at most a third of its radius.
        surface_tension: the nonpolar energy for each Å² of solvent-accessible area, in eV.
    """

    radii: Radii = None
    solute: float = 2.0
    solvent: MapLike = 78.54
    surface: str = "smooth"
    probe: float = 1.4
    width: float = 0.4
    surface_tension: float = 0.0

    def __post_init__(self) -> None:
        checked = {
            "surface": one_of("surface", self.surface, ("smooth", "molecular")),
            "radii": parse_radii("radii", self.radii),
            "solvent": as_fixed_map("solvent", self.solvent).source,
            "surface_tension": finite_number("surface_tension", self.surface_tension),
            "solute": positive_number("solute", self.solute),
            "probe": positive_number("probe", self.probe, or_zero=True),
            "width": positive_number("width", self.width),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)  # the class is frozen


def cavity_margin(cavity: Cavity) -> float:
    """How far beyond its radius an atom changes the permittivity, in Å."""
    return STEP_REACH * cavity.width if cavity.surface == "smooth" else 0.0


def solid_radii(cavity: Cavity, radii: Array) -> Array:
    """The radii (atoms,) within which the permittivity is the solute's to a few per cent, in Å."""
    if cavity.surface == "molecular":
        return radii
    # At this depth, in half thicknesses, a smooth step has fallen to a few per cent.
    return radii - 0.6 * np.minimum(cavity.width, radii / 3)
