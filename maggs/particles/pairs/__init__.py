"""The part of the Coulomb sum that goes pair by pair."""

from maggs.particles.pairs.binning import CLUSTER_SIZE, SortedAtoms, cluster_side, sort_atoms
from maggs.particles.pairs.clusters import add_screened_pairs
from maggs.particles.pairs.direct import add_bare_pairs, bare_potentials
from maggs.particles.pairs.screening import fit_screening, polynomial_terms
