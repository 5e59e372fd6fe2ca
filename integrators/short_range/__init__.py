"""What acts between particles beside electrostatics: cores and walls."""

from integrators.short_range.cores import Cores, allowed_positions, core_energy, make_cores
from integrators.short_range.walls import Walls, between_walls
