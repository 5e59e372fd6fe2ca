"""Dielectric media and electrolytes. A medium is prepared once, and then gives its response to any charges.

One solve goes through three values. Each is made from the last, and none changes once it is made.

1. The lattice (`planning/`) follows from a `Medium`, which is what the user described, and a `Structure`.
2. The discrete medium (`discrete/`) is the permittivity on that lattice's links and the ions' room on its nodes. It
   comes from the fixed maps (`fixed_maps/`) and the atoms' surface (`surfaces/`).
3. The response (`response.py`) belongs to one set of charges (`charges/`), and is a sum of terms (`energy/`).

`Continuum` holds the second, and its `solve` makes the third.
"""

from maggs.media.box import Box, cell_box, layers_at_ends
from maggs.media.cavity import Cavity
from maggs.media.channels import missed_channel
from maggs.media.continuum import (
    Continuum,
    Memory,
    continuum_in,
    memory_of,
    plain_solution,
    response_in_bulk,
    response_of_part,
)
from maggs.media.discrete import AppliedField, Surroundings, plain_background
from maggs.media.electrolyte import Electrolyte
from maggs.media.energy import UniformFieldEnergy
from maggs.media.extent import extent_along
from maggs.media.fixed_maps import (
    SAMPLE_STEP,
    FixedMap,
    LayerProfile,
    MapLike,
    SurveyGrid,
    as_fixed_map,
    points_filling_a_cube,
    read_layers,
    sample_links,
    sample_permittivity,
)
from maggs.media.maps import BYTES_PER_MAP_NODE, Maps, PlanarMean
from maggs.media.medium import Focus, Medium, Permittivity, Structure, bulk_permittivity, read_medium, structure_of
from maggs.media.planning import (
    Lattice,
    can_be_composite,
    choose_lattice,
    default_spacing,
    holds,
    in_cell,
    warn_of_lost_focus,
    with_new_open_axes,
    with_tiles_round,
    without_tiles,
)
from maggs.media.radii import Radii, parse_radii, radii_of_atoms
from maggs.media.response import Response, TotalEnergy, direct_coulomb_sum, nonpolar_energies
from maggs.media.shapes import DielectricSlab, DielectricSphere
from maggs.media.shells import born_energy, spiral_directions
from maggs.media.surfaces import depths_within
from maggs.media.system import RADII_MARK, System, UserCell, other_charges, parse_field, read_atoms, read_geometry

__all__ = ["Cavity", "Continuum", "DielectricSlab", "DielectricSphere", "Electrolyte", "Maps", "PlanarMean", "Response"]
