"""The first of the three values: the lattice. It follows from the structure and the medium, and from nothing else.

`spacing` says how fine it is, `periodic_axes` how it fills the cell, and `open_axes` how far it reaches. `tiles`
lays the composite lattice that a large cavity gets, and `memory` counts what the atoms take beside it.
"""

from maggs.media.planning.lattice import (
    Lattice,
    choose_lattice,
    default_spacing,
    fits_in_memory,
    holds,
    in_cell,
    with_new_open_axes,
    with_tiles_round,
    without_tiles,
)
from maggs.media.planning.spacing import DEPTH_IN_SPACINGS
from maggs.media.planning.tiles import can_be_composite, warn_of_lost_focus
