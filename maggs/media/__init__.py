"""Dielectric maps, cavities and electrolytes: from their geometry to lattice arrays, and back to forces."""

from maggs.media.box import cell_box, open_box
from maggs.media.cavity import Cavity
from maggs.media.electrolyte import Electrolyte
from maggs.media.energy import MediumResult, MediumSum
from maggs.media.fixed_map import FixedMap, MapLike, parse_map, sample_nodes, sample_permittivity
from maggs.media.maps import Maps
from maggs.media.medium import Medium, Permittivity
from maggs.media.radii import Radii, radii_of_atoms
from maggs.media.shapes import DielectricSlab, DielectricSphere
from maggs.media.system import System, read_atoms

__all__ = ["Cavity", "DielectricSlab", "DielectricSphere", "Electrolyte", "Maps"]
