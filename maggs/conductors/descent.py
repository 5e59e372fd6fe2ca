"""Finds the charges of least energy from the energy's gradient alone, by the limited-memory BFGS method.

The energy is quadratic, or with nonlinear ions still convex. The method then takes about as many steps as conjugate
gradients. But each of its trials is a whole set of charges, so the last one's sum also gives the forces. See Nocedal
and Wright, Numerical Optimization, section 7.2. All arrays have the shape (sites,).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.conductors.local_inverse import LocalInverse
from maggs.conductors.metal import Metal
from maggs.solvers import ConvergenceError

Inverse = Callable[[Array], Array]  # from potentials (V) to about the charges (e) that make them
Gradient = Callable[[Array], Array]  # from charges (e) to the energy's derivatives by them (V)

_MOST_TRIALS = 300
_MOST_IDLE_TRIALS = 6  # in a row that do not lower the error, before round-off is taken to be the cause
_MOST_SECANTS = 20
_NEGLIGIBLE = 1e-12  # e
# The potentials have an error that goes with the other atoms' charges. So charges that are smaller than this share of
# those are found to the same error as if they were that large.
_LEAST_SIZE = 0.03
_LEAST_SHARE_OF_START = 1e-4  # the same against the first trial, since an answer of zero has no relative error
_PROBE = 0.1  # of the charges: a step this long has a curvature that no round-off can hide


class Secant(NamedTuple):
    """What one step showed of the energy's second derivatives."""

    step: Array  # e
    rise: Array  # V: of the gradient
    curvature: float  # eV: step · rise


class Tolerance(NamedTuple):
    """When to stop. With the error and the sites' charges q as root mean squares, that is at

        error ≤ aim × q,

    or if round-off has stopped all progress, at error ≤ accuracy × max(q, typical_charge).
    """

    aim: float
    accuracy: float
    typical_charge: float  # e: the rms of all atoms' initial charges


class Descent:
    """One search. The last call of `gradient` that it makes is for the charges that it settles on.

    Args:
        metal: the sites.
        gradient: the costly part.
        local: judges the error, and chooses the steps unless there is an `exact` inverse.
        exact: one that is good enough to need no scaling, or None.
        secants: from earlier searches on much the same energy. The list is kept up to date.
    """

    def __init__(
        self, metal: Metal, gradient: Gradient, local: LocalInverse, exact: Inverse | None, secants: list[Secant]
    ) -> None:
        self._metal = metal
        self._whole_gradient = gradient
        self._local = local
        self._exact = exact
        self._secants = secants

    def run(self, charges: Array, tolerance: Tolerance) -> Array:
        """Start from `charges`. Return the best guess of the true ones, a small step beyond the last trial."""
        gradient = self._gradient(charges)
        step_was_accepted = True
        least_size = max(_LEAST_SIZE * tolerance.typical_charge, _LEAST_SHARE_OF_START * _rms(charges))
        least_error, idle_trials = math.inf, 0
        for _ in range(_MOST_TRIALS):
            estimate = self._step(gradient, self._local, is_scaled=True)
            error = self._error(estimate, gradient)
            idle_trials = 0 if error < 0.9 * least_error else idle_trials + 1
            least_error = min(error, least_error)
            size = max(_rms(charges), least_size)
            has_converged = error <= max(tolerance.aim * size, _NEGLIGIBLE)
            is_tolerable = error <= tolerance.accuracy * max(size, tolerance.typical_charge)
            is_at_round_off = is_tolerable and idle_trials >= _MOST_IDLE_TRIALS
            if has_converged or is_at_round_off:
                if not step_was_accepted:  # Try these charges again, so that the last sum's forces belong to them.
                    self._gradient(charges)
                return charges + estimate

            step = estimate if self._exact is None else self._step(gradient, self._exact, is_scaled=False)
            new_gradient = self._gradient(charges + step)
            step_was_accepted = (
                _dot(step, gradient + new_gradient) < 0
            )  # The energy has fallen, by the trapezoidal rule.
            if not self._learn(step, new_gradient - gradient):
                self._probe(charges, gradient, step, max(size, tolerance.typical_charge))
                step_was_accepted = False
            if step_was_accepted:
                charges, gradient = charges + step, new_gradient
        worst = int(np.abs(estimate).argmax())
        raise ConvergenceError(
            f"the conductors' charges did not converge to accuracy={tolerance.accuracy:g}, got an error of "
            f"{error:.1e} e after {_MOST_TRIALS} trials; it is largest in {self._metal.name_of(worst)}. Clouds that "
            "overlap much need a smaller width or some hardness; or else loosen accuracy",
            charges,  # type: ignore[arg-type]
        )

    def _gradient(self, charges: Array) -> Array:
        """Without the part that could only change a circuit's total."""
        return self._metal.balanced(self._whole_gradient(charges))

    def _error(self, step: Array, gradient: Array) -> float:
        """Of the charges, in e, from the `step` that is left to take.

        A small error that is the same all over an electrode has little weight in the rms, but adds up in its total
        charge. It has a large energy. So an error also counts as a random one with the same energy would:

            error = max(rms(step), √(|step · gradient| / Σ stiffness))
        """
        energy = abs(_dot(step, gradient))
        return max(_rms(step), math.sqrt(energy / self._local.stiffness.sum()))

    def _step(self, gradient: Array, inverse: Inverse, is_scaled: bool) -> Array:
        """Minus the gradient times the `inverse`, as corrected by the secants. This is Nocedal's two-loop recursion."""
        rest = -gradient
        shares = []
        for secant in reversed(self._secants):
            shares.append(_dot(secant.step, rest) / secant.curvature)
            rest = rest - shares[-1] * secant.rise
        step = inverse(rest)
        if is_scaled and self._secants:
            last = self._secants[-1]
            step *= last.curvature / _dot(last.rise, inverse(last.rise))
        for secant, share in zip(self._secants, reversed(shares), strict=True):
            step += (share - _dot(secant.rise, step) / secant.curvature) * secant.step
        return self._metal.balanced(step)

    def _learn(self, step: Array, rise: Array) -> bool:
        """Keep this secant, and return True, if the energy curves upwards along it."""
        curvature = _dot(step, rise)
        if curvature > 0:
            self._secants.append(Secant(step, rise, curvature))
            del self._secants[:-_MOST_SECANTS]
        return curvature > 0

    def _probe(self, charges: Array, gradient: Array, step: Array, size: float) -> None:
        """The energy seemed to curve downwards along `step`. Try a longer one, and refuse to go on if it is true."""
        step = step * max(_PROBE * size / _rms(step), 1.0)
        if not self._learn(step, self._gradient(charges + step) - gradient):
            raise ValueError(
                "the conductors' energy must have a minimum, got one that falls without end as charge gathers in "
                f"{self._metal.name_of(int(np.abs(step).argmax()))}; give it more hardness or a smaller width"
            )


def _dot(first: Array, second: Array) -> float:
    """Without BLAS, whose threads would compete with ours."""
    return float(np.einsum("i,i->", first, second))


def _rms(values: Array) -> float:
    return math.sqrt(_dot(values, values) / len(values))
