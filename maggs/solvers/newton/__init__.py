"""The minimiser that works on the potential: Newton's method, with conjugate gradients and multigrid."""

from maggs.solvers.newton.conjugate_gradients import Vectors, begin, conjugate_gradients, dot
from maggs.solvers.newton.damping import (
    ITERATIONS_PER_STEP,
    RELATIVE_ROUND_OFF,
    Dual,
    Progress,
    damped_step,
    wanted_reduction,
)
from maggs.solvers.newton.steps import Newton
