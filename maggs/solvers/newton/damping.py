"""How exactly to find a Newton step, how much of it to take, and when to give up. None of it depends on the lattice."""

import math
from collections.abc import Callable
from typing import NamedTuple

from maggs._types import Array
from maggs.lattice import add_scaled

ITERATIONS_PER_STEP = 200  # at most
RELATIVE_ROUND_OFF = 1e-12  # of the functional, against the size of its terms
# A step is asked to reduce the error by a factor between these. The best is what one step found in float32 can do.
_BEST_REDUCTION = 3e-5
_WORST_REDUCTION = 0.1
_STEPS_WITHOUT_PROGRESS = 5
_PROGRESS = 0.9  # A gap counts as progress if it is below this share of the least so far.
_MOST_HALVINGS = 60  # of one step, before it is given up


class Dual(NamedTuple):
    """The functional at one potential. All three numbers are energies."""

    value: float
    round_off: float  # A change of `value` that is smaller than this means nothing.
    entropy: float = 0.0  # the ions' term of the energy, at equilibrium with this potential


class Progress:
    """Notices when round-off has stopped both the functional and the gap from falling."""

    def __init__(self) -> None:
        self._idle_steps = 0
        self._least_gap = math.inf

    @property
    def has_stalled(self) -> bool:
        return self._idle_steps >= _STEPS_WITHOUT_PROGRESS

    def record(self, gap: float, earlier: Dual, later: Dual) -> None:
        """Take note of a step that started with this `gap`."""
        if gap < _PROGRESS * self._least_gap or later.value < earlier.value - earlier.round_off:
            self._idle_steps = 0
        else:
            self._idle_steps += 1
        self._least_gap = min(gap, self._least_gap)


def wanted_reduction(error: float, aim: float, is_nonlinear: bool) -> float:
    """Return the factor by which a step's linear solve should reduce its `error`, on the way to the error `aim`."""
    # Far from the solution, a nonlinear step is not worth finding exactly.
    worth_finding = min(_WORST_REDUCTION, error) if is_nonlinear else 0.0
    enough_to_finish = aim / error
    return min(_WORST_REDUCTION, max(worth_finding, enough_to_finish, _BEST_REDUCTION))


def damped_step(evaluate: Callable[[], Dual], potential: Array, step: Array, scale: float, earlier: Dual) -> Dual:
    """Add `scale` × `step` to `potential`, and back off by halves until the functional has not risen.

    If no length will do, the whole step is taken back. Return the functional where the potential ends up, which is
    what `evaluate` gave last.
    """
    taken = 0.0
    length = scale
    for _ in range(_MOST_HALVINGS):
        add_scaled(potential, length - taken, step)
        taken = length
        dual = evaluate()
        if dual.value <= earlier.value + earlier.round_off:
            return dual
        length *= 0.5
    add_scaled(potential, -taken, step)
    return evaluate()
