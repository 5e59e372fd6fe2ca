"""A tiny solve that needs the kernels of a real one, short of its forces; see `maggs._runtime.rehearsal`."""

import numpy as np

from maggs.lattice import OUTERMOST_TILES, CompositeLattice, middle_tiles
from maggs.solvers.composite.network import CompositeNetwork
from maggs.solvers.composite.steps import minimize_on_composite
from maggs.solvers.ions import Reservoir
from maggs.solvers.problem import Species


def rehearse_composite_solve() -> None:
    lattice = CompositeLattice([middle_tiles(1), OUTERMOST_TILES])
    network = CompositeNetwork(lattice, np.ones((3, *lattice.shape), np.float32))
    volumes = np.ones(lattice.shape, np.float32)
    lattice.weigh_nodes(volumes)
    salt = Reservoir([Species(1, bulk=0.01), Species(-1, bulk=0.01)], volumes, linear=False)
    charges = np.zeros(lattice.shape)
    charges[-1, 0, 0, 0] = 1.0
    minimize_on_composite(network, 1.0, charges, salt, 0.01, None)
