"""Dielectric maps, cavities and electrolytes: from their geometry to lattice arrays, and back to forces."""

from maggs.media.cavity import Cavity
from maggs.media.electrolyte import Electrolyte
from maggs.media.maps import Maps
from maggs.media.shapes import DielectricSlab, DielectricSphere

__all__ = ["Cavity", "DielectricSlab", "DielectricSphere", "Electrolyte", "Maps"]
