"""The part of the Coulomb sum that goes pair by pair."""

from maggs.particles.pairs.direct import add_bare_pairs, bare_potentials
from maggs.particles.pairs.neighbours import SKIN, Lists, NeighbourList, as_tuples
from maggs.particles.pairs.screened import ScreenedPairs
from maggs.particles.pairs.table import PairTable, pairs_within
