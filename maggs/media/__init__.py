"""Dielectric maps, cavities and electrolytes: from their geometry to lattice arrays, and back to forces."""

from maggs.media.box import cell_box
from maggs.media.cavity import Cavity
from maggs.media.electrolyte import Electrolyte
from maggs.media.energy import Maps, MediumResult, MediumSum, PlanarMean, uniform_field_term
from maggs.media.fixed_map import FixedMap, MapLike, parse_map, sample_nodes, sample_permittivity
from maggs.media.medium import Medium, Permittivity, map_window
from maggs.media.radii import Radii, radii_of_atoms
from maggs.media.shapes import DielectricSlab, DielectricSphere
from maggs.media.system import System, UserCell, read_atoms

__all__ = ["Cavity", "DielectricSlab", "DielectricSphere", "Electrolyte", "Maps", "PlanarMean"]
