"""From spheres to each link's share of solvent, and back to forces."""

from maggs.media.surfaces.area import accessible_area
from maggs.media.surfaces.molecular import cut_links
from maggs.media.surfaces.probe_arcs import overlapping_spheres
from maggs.media.surfaces.smooth import Pull, SoftSpheres, outside_pull, outside_share
from maggs.media.surfaces.smooth_links import SmoothLinks
