"""Electrostatics along MD trajectories, as MDAnalysis analyses."""

from maggs.analysis.conversion import to_atoms
from maggs.analysis.implicit_solvent import ImplicitSolvent
from maggs.analysis.loading import load_charges, load_universe, select
from maggs.analysis.potential_map import PotentialMap, Profile
from maggs.analysis.site_field import SiteField

__all__ = ["ImplicitSolvent", "PotentialMap", "Profile", "SiteField", "to_atoms"]
