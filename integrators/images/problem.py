"""What the tables of the images are made from."""

from typing import NamedTuple

from integrators.images.blocks import Blocks
from integrators.images.sources import FixedSources
from integrators.images.surface import Surface
from maggs._types import Array


class ImageProblem(NamedTuple):
    """It holds only arrays, and no longer needs the user's map."""

    surface: Surface
    coarse_surface: Surface  # the same boundaries with half as many panels, for an estimate of the panels' error
    blocks: Blocks
    sources: FixedSources
    periods: Array  # (3,), Å
    open_span: float  # Å: the greatest distance between any two points along an open axis
    strength: float  # eV Å/e²: Coulomb's constant over the solvent's ε
    approach: float  # Å: how near an ion's centre comes to a boundary
    probe_spacing: float  # Å, at that distance
    largest_charge: float  # e
    tolerance: float  # eV/e²: the error of R that is aimed at
    blend: float  # as in `ImageTables`
