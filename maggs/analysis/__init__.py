"""Electrostatics along MD trajectories, as MDAnalysis analyses."""

from maggs.analysis.binding import BindingEnergy
from maggs.analysis.conversion import to_atoms
from maggs.analysis.hints import hint_at_options
from maggs.analysis.implicit_solvent import ImplicitSolvent
from maggs.analysis.means import Profile
from maggs.analysis.potential_map import PotentialMap
from maggs.analysis.potential_profile import PotentialProfile
from maggs.analysis.reading import load_universe, select
from maggs.analysis.site_field import SiteField

__all__ = [
    "BindingEnergy",
    "ImplicitSolvent",
    "PotentialMap",
    "PotentialProfile",
    "Profile",
    "SiteField",
    "load_universe",
    "to_atoms",
]
