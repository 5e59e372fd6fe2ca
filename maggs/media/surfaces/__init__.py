"""The surface of a set of spheres: from the atoms to each link's share of solvent, and back to forces.

There are two surfaces. The smooth one (`smooth_links`) is a product of soft steps round the atoms (`smooth`), with the
narrow crevices filled (`crevices`); it has a gradient. The molecular one (`molecular`) is sharp, and is made of the
atoms' spheres and of the arcs along which a probe rolls (`probe_arcs`). The same arcs give the `area`.

Centres are given in the box's own frame (`Box.local_cell`), and gradients come back in Cartesian components.
"""

from maggs.media.surfaces.area import accessible_area
from maggs.media.surfaces.depth import depths_within
from maggs.media.surfaces.molecular import cut_links
from maggs.media.surfaces.smooth import STEP_REACH, SoftSpheres, SurfaceGradient, outside_share, outside_share_gradient
from maggs.media.surfaces.smooth_links import SmoothLinks
