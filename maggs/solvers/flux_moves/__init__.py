"""Minimisers that move the flux and keep Gauss's law at every step: the paper's, and its multilevel form."""

from maggs.solvers.flux_moves.local import iterate_local
from maggs.solvers.flux_moves.multilevel import Multilevel
