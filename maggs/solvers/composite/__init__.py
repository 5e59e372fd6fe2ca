"""Newton's method on a composite lattice (see `maggs.lattice.composite`), with a reservoir of ions or without any."""

from maggs.solvers.composite.network import CompositeNetwork
from maggs.solvers.composite.rehearsal import rehearse_composite_solve
from maggs.solvers.composite.steps import CompositeSolution, minimize_on_composite
from maggs.solvers.composite.vacuum import EndlessVacuum
