"""The part of the Coulomb sum that goes through a mesh, and the splines that put charges on any lattice."""

from maggs.particles.mesh.long_range import Mesh, MeshSettings, mode_numbers, reciprocal_cell
from maggs.particles.mesh.splines import first_node, interpolate, spline_table, spline_transform, spline_weights, spread
from maggs.particles.mesh.windows import Window, aliases
