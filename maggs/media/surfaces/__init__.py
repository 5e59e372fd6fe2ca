"""From spheres to each link's share of solvent, and back to forces."""

from maggs.media.surfaces.molecular import solute_link_fractions
from maggs.media.surfaces.smooth import Pull, SoftSpheres, outside_pull, outside_share
