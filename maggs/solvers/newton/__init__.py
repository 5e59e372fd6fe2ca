"""The minimiser that works on the potential: Newton's method, with conjugate gradients and multigrid."""

from maggs.solvers.newton.steps import Newton
