"""Damped Newton steps on a composite lattice. `maggs.solvers.newton.steps` has the functional.

The first cycle of each step estimates the error for free. So the certificate is worked out only when that estimate
says that it will pass, which as a rule is once.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from maggs._types import Array
from maggs.solvers.composite.certificate import fill_mismatch, mismatch_energy
from maggs.solvers.composite.multigrid import CompositeMultigrid
from maggs.solvers.composite.network import CompositeNetwork
from maggs.solvers.ions import Reservoir
from maggs.solvers.newton import (
    ITERATIONS_PER_STEP,
    RELATIVE_ROUND_OFF,
    Dual,
    Progress,
    Vectors,
    begin,
    conjugate_gradients,
    damped_step,
    wanted_reduction,
)

_MOST_ITERATIONS = 2000
_SHARE_OF_TOLERANCE = 0.3  # that the last step aims at, since a proven bound lies above the true error


@dataclass(frozen=True, eq=False)
class CompositeSolution:
    """A potential, with bounds on the minimum energy: energy ≤ minimum ≤ energy + gap.

    `error` is a proven bound on the relative error of the field, in the energy norm.
    """

    potential: Array  # a node array; a covered node has the mean of its children
    energy: float
    gap: float
    error: float
    iterations: int


def minimize_on_composite(
    network: CompositeNetwork, unit: float, charges: Array, ions: Reservoir | None, tol: float, start: Array | None
) -> CompositeSolution:
    """Go on until the error is at most `tol`, or until round-off stops the progress. The caller must look which.

    Args:
        network: its conductances are multiples of `unit`.
        unit: in charge over potential.
        charges: on the leaves, as a float64 node array. It is overwritten.
        ions: a reservoir, or None.
        tol: the bound on the error at which to stop.
        start: a potential to start from, unless zero is better. It is left as it is.
    """
    newton = _Newton(network, unit, charges, ions)
    newton.start_from(start)
    progress = Progress()
    aim = _SHARE_OF_TOLERANCE * tol
    while True:
        earlier = newton.dual
        estimate, reduction = newton.step(aim)
        progress.record(estimate**2, earlier, newton.dual)
        must_end = progress.has_stalled or newton.iterations >= _MOST_ITERATIONS
        was_aimed_at_the_end = estimate * reduction <= 1.001 * aim  # equal, but for rounding
        if must_end or was_aimed_at_the_end:
            gap = newton.certify()
            error = math.sqrt(gap / newton.field_energy) if gap else 0.0
            if must_end or error <= tol:
                break
    network.lattice.fill_parents(newton.potential, 1 / 8)
    return CompositeSolution(newton.potential, -unit * newton.dual.value, unit * gap, error, newton.iterations)


class _Newton:
    """One solve. Its charges and energies are divided by the conductances' unit."""

    dual: Dual  # the functional at `potential`
    field_energy: float

    def __init__(self, network: CompositeNetwork, unit: float, charges: Array, ions: Reservoir | None) -> None:
        shape = network.lattice.shape
        self._network = network
        self._unit = unit
        # Few nodes have any charge. Listing those frees their array to hold the potential.
        self._charged = np.flatnonzero(charges != 0)
        self._charges = charges.ravel()[self._charged] / unit
        charges.fill(0)
        self._ions = ions
        self._is_nonlinear = ions is not None and not ions.is_linear
        self._multigrid = CompositeMultigrid(network)
        self._screening = np.empty(shape if ions else 0, np.float32)
        self.potential = charges
        self.iterations = 0

        # To save memory, the float64 residual lies where the last two of the five vectors do. Conjugate gradients use
        # those only after `begin` has read it. The mismatch takes the other three, once a step has been added.
        memory = np.empty((len(Vectors._fields), *shape), np.float32)
        self._vectors = Vectors(*memory)
        self._mismatch = memory[:3]
        self._residual = memory[3:].reshape(-1).view(float).reshape(shape)

    def start_from(self, start: Array | None) -> None:
        """The functional is zero at a potential of zero, so a start is of use only if it has less."""
        if start is not None:
            self.potential[1:] = start[1:]
            self.dual = self._evaluate()
            if self.dual.value < 0:
                return
            self.potential.fill(0)
        self.dual = self._evaluate()

    def step(self, aim: float) -> tuple[float, float]:
        """Take one. Return the estimated error before it, and the factor by which it should have reduced that.

        With r the residual and M the cycle, the energy lies about ½ r·Mr above its minimum. The first cycle gives that,
        so conjugate gradients hand it to `reduction_for`, and are told in return how far to go.
        """
        vectors = self._vectors
        if self._is_nonlinear or not self.iterations:
            self._multigrid.set_screening(self._screening)
        size = begin(vectors, self._residual, without_mean=False)
        estimate = reduction = 0.0

        def reduction_for(square: float) -> float:
            nonlocal estimate, reduction
            gap = 0.5 * square * size**2
            estimate = math.sqrt(gap / (self.field_energy + gap))
            reduction = wanted_reduction(estimate, aim, self._is_nonlinear)
            return reduction

        self.iterations += conjugate_gradients(
            vectors,
            partial(self._multigrid.cycle, vectors.remainder, vectors.preconditioned, vectors.image),
            partial(self._network.apply, self._screening, vectors.direction, vectors.image),
            reduction_for,
            ITERATIONS_PER_STEP,
        )
        self.dual = damped_step(self._evaluate, self.potential, vectors.step, size, self.dual)
        return estimate, reduction

    def certify(self) -> float:
        """Return the gap: how far the energy of a flux that obeys Gauss's law lies above the lower bound."""
        scale = 1 / math.sqrt(self.field_energy or 1.0)  # keeps the mismatch within the range of float32
        fill_mismatch(self._network.lattice, self._residual, scale, self._mismatch)
        return mismatch_energy(self._network, self._mismatch) / scale**2

    def _evaluate(self) -> Dual:
        """Return the functional. This also sets the residual, the screening and the field's energy."""
        self._residual.fill(0)
        self._residual.ravel()[self._charged] = self._charges
        of_ions = 0.0
        if self._ions is not None:
            of_ions = self._ions.add_charge(self.potential, self._unit, self._residual, self._screening)
        self.field_energy = self._network.subtract_outflow(self.potential, self._residual)
        work = float(np.einsum("i,i->", self._charges, self.potential.ravel()[self._charged]))
        return Dual(self.field_energy - work + of_ions, RELATIVE_ROUND_OFF * (self.field_energy + abs(work)))
