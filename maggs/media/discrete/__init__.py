"""The second of the three values: the medium on its lattice. Nothing here depends on the charges.

`Surroundings` is the part that the atoms do not shape: the fixed maps and the applied field. `DiscreteMedium` adds the
atoms' cavity and the room that they leave the ions. `FieldSolver` finds the field of any charges on the nodes.
"""

from maggs.media.discrete.applied_field import AppliedField
from maggs.media.discrete.background import Background, plain_background, vacuum_potential
from maggs.media.discrete.boundary import elastance
from maggs.media.discrete.cavity_links import CavityLinks
from maggs.media.discrete.composite_medium import CompositeMedium
from maggs.media.discrete.cuts import SurfaceCuts
from maggs.media.discrete.discrete_medium import DiscreteMedium
from maggs.media.discrete.history import History
from maggs.media.discrete.solver import FieldSolver, SolvedField
from maggs.media.discrete.surroundings import Surroundings
