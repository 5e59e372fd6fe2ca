"""The long-range part of an Ewald sum, on a mesh: charges onto nodes, Coulomb's law by wave vector, and fields back."""

from maggs.particles.mesh.long_range import Mesh
from maggs.particles.mesh.modes import MeshSettings, mode_numbers, reciprocal_cell
from maggs.particles.mesh.splines import first_node, interpolate, spline_table, spline_transform, spline_weights, spread
from maggs.particles.mesh.windows import MeshWindow, aliases
