"""Charges on the lattice of a medium: spreading them over the nodes, and reading potentials back where they are."""

from maggs.media.charges.resolution import unresolved_charges
from maggs.media.charges.sites import Samples, Sites
from maggs.media.charges.splines import SplineCharges
from maggs.media.charges.tiled_sites import sites_in
