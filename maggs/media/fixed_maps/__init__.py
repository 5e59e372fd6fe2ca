"""Maps that are fixed in space: a permittivity, or the room that is open to ions.

Users give a map as a number, an array, a function or a ready-made shape. `as_fixed_map` wraps it once as a `FixedMap`,
and no other code asks what it was. `sampling` and `interfaces` put a map on a lattice, and `layers` reads one that
varies along a single axis.
"""

from maggs.media.fixed_maps.fixed_map import FixedMap, MapLike, MapSurvey, SurveyGrid
from maggs.media.fixed_maps.interfaces import SampledPermittivity, sample_permittivity
from maggs.media.fixed_maps.layers import SAMPLE_STEP, LayerProfile, read_layers
from maggs.media.fixed_maps.sampling import (
    ROUGH,
    filter_modes,
    harmonic_links,
    points_filling_a_cube,
    rough_nodes,
    sample_links,
)
from maggs.media.fixed_maps.wrapping import as_fixed_map
