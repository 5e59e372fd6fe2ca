"""Dielectric maps, cavities and electrolytes: from their geometry to lattice arrays, and back to forces."""

from maggs.media.box import Box, cell_box
from maggs.media.cavity import Cavity
from maggs.media.electrolyte import Electrolyte
from maggs.media.energy import Maps, MediumResult, MediumSum, PlanarMean, uniform_field_term
from maggs.media.fixed_map import FixedMap, MapLike, map_values, parse_map, sample_links, sample_nodes, warn_about_map
from maggs.media.interfaces import sample_with_interfaces
from maggs.media.medium import Medium, Permittivity, map_window
from maggs.media.radii import Radii, parse_radii, radii_of_atoms
from maggs.media.shapes import DielectricSlab, DielectricSphere
from maggs.media.system import RADII_MARK, System, UserCell, other_charges, parse_field, read_atoms

__all__ = ["Cavity", "DielectricSlab", "DielectricSphere", "Electrolyte", "Maps", "PlanarMean"]
