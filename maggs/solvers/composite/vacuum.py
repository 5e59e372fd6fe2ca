"""The potential of charges on a composite lattice of uniform permittivity, without the error of its outer joins.

In water that error is screened. In a vacuum it would be some forty times as large. So the level that
holds all the charges is taken to go on for ever, and is solved directly. Where it has finer levels within it, that
solution leaves a residual on them. The residual has no net charge, so its field is gone before the outer joins.
"""

from functools import cached_property

import numpy as np

from maggs._types import Array
from maggs.lattice import CompositeLattice, Tiles
from maggs.solvers.composite.network import CompositeNetwork
from maggs.solvers.composite.steps import minimize_on_composite
from maggs.solvers.endless import endless_potential
from maggs.solvers.solution import ConvergenceError


class EndlessVacuum:
    """For charges that lie on the level `depth` of a lattice, or on finer ones. `tol` is the error allowed on those."""

    def __init__(self, lattice: CompositeLattice, depth: int, tol: float) -> None:
        self._lattice = lattice
        self._depth = depth
        self._tol = tol

    def potential(self, charges: Array, strength: float, within: Tiles | None = None) -> Array:
        """Return it for `charges` on the leaves, which it overwrites. A finest link has the resistance `strength`.

        Only the endless level and the finer ones get a potential. A covered node has the mean of its children. If the
        endless level is the finest, only the box round some tiles `within` which all charges lie need get one.
        """
        if self._depth == 0:
            self._solve_level(charges, strength, within)
            return charges

        # First treat all charges as if they lay on the endless level.
        lattice = self._lattice
        potential = charges.copy()
        lattice.fill_parents(potential, 1.0)
        self._solve_level(potential, 1.0)
        lattice.copy_to_children(potential, self._depth)

        # Then find the charge that this leaves unexplained, and add its potential.
        residual = charges
        self._network.subtract_outflow(potential, residual)
        residual *= self._is_within_joins
        rest = minimize_on_composite(self._network, 1.0, residual, None, self._tol, None)
        if not rest.error <= self._tol:
            message = f"the vacuum's field did not converge to {self._tol:g}, got an error bound of {rest.error:.1e}"
            raise ConvergenceError(message, rest)  # type: ignore[arg-type]
        potential += rest.potential
        lattice.fill_parents(potential, 1 / 8)
        return np.multiply(potential, strength, out=potential)

    def _solve_level(self, values: Array, strength: float, within: Tiles | None = None) -> None:
        """Turn the charges of the endless level into its potential."""
        level, span = self._lattice.levels[self._depth], self._lattice.spans[self._depth]
        wanted = level if within is None else within
        box = np.zeros(wanted.box_shape)
        level.write_to(box, wanted.first, values[span])
        level.read_from(endless_potential(box, strength / 2**self._depth), wanted.first, values[span])

    @cached_property
    def _network(self) -> CompositeNetwork:
        return CompositeNetwork(self._lattice, np.ones((3, *self._lattice.shape), np.float32))

    @cached_property
    def _is_within_joins(self) -> Array:
        """A mask of the finer levels, and of the leaves that are joined to them."""
        lattice = self._lattice
        mask = np.zeros(lattice.shape, bool)
        mask[lattice.spans[self._depth].stop :] = True
        mask.ravel()[lattice.joins.coarse[lattice.join_spans[self._depth - 1]]] = True
        return mask
